"""Judges a point, and changes nothing. `verdict.py` is the place to start; `residuals.py` has the formulas."""
