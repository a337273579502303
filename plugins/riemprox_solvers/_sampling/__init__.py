"""Methods that take batches of the data, or subgradients."""
