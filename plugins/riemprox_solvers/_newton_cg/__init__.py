"""The default solver for a penalty with `prox` and `curvature`. `solver.py` has its iteration, the rest its parts."""
