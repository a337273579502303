"""The default solver for a penalty with a prox. `solver.py` has its iteration, and the other files its parts."""
