"""Judges a point and its multipliers."""
