"""A bound on the error of a convex problem whose Newton system is out of reach, as in a semidefinite program.

It is for a convex penalty that `couples`, on a linear space. Let r be the Lagrangian's gradient.

- If the cost's Hessian is positive definite, the penalty only adds curvature. So `certificate.py`'s bound for a smooth
  problem with the gradient r holds too.
- If the cost is linear, the objective exceeds its minimum by at most the gap plus `|r| |x - x*|`. The error is that
  product, with `|x|` for the distance. Like the gap, it is relative to the objective.

In both cases there is no saddle to search for.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Steps, inner, norm
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator, clipped, finite_part
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from ..toolkit._rounding import ROUNDING
from ..toolkit._slice_form import is_flat
from .certificate import bounded_error


class ConvexBound:
    def __init__(self, run: Evaluator, point: Point) -> None:
        self._run = run
        self._point = point
        outer, inside = run.penalty.split()
        self.applies = outer.couples and inside.linear and is_flat(run.geometry) and not outer.weak_convexity

    @cached_property
    def linear_size(self) -> float:
        """The objective's size if the cost is linear, and otherwise zero."""
        point = self._point
        if not (self.applies and self._has_linear_cost()):
            return 0.0
        # A constant in the cost inflates only the first of these.
        of_cost = min(abs(point.cost), inner(np.abs(point.gradient), np.abs(point.x)))
        return of_cost + abs(finite_part(self._run, point) - point.cost)

    def _has_linear_cost(self) -> bool:
        """Whether the gradient is the same at a random point far away. A cost may also be flat only nearby."""
        run = self._run
        point = self._point
        x = point.x
        far = run.at(clipped(run, x + norm(x) * run.geometry.project(x, unrelated_normals(x.shape))))
        with suppress(NonFiniteError):
            return norm(far.gradient - point.gradient) <= ROUNDING * run.smooth.precision * point.gradient_norm
        return False

    def error(self, gradient: Array, scaling: Steps) -> float:
        """`gradient` is r. Infinite if there is no bound. One that is known to exceed `tol` may be left unfinished."""
        x = self._point.x
        if not x.any():  # it says nothing of the distance
            return math.inf
        if self.linear_size:
            return math.sqrt(inner(gradient / scaling, gradient) * inner(scaling * x, x)) / self.linear_size
        with suppress(NonFiniteError):
            error = bounded_error(self._run, self._point, gradient)
            return error.at_least if error.at_least > (self._run.tol or 1.0) else error.at_most
        return math.inf
