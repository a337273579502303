"""The geometry of an array of points, from that of one."""

import copy
import math
from itertools import combinations, combinations_with_replacement

import numpy as np

from .._base.arrays import EPSILON, Array
from .._linalg.stacks import stacked_product
from ..manifolds import Power
from ._base import Geometry
from ._complex import CircleGeometry
from ._linear import LinearGeometry
from ._open import BallGeometry, DefiniteGeometry, HermitianGeometry, PositiveGeometry
from ._spheres import SphereGeometry
from ._stiefel import RotationGeometry, StiefelGeometry

#: Newton and Schulz's iteration squares the error of `X'X`, so from below one half it needs no more steps than this.
_MOST_STEPS = 7


class _Spheres(SphereGeometry):
    axis = -1

    def frames(self, x: Array) -> Array:
        """The reflection that takes the first axis to a point takes the others to its tangent space."""
        points = x.reshape(-1, x.shape[-1])
        mirror = points + np.copysign(np.eye(x.shape[-1])[0], points[:, :1])
        return np.eye(x.shape[-1])[:, 1:] - mirror[:, :, None] * (points[:, 1:] / np.abs(mirror[:, :1]))[:, None, :]


class _Circles(CircleGeometry):
    def frames(self, x: Array) -> Array:
        return (x[..., ::-1] * [-1.0, 1.0]).reshape(-1, 2, 1)


def _unit_matrices(size: int, sign: int) -> Array:
    """An orthonormal basis of the symmetric matrices, or with a negative sign of the skew ones, along the last axis."""
    pairs = (combinations_with_replacement if sign > 0 else combinations)(np.eye(size), 2)
    basis = np.stack([np.outer(a, b) + sign * np.outer(b, a) for a, b in pairs], axis=-1)
    return basis / np.linalg.norm(basis, axis=(0, 1))


class _Rotations(RotationGeometry):
    """LAPACK and BLAS take one small matrix at a time, so these work on all at once."""

    def cross(self, a: Array, b: Array) -> Array:
        return stacked_product(a.mT, b)

    def normal(self, x: Array, multiplier: Array) -> Array:
        return stacked_product(x, multiplier)

    def nearest(self, v: Array, near: Array) -> Array:
        x, identity = v, np.eye(v.shape[-1])
        sizes = np.abs(error := self.cross(x, x) - identity).sum(axis=-1).max(axis=-1)
        if (far := ~((sizes < 0.5) & (np.linalg.det(v) > 0))).any():
            x = v.copy("K")
            x[far] = super().nearest(v[far], near[far])
            error = self.cross(x, x) - identity
        for _ in range(_MOST_STEPS):
            x = x - stacked_product(x, error) / 2
            if np.abs(error).max() < EPSILON**0.5 / 2:
                break
            error = self.cross(x, x) - identity
        return x

    def frames(self, x: Array) -> Array:
        size = x.shape[-1]
        return (x.reshape(-1, size) @ _unit_matrices(size, -1).reshape(size, -1)).reshape(
            x.size // size**2, size**2, -1
        )


class _Definite(DefiniteGeometry):
    def frames(self, x: Array) -> Array:
        basis = _unit_matrices(size := x.shape[-1], 1).reshape(size**2, -1)
        return np.broadcast_to(basis, (math.prod(x.shape[:-2]), *basis.shape))


#: Geometries that work on the last axes of an array, whatever comes before; and what stands for each there.
_OF_ARRAYS: dict[type, type] = {
    SphereGeometry: _Spheres,
    CircleGeometry: _Circles,
    RotationGeometry: _Rotations,
    DefiniteGeometry: _Definite,
} | {each: each for each in (LinearGeometry, StiefelGeometry, PositiveGeometry, BallGeometry, HermitianGeometry)}


def stacked(base: Geometry, power: Power) -> Geometry | None:
    """None if the points must be taken one at a time."""
    if type(base) not in _OF_ARRAYS or (type(base) is SphereGeometry and len(base.shape) > 1):
        return None
    # It keeps the base's settings, and its new class only overrides methods.
    geometry = copy.copy(base)
    geometry.__class__, geometry.manifold = _OF_ARRAYS[type(base)], power
    geometry.shape = power.point_shape + (2,) * base.is_complex
    return geometry
