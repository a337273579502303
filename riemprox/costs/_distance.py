"""Squared geodesic distances to given points."""

from collections.abc import Callable
from typing import Any

from .._base.arrays import Array, Operator, inner
from ..geodesics._pairs import to_points
from ._smooth import Smooth


class SquaredDistance(Smooth):
    """Half the sum of the squared geodesic distances to `points`, each times its weight.

    `points` is a point of `manifold`, or several along its first axes. On a `Power`, each of the base's points has its
    own distance and weight. Where a weight is zero, the point may be NaN.
    """

    verified = True

    def __init__(self, manifold: Any, points: Any, weights: Any = 1.0) -> None:
        self.manifold = manifold
        self.pairs = to_points(manifold, points, weights)

    def check(self, x: Array) -> None:
        self.pairs.check_shape(x.shape[: x.ndim - self.pairs.geodesics.is_complex])

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        here = self.pairs.at(x)
        weighted = self.pairs.weights[:, None] * here.value
        return inner(weighted, here.value) / 2, lambda: here.pull(weighted)

    def hessian(self, x: Array, direction: Array) -> Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: Array) -> Operator:
        here = self.pairs.at(x)
        weights = self.pairs.weights[:, None]
        second = here.second(weights * here.value)
        return lambda direction: here.pull(weights * here.push(direction)) + second(direction)

    @property
    def hessian_precision(self) -> float:
        if self.pairs.geodesics.flat:
            return self.precision
        return self.pairs.step
