"""Rotations. The distance is `|log(X'Y)|` in the Frobenius norm, as in pymanopt: the angle times the root of two."""

from typing import Any

import numpy as np
import scipy
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback
from riemprox.geometry import RotationGeometry
from riemprox.toolkit import EPSILON, row_norms, stacked_product

from ._circles import angle_gradient, angles, between_angles
from ._definite import with_eigenvalues
from ._spheres import great_circles
from ._vectors import TINY, cross, dots, lengths

_ROOT_TWO = 2**0.5
#: For each axis of space, the next one and the one after that.
_NEXT = [1, 2, 0]
_LAST = [2, 0, 1]
#: Below this cosine the skew part, which vanishes at a half turn, is a poorer guide to the axis than the symmetric.
_NEAR_HALF_TURN = -0.9


class _Rotations(Geodesics):
    """In any dimension, by eigenvectors."""

    manifold_class = manifolds.SpecialOrthogonalGroup
    point_axes = 2

    @classmethod
    def manifold_for(cls, shape: tuple[int, ...]) -> Any:
        return manifolds.SpecialOrthogonalGroup(shape[-1])

    def displacement(self, x: Array, y: Array) -> Array:
        rows, columns = np.triu_indices(x.shape[1], 1)
        return _ROOT_TWO * _logarithm(stacked_product(x.mT, y))[:, rows, columns]

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        log = _logarithm(stacked_product(x.mT, y))
        squares, vectors = np.linalg.eigh(stacked_product(log.mT, log))

        def at(shares: Array) -> Array:
            turns = shares[:, None] * np.sqrt(np.maximum(squares, 0.0))
            odd = with_eigenvalues(vectors, shares[:, None] * np.sinc(turns / np.pi))
            return stacked_product(x, with_eigenvalues(vectors, np.cos(turns)) + stacked_product(log, odd))

        return Geodesic(row_norms(log.reshape(len(x), -1)), at)

    def nearest(self, points: Array) -> Array:
        return RotationGeometry(self.manifold).nearest(points, points)


def _logarithm(turn: Array) -> Array:
    """The skew part of a rotation has the sines of its angles, and the symmetric part their cosines."""
    identity = np.eye(turn.shape[1])
    # Back to the group, to second order.
    turn = stacked_product(turn, 1.5 * identity - 0.5 * stacked_product(turn.mT, turn))
    skew = (turn - turn.mT) / 2
    cosines, vectors = np.linalg.eigh((turn + turn.mT) / 2)
    sines = np.linalg.norm(stacked_product(skew, vectors), axis=1) + TINY
    half_turn = (cosines < 0) & (sines < EPSILON**0.5)
    log = stacked_product(skew, with_eigenvalues(vectors, np.where(half_turn, 0.0, np.arctan2(sines, cosines) / sines)))
    for i in range(1, len(identity), 2):  # a half turn has no skew part, and may go either way in its plane
        plane = vectors[:, :, i, None] * vectors[:, None, :, i - 1] * half_turn[:, i, None, None]
        log = log + np.pi * (plane - plane.mT)
    return log


class _PlaneRotations(_Rotations):
    """Each is known by its first column."""

    flat = True

    def displacement(self, x: Array, y: Array) -> Array:
        return _ROOT_TWO * angles(x[..., 0], y[..., 0])[:, None]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        def gradient(z: Array, u: Array) -> Array:
            return angle_gradient(z.mT, u / _ROOT_TWO).mT  # each column takes half

        return self.displacement(x, y), lambda u: (gradient(x, -u), gradient(y, u))

    def compact(self, points: Array) -> Array:
        return np.arctan2(points[:, 1, :1], points[:, 0, :1])

    def expanded(self, points: Array) -> Array:
        return np.cos(points)[..., None] * np.eye(2) + np.sin(points)[..., None] * [[0.0, -1.0], [1.0, 0.0]]

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        return between_angles(x, y, _ROOT_TWO)


def _axes_and_angles(x: Array, y: Array) -> tuple[Array, Array]:
    """Those of `X'Y`. The angles are a column."""
    turn = stacked_product(x.mT, y)
    axes = np.asfortranarray(turn[:, _LAST, _NEXT] - turn[:, _NEXT, _LAST]) / 2
    sines = lengths(axes)
    cosines = (np.einsum("nii->n", turn)[:, None] - 1) / 2
    axes /= sines
    far = np.flatnonzero(cosines < _NEAR_HALF_TURN)
    if len(far):
        outer = (turn[far] + turn[far].mT) / 2 - cosines[far, :, None] * np.eye(3)  # a multiple of axis axis'
        rows = outer[np.arange(len(far)), np.einsum("nii->ni", outer).argmax(axis=1)]
        axes[far] = rows / np.copysign(row_norms(rows)[:, None], dots(rows, axes[far]))
    return axes, np.arctan2(sines, cosines)


class _SpaceRotations(_Rotations):
    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        axes, angle = _axes_and_angles(x, y)

        def pull(u: Array) -> tuple[Array, Array]:
            """By the inverses of the exponential's left and right Jacobians."""
            across = angle / 2 / np.tan(angle / 2)
            even = across * u + ((1 - across) * dots(axes, u)) * axes
            odd = angle / 2 * cross(axes, u)
            return cross(x, (-even - odd)[:, None] / _ROOT_TWO), cross(y, (even - odd)[:, None] / _ROOT_TWO)

        return _ROOT_TWO * angle * axes, pull

    def compact(self, points: Array) -> Array:
        return scipy.spatial.transform.Rotation.from_matrix(points).as_quat()

    def expanded(self, points: Array) -> Array:
        return scipy.spatial.transform.Rotation.from_quat(points).as_matrix()

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        """A quaternion and its negative are one rotation, which turns twice as fast as they do."""
        path = great_circles(x, y * np.copysign(1.0, dots(x, y)))
        return Geodesic(2 * _ROOT_TWO * path.lengths, path.at)


class RotationGeodesics(_Rotations):
    """Chooses by the dimension. The plane and space have closed forms, which are far quicker."""

    def __new__(cls, manifold: Any) -> Any:
        return {2: _PlaneRotations, 3: _SpaceRotations}.get(manifold._n, _Rotations)(manifold)
