"""Judges whether a point is an answer, and changes nothing. `verdict.py` is the place to start."""
