"""Circles. The displacement is the angle."""

import numpy as np
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback
from riemprox.toolkit import row_norms


class PhaseGeodesics(Geodesics):
    """For complex entries of modulus one."""

    manifold_class = manifolds.ComplexCircle
    point_axes = 0
    flat = True

    def displacement(self, x: Array, y: Array) -> Array:
        return angles(x, y)

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        return angles(x, y), lambda u: (angle_gradient(x, -u), angle_gradient(y, u))

    def compact(self, points: Array) -> Array:
        return np.arctan2(points[..., 1], points[..., 0])

    def expanded(self, points: Array) -> Array:
        return np.stack([np.cos(points), np.sin(points)], axis=-1)

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        return between_angles(x, y)

    def nearest(self, points: Array) -> Array:
        return points / np.hypot(points[..., :1], points[..., 1:])


def angles(x: Array, y: Array) -> Array:
    """From `x` to `y`, which have plane vectors along their last axis."""
    a, b = np.moveaxis(x, -1, 0)
    c, d = np.moveaxis(y, -1, 0)
    return np.arctan2(a * d - b * c, a * c + b * d)


def angle_gradient(x: Array, weights: Array) -> Array:
    """That of the angle of each plane vector, times its weight."""
    return x[..., ::-1] * [-1.0, 1.0] * (weights / (x[..., 0] ** 2 + x[..., 1] ** 2))[..., None]


def between_angles(x: Array, y: Array, radius: float = 1.0) -> Geodesic:
    change = y - x
    change -= 2 * np.pi * np.rint(change / (2 * np.pi))
    return Geodesic(radius * row_norms(change), lambda shares: x + shares[:, None] * change)
