"""Matrices of one rank as two thin factors, for problems in which nothing needs the whole matrix.

The packed point is L on top of R, for the matrix `L R'`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive

from .._base.arrays import Array, norm
from ._chart import Chart
from ._fixed_rank import LEAST_SHARE, FixedRankGeometry, checked_triple, collapse, floored, tangent_gradient
from ._linear import FreeGeometry


def _svd(left: Array, right: Array, rank: int | None = None) -> tuple[Array, Array, Array]:
    """That of `left @ right.T`."""
    (u, a), (v, b) = np.linalg.qr(left), np.linalg.qr(right)
    turn, s, back = np.linalg.svd(a @ b.T)
    return u @ turn[:, :rank], floored(s[:rank]), back[:rank] @ v.T


def _balanced(u: Array, s: Array, vt: Array) -> Array:
    return np.vstack([u, vt.T]) * np.sqrt(np.maximum(s, LEAST_SHARE * s[0]))


def _pull_back(x: Array, point: Sequence[Array], gradients: Sequence[Array]) -> Array:
    (u, _, vt), (along, across) = point, tangent_gradient(point, gradients)
    left, right = x[: len(u)], x[len(u) :]
    return np.vstack([along @ (vt @ right) + u @ (across @ right), vt.T @ (along.T @ left) + across.T @ (u.T @ left)])


@primitive
def _triple(x: Array, rows: int) -> tuple[Array, Array, Array]:
    return _svd(x[:rows], x[rows:])


defvjp(_triple, lambda point, x, rows: lambda gradients: _pull_back(x, point, gradients))


class FactoredGeometry(FreeGeometry):
    arity, traceable = 3, False

    def __init__(self, whole: FixedRankGeometry) -> None:
        super().__init__(whole.manifold, (sum(whole.shape), whole.rank))
        self._whole_geometry, self.rows = whole, whole.shape[0]

    def pack(self, point: Any, name: str = "x") -> Array:
        u, s, vt = checked_triple(point, name, self._whole_geometry.shape, self.shape[1])
        return _balanced(*_svd(u * s, vt.T))

    def arguments(self, x: Array) -> list[Any]:
        triple = _triple(x, self.rows)
        return [triple[0], triple[1], triple[2]]

    def unpack(self, x: Array) -> Any:
        return self._whole_geometry.form(*self.arguments(x))

    def unpack_vector(self, vector: Array) -> Array:
        return vector

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        return _pull_back(x, _triple(x, self.rows), parts)

    def random_point(self, rng: np.random.Generator) -> Array:
        """Its singular values are about the leading ones of a Gaussian matrix."""
        u, s, vt = _triple(rng.standard_normal(self.shape), self.rows)
        return _balanced(u, s / s[0] * sum(side**0.5 for side in self._whole_geometry.shape), vt)

    def degeneracy(self, x: Array, start: Array) -> str | None:
        return collapse(_triple(x, self.rows)[1], float(np.abs(start).max()) ** 2)

    def chart(self, x: Array) -> Chart:
        return _FactoredChart(self, x, np.linalg.qr(x[: self.rows])[0], np.linalg.qr(x[self.rows :])[0])


class _FactoredChart(Chart):
    """A on top of B, for the change `A V' + U B'` of the matrix. U and V are orthonormal bases, and `V'B = 0`."""

    euclidean = False

    def __init__(self, geometry: FactoredGeometry, x: Array, u: Array, v: Array) -> None:
        super().__init__(geometry, x)
        self._u, self._v, self._rows = u, v, len(u)
        self._left, self._right = u.T @ x[: len(u)], v.T @ x[len(u) :]
        self._core = self._left @ self._right.T
        self._over_left, self._over_right = np.linalg.pinv(self._left), np.linalg.pinv(self._right)

    def _halves(self, stacked: Array) -> tuple[Array, Array]:
        lower = stacked[self._rows :]
        return stacked[: self._rows], lower - self._v @ (self._v.T @ lower)

    @property
    def size(self) -> float:
        return norm(self._core)

    def gradient(self, euclidean: Array) -> Array:
        upper, lower = self._halves(euclidean)
        return np.vstack([upper @ self._over_right, lower @ self._over_left])

    def vector(self, coordinates: Array) -> Array:
        upper, lower = self._halves(coordinates)
        return np.vstack([upper @ self._over_right.T, lower @ self._over_left.T])

    def coordinates(self, vector: Array) -> Array:
        upper, lower = self._halves(vector)
        inside = self._left @ (vector[self._rows :].T @ self._v)
        return np.vstack([upper @ self._right.T + self._u @ inside, lower @ self._left.T])

    def longest(self, coordinates: Array) -> float:
        return math.inf

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        (upper, lower), u, v = self._halves(coordinates), self._u, self._v
        left, s, right = _svd(np.hstack([u @ self._core + upper, u]), np.hstack([v, lower]), len(self._core))
        bases = _aligned(left, u), _aligned(right.T, v)
        return _FactoredChart(self.geometry, _balanced(left, s, right), *bases), np.vstack([upper, lower])


def _aligned(basis: Array, before: Array) -> Array:
    """The basis of the same span that is nearest to the one before."""
    left, _, right = np.linalg.svd(basis.T @ before)
    return basis @ (left @ right)
