"""Damped and reweighted Gauss-Newton steps. `solver.py` has the iteration."""
