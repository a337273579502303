"""Passes over arrays for solvers, which are compiled where riemprox's own are. They broadcast, as NumPy's do."""

from ._kernels import difference_in_support, scaled, shrink, sum_stopped_at_zero

__all__ = ["difference_in_support", "scaled", "shrink", "sum_stopped_at_zero"]
