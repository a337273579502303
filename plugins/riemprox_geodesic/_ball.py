"""The Poincare ball. The displacement is the chord, stretched to the hyperbolic distance."""

import numpy as np
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback
from riemprox.toolkit import EPSILON, row_norms

from ._stacks import TINY, dots


def _mobius_sum(x: Array, y: Array) -> Array:
    across, xx, yy = 2 * dots(x, y), dots(x, x), dots(y, y)
    return ((1 + across + yy) * x + (1 - xx) * y) / (1 + across + xx * yy)


class BallGeodesics(Geodesics):
    """The distance is `2 arcsinh |w|`, where `w = (y - x) / sqrt((1 - |x|^2) (1 - |y|^2))`."""

    manifold_class = manifolds.PoincareBall

    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        room_x, room_y = (np.where((room := 1 - dots(each, each)) > 0, room, np.nan) for each in (x, y))
        w = (y - x) * (factor := (room_x * room_y) ** -0.5)
        size = row_norms(w)[:, None] + TINY
        stretch, along = 2 * np.arcsinh(size) / size, w / size

        def pull(u: Array) -> tuple[Array, Array]:
            by_w = stretch * u + (dots(along, u) * (2 / np.hypot(1, size) - stretch)) * along
            by_room = dots(by_w, w)
            return by_room / room_x * x - factor * by_w, by_room / room_y * y + factor * by_w

        return stretch * w, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        distances, towards = row_norms(self.displacement(x, y)), _mobius_sum(-x, y)
        towards = towards / (row_norms(towards)[:, None] + TINY)
        return Geodesic(distances, lambda shares: _mobius_sum(x, np.tanh(shares * distances / 2)[:, None] * towards))

    def nearest(self, points: Array) -> Array:
        return np.where(dots(points, points) < 1, points, np.nan)

    def rounding(self, points: Array) -> Array:
        return EPSILON / (1 - dots(points, points)[:, 0])
