"""The HTML reports of `spca` and `cca`, and their figures."""
