"""The Poincare ball. The displacement is the chord, stretched to the hyperbolic distance."""

import numpy as np
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback
from riemprox.toolkit import EPSILON, row_norms

from ._vectors import dots, lengths


def _mobius_sum(x: Array, y: Array) -> Array:
    across = 2 * dots(x, y)
    xx = dots(x, x)
    yy = dots(y, y)
    return ((1 + across + yy) * x + (1 - xx) * y) / (1 + across + xx * yy)


def _room(x: Array) -> Array:
    """`1 - |x|^2`, and NaN outside the ball."""
    room = 1 - dots(x, x)
    return np.where(room > 0, room, np.nan)


class BallGeodesics(Geodesics):
    """The distance is `2 arcsinh |w|`, where `w = (y - x) / sqrt((1 - |x|^2) (1 - |y|^2))`."""

    manifold_class = manifolds.PoincareBall

    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        room_x = _room(x)
        room_y = _room(y)
        factor = (room_x * room_y) ** -0.5
        w = (y - x) * factor
        size = lengths(w)
        stretch = 2 * np.arcsinh(size) / size
        along = w / size

        def pull(u: Array) -> tuple[Array, Array]:
            by_w = stretch * u + (dots(along, u) * (2 / np.hypot(1, size) - stretch)) * along
            by_room = dots(by_w, w)
            return by_room / room_x * x - factor * by_w, by_room / room_y * y + factor * by_w

        return stretch * w, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        distances = row_norms(self.displacement(x, y))
        towards = _mobius_sum(-x, y)
        towards /= lengths(towards)
        return Geodesic(distances, lambda shares: _mobius_sum(x, np.tanh(shares * distances / 2)[:, None] * towards))

    def nearest(self, points: Array) -> Array:
        return np.where(dots(points, points) < 1, points, np.nan)

    def rounding(self, points: Array) -> Array:
        return EPSILON / (1 - dots(points, points)[:, 0])
