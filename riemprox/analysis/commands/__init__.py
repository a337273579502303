"""The commands `spca`, `cca` and `project`."""
