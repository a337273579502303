"""The size of the rounding in the Lagrangian's gradient. Solvers and the check both ignore slopes below it."""

import math
from functools import cached_property, partial

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner, norm
from .._evaluation.evaluator import Evaluator, clipped, jacobian_at
from .._evaluation.point import Point
from .._linalg.equilibration import mean_squares
from ..geometry import ProductGeometry

#: Rounding in a gradient, in units of the precision times the size of the terms that are summed.
ROUNDING = 16
#: The gradient's rounding is sampled so many times,
_SAMPLES = 3
#: by moves of this share of the point.
_NUDGE = 1e-13
#: A slope must be this many times their level to count.
_SIGNIFICANT = 5


def entry_sizes(run: Evaluator, x: Array) -> Array:
    """The entries' magnitudes. On a bounded manifold none counts as small, since a retraction mixes them."""
    geometry = run.geometry
    sizes = np.abs(x)
    if not isinstance(geometry, ProductGeometry):
        return sizes + norm(x) / x.size**0.5 if geometry.bounded else sizes
    for factor, part in zip(geometry.factors, geometry.layout.split(sizes), strict=True):
        part += factor.bounded * norm(part) / part.size**0.5
    return sizes


class GradientRounding:
    """That of `grad f + J' dual`, at a point. `dual` may be only the size of a subgradient."""

    def __init__(self, run: Evaluator, point: Point, dual: Steps) -> None:
        self._run = run
        self._point = point
        self._dual = dual
        self._jacobian = jacobian_at(run, point.x)

    @cached_property
    def summands(self) -> Array:
        """The size of what is added up in each entry."""
        return np.abs(self._point.gradient) + np.sqrt(self._jacobian.column_squares(self._dual))

    @cached_property
    def terms(self) -> Array:
        """The worst case: the size of what is summed in each entry, if the cost's gradient is summed as `H x` is."""
        x = self._point.x
        squares = mean_squares(partial(self._run.hessian, self._point), x.shape, entry_sizes(self._run, x))
        return self.summands + np.sqrt(squares)

    @cached_property
    def _samples(self) -> list[Array]:
        """What moves of some hundred ulps change in the cost's gradient, beyond what its Hessian predicts."""
        run = self._run
        point = self._point
        rng = np.random.default_rng(0)
        errors = []
        for _ in range(_SAMPLES):
            z = point.x * (1 + _NUDGE * rng.standard_normal(point.x.shape))
            near = run.at(clipped(run, z))
            if near.cost < math.inf:
                errors.append(near.gradient - point.gradient - run.hessian(point, near.x - point.x))
        return errors

    def along(self, direction: Array, multiplier: Array) -> float:
        """In the slope along a direction, as observed. In a sum of squares that is far less than the worst case.

        The normal vector of the manifold's `multiplier` has been subtracted from the gradient, and rounds too.
        """
        normal = self._run.geometry.normal(entry_sizes(self._run, self._point.x), np.abs(multiplier))
        observed = math.hypot(*(inner(error, direction) for error in self._samples))
        summed = EPSILON * inner(self.summands + np.abs(normal), np.abs(direction))
        return ROUNDING * summed + _SIGNIFICANT * direction.size**0.5 * observed
