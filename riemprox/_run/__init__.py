"""Runs a method: its contracts, the one loop, checkpoints and `solve`."""
