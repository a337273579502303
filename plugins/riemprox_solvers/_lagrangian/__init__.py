"""The augmented Lagrangian method. `alm.py` has its outer loop, and `inner.py` the minimization within that."""
