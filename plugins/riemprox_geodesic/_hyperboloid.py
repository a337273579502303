"""The hyperboloid. Its geodesics are those of the Poincare ball, on to which it projects without loss of digits."""

from typing import Any

import numpy as np
from pymanopt.manifolds import PoincareBall

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback, Similarity
from riemprox.manifolds import Hyperboloid
from riemprox.toolkit import EPSILON, row_norms

from ._ball import BallGeodesics
from ._vectors import dots

#: Above this time-like entry, a step outwards is so much longer than one across that the ball suits solvers better.
_FAR = 100.0


def _heights(points: Array) -> Array:
    """The time-like entries, from the others. A distance then has no large slope across the hyperboloid."""
    return np.hypot(1.0, row_norms(points[..., 1:]))[..., None]


def _pulled_back(points: Array, in_ball: Array, gradient: Array) -> Array:
    """A gradient with respect to points in the ball, as one with respect to those on the hyperboloid."""
    heights = _heights(points)
    pulled = np.zeros_like(points)
    pulled[:, 1:] = gradient / (1 + heights) - in_ball * (dots(in_ball, gradient) / heights)
    return pulled


class HyperboloidGeodesics(Geodesics):
    manifold_class = Hyperboloid
    movable = True

    def __init__(self, manifold: Hyperboloid) -> None:
        super().__init__(manifold)
        self._ball = BallGeodesics(PoincareBall(manifold.dim))

    @classmethod
    def manifold_for(cls, shape: tuple[int, ...]) -> Any:
        if shape[0] < 2:
            raise ValueError("a point has a time-like entry, and at least one more")
        return Hyperboloid(shape[0] - 1)

    def compact(self, points: Array) -> Array:
        return points[..., 1:] / (1 + _heights(points))

    def expanded(self, points: Array) -> Array:
        squares = np.square(points).sum(axis=-1, keepdims=True)
        return Hyperboloid.lifted(np.concatenate([1 + squares, 2 * points], axis=-1) / (1 - squares))

    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        in_ball = self.compact(x), self.compact(y)
        value, pull_in_ball = self._ball.linearized(*in_ball)

        def pull(u: Array) -> tuple[Array, Array]:
            first, second = map(_pulled_back, (x, y), in_ball, pull_in_ball(u))
            return first, second

        return value, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        return self._ball.geodesic(x, y)

    def similarity(self, centre: Array, points: Array) -> Similarity | None:
        if points[:, 0].max() < _FAR:
            return None
        return Similarity(self.compact, self.expanded, 1.0, self._ball.manifold)

    def nearest(self, points: Array) -> Array:
        return Hyperboloid.lifted(points)

    def rounding(self, points: Array) -> Array:
        return EPSILON * points[:, 0]
