"""Damped and reweighted Gauss-Newton steps. `descent.py` has the iteration."""
