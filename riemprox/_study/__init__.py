"""Runs and comparisons that a config describes."""
