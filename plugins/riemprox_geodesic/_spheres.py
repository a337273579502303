"""Spheres. The displacement has the length of the arc. It lies along the chord, or in space along the arc's axis.

A chord turns as an end slides along the arc, and a linearization takes that for a curvature which the distance lacks.
That holds back the pixels in an image's gaps, which have no other. An axis stays, but only three dimensions have one.
"""

from typing import NamedTuple

import numpy as np
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback
from riemprox.toolkit import EPSILON, row_norms

from ._vectors import cross, dots, lengths

#: Points that miss each other's antipodes by less than this count as opposite.
_OPPOSITE = EPSILON**0.5


class _Arcs(NamedTuple):
    #: Unit vectors: along each chord, and to the middle of each arc.
    along: Array
    middle: Array
    #: As columns: the chord `|y - x|`, the cochord `|y + x|`, and the angle.
    chord: Array
    cochord: Array
    angle: Array


def _arcs(x: Array, y: Array) -> _Arcs:
    along = y - x
    middle = y + x
    chord = lengths(along)
    cochord = lengths(middle)
    along = along / chord
    middle = middle / cochord
    opposite = np.flatnonzero(cochord < _OPPOSITE)
    if len(opposite):
        # Every half circle joins antipodes, and rounding hides which one joins points as near to that as these.
        axes = np.eye(x.shape[1])[np.abs(along[opposite]).argmin(axis=1)]
        axes -= along[opposite] * dots(along[opposite], axes)
        middle[opposite] = axes / row_norms(axes)[:, None]
    return _Arcs(along, middle, chord, cochord, 2 * np.arctan(chord / cochord))


def great_circles(x: Array, y: Array) -> Geodesic:
    arcs = _arcs(x, y)

    def at(shares: Array) -> Array:
        points = np.tan((shares[:, None] - 0.5) * arcs.angle) * arcs.along
        points += arcs.middle
        return np.divide(points, row_norms(points)[:, None], out=points)

    return Geodesic(arcs.angle[:, 0], at)


def _along_chords(x: Array, y: Array) -> tuple[Array, Pullback]:
    along, middle, chord, cochord, angle = _arcs(x, y)

    def pull(u: Array) -> tuple[Array, Array]:
        radial = dots(along, u)
        stretch = angle / chord
        rate = 2 / (chord**2 + cochord**2)
        by_chord = stretch * u + (radial * (rate * cochord - stretch)) * along
        by_cochord = (-radial * rate * chord) * middle
        return by_cochord - by_chord, by_cochord + by_chord

    return angle * along, pull


def _along_axes(x: Array, y: Array) -> tuple[Array, Pullback]:
    cosine = dots(x, y)
    normal = cross(x, y - np.sign(cosine) * x)  # the difference keeps the digits of a small sine
    sine = lengths(normal)
    angle = np.arctan2(sine, cosine)
    axis = normal / sine
    stretch = angle / sine
    opposite = np.flatnonzero(angle > np.pi - _OPPOSITE)
    if len(opposite):
        arcs = _arcs(x[opposite], y[opposite])
        axis[opposite] = cross(arcs.middle, arcs.along)
        stretch[opposite] = 0.0

    def pull(u: Array) -> tuple[Array, Array]:
        radial = dots(axis, u)
        rate = radial / (sine**2 + cosine**2)
        by_normal = stretch * u + (rate * cosine - radial * stretch) * axis
        by_cosine = -rate * sine
        return by_cosine * y + cross(y, by_normal), by_cosine * x + cross(by_normal, x)

    return angle * axis, pull


class SphereGeodesics(Geodesics):
    manifold_class = manifolds.Sphere

    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        if self.shape == (3,):
            return _along_axes(x, y)
        value, pull_flat = _along_chords(x.reshape(len(x), -1), y.reshape(len(x), -1))

        def pull(u: Array) -> tuple[Array, Array]:
            by_x, by_y = pull_flat(u)
            return by_x.reshape(x.shape), by_y.reshape(x.shape)

        return value, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        path = great_circles(x.reshape(len(x), -1), y.reshape(len(x), -1))
        return Geodesic(path.lengths, lambda shares: path.at(shares).reshape(x.shape))

    def nearest(self, points: Array) -> Array:
        flat = points.reshape(len(points), -1)
        return (flat / row_norms(flat)[:, None]).reshape(points.shape)
