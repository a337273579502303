"""The augmented Lagrangian method. `multipliers.py` has its outer loop."""
