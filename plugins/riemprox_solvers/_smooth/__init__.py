"""Methods for problems with no penalty."""
