"""Spheres and the Poincare ball. The displacement is the chord, stretched to the length of the arc."""

from typing import NamedTuple

import numpy as np
from pymanopt import manifolds

from .._base.arrays import EPSILON, Array
from ._base import Geodesic, Geodesics, Pullback, dots, lengths

#: Keeps a chord of length zero from a division by zero. Its square is still a number.
_TINY = 1e-150


class _Arcs(NamedTuple):
    #: Unit vectors: along each chord, and to the middle of each arc.
    along: Array
    middle: Array
    #: The lengths of `y - x` and `y + x`, and the angle, as columns.
    chord: Array
    total: Array
    angle: Array


def _arcs(x: Array, y: Array) -> _Arcs:
    along, middle = y - x, y + x
    chord, total = lengths(along)[:, None] + _TINY, lengths(middle)[:, None] + _TINY
    along, middle = along / chord, middle / total
    if len(opposite := np.flatnonzero(total < EPSILON**0.5)):
        # Every half circle joins antipodes, and rounding hides which one joins points as near to that as these.
        axes = np.eye(x.shape[1])[np.abs(along[opposite]).argmin(axis=1)]
        axes -= along[opposite] * dots(along[opposite], axes)
        middle[opposite] = axes / lengths(axes)[:, None]
    return _Arcs(along, middle, chord, total, 2 * np.arctan(chord / total))


def great_circles(x: Array, y: Array) -> Geodesic:
    arcs = _arcs(x, y)

    def at(shares: Array) -> Array:
        points = np.tan((shares[:, None] - 0.5) * arcs.angle) * arcs.along
        points += arcs.middle
        return np.divide(points, lengths(points)[:, None], out=points)

    return Geodesic(arcs.angle[:, 0], at)


class SphereGeodesics(Geodesics):
    manifold_class = manifolds.Sphere

    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        along, middle, chord, total, angle = _arcs(x.reshape(len(x), -1), y.reshape(len(x), -1))

        def pull(u: Array) -> tuple[Array, Array]:
            radial, stretch, rate = dots(along, u), angle / chord, 2 / (chord**2 + total**2)
            by_chord = stretch * u + (radial * (rate * total - stretch)) * along
            by_total = (-radial * rate * chord) * middle
            return (by_total - by_chord).reshape(x.shape), (by_total + by_chord).reshape(x.shape)

        return angle * along, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        path = great_circles(x.reshape(len(x), -1), y.reshape(len(x), -1))
        return Geodesic(path.lengths, lambda shares: path.at(shares).reshape(x.shape))

    def nearest(self, points: Array) -> Array:
        flat = points.reshape(len(points), -1)
        return (flat / lengths(flat)[:, None]).reshape(points.shape)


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
        size = lengths(w)[:, None] + _TINY
        stretch, along = 2 * np.arcsinh(size) / size, w / size

        def pull(u: Array) -> tuple[Array, Array]:
            by_w = stretch * u + (dots(along, u) * (2 / np.hypot(1, size) - stretch)) * along
            by_room = dots(by_w, w)
            return by_room / room_x * x - factor * by_w, by_room / room_y * y + factor * by_w

        return stretch * w, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        distances, towards = lengths(self.displacement(x, y)), _mobius_sum(-x, y)
        towards = towards / (lengths(towards)[:, None] + _TINY)
        return Geodesic(distances, lambda shares: _mobius_sum(x, np.tanh(shares * distances / 2)[:, None] * towards))

    def nearest(self, points: Array) -> Array:
        return np.where(dots(points, points) < 1, points, np.nan)
