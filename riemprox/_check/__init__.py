"""Judges a point, and changes nothing. `verdict.py` is the place to start; `docs/stationarity.md` has the formulas."""
