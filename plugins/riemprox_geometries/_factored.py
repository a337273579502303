"""Matrices of one rank as two thin factors, for problems in which nothing needs the whole matrix.

The packed point is L on top of R, for the matrix `L R'`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive
from scipy.linalg import lapack

from riemprox import Array
from riemprox.geometry import Chart, Geometry
from riemprox.toolkit import norm

from ._factors import FreeGeometry
from ._triples import LEAST_SHARE, TriplePoints, collapse, floored, tangent_gradient

#: A solver leaves a singular value that a penalty holds at zero at about this share of the largest, or less.
_SMALL = 1e-6


def _qr(tall: Array) -> tuple[Array, Array]:
    """LAPACK's own, as in `_small_svd`: on thin factors, NumPy's checks take longer than the arithmetic."""
    packed, reflections, *_ = lapack.dgeqrf(tall)
    basis = lapack.dorgqr(packed[:, : len(reflections)], reflections)[0]
    return basis, basis.T @ tall


def _small_svd(matrix: Array) -> tuple[Array, Array, Array]:
    u, s, vt, failed = lapack.dgesdd(matrix, full_matrices=False)
    if failed or not math.isfinite(s[0]):
        raise np.linalg.LinAlgError("SVD did not converge")
    return u, s, vt


def _svd(left: Array, right: Array, rank: int | None = None) -> tuple[Array, Array, Array]:
    """That of `left @ right.T`."""
    u, a = _qr(left)
    v, b = _qr(right)
    turn, s, back = _small_svd(a @ b.T)
    return u @ turn[:, :rank], floored(s[:rank]), back[:rank] @ v.T


def _roots(s: Array) -> Array:
    return np.sqrt(np.maximum(s, LEAST_SHARE * s[0]))


def _balanced(u: Array, s: Array, vt: Array) -> Array:
    return np.concatenate([u, vt.T]) * _roots(s)


@primitive  # so that a recording can repeat it
def _pull_back(x: Array, point: Sequence[Array], gradients: Sequence[Array]) -> Array:
    u, _, vt = point
    along, across = tangent_gradient(point, gradients)
    left = x[: len(u)]
    right = x[len(u) :]
    by_left = along @ (vt @ right) + u @ (across @ right)
    by_right = vt.T @ (along.T @ left) + across.T @ (u.T @ left)
    return np.concatenate([by_left, by_right])


@primitive
def _triple(x: Array, rows: int) -> tuple[Array, Array, Array]:
    return _svd(x[:rows], x[rows:])


defvjp(_triple, lambda point, x, rows: lambda gradients: _pull_back(x, point, gradients))


class FactoredGeometry(TriplePoints, FreeGeometry):
    def __init__(self, manifold: Any) -> None:
        super().__init__(manifold)
        self.shape = self.rows + self.columns, self.rank

    def triple(self, x: Array) -> Sequence[Array]:
        return _triple(x, self.rows)

    def loosened(self) -> Geometry:
        return _LooseGeometry(self.manifold)

    def pack(self, point: Any, name: str = "x") -> Array:
        u, s, vt = self.checked(point, name)
        return _balanced(*_svd(u * s, vt.T))

    def unpack_tangent(self, x: Array, point: Any, vector: Array) -> Any:
        u, _, vt = point
        left, right = np.split(x, [self.rows])
        up, down = np.split(vector, [self.rows])
        by_v = up @ (vt @ right).T + left @ (vt @ down).T
        by_u = right @ (up.T @ u) + down @ (left.T @ u)
        core = u.T @ by_v
        return type(self.manifold.zero_vector(point))(by_v - u @ core, core, by_u - vt.T @ core.T)

    def pack_tangent(self, x: Array, point: Any, tangent: Any) -> Array:
        u, _, vt = point
        up, core, down = tangent
        left, right = np.split(x, [self.rows])
        return np.concatenate([np.linalg.solve(vt @ right, (up + u @ core).T).T, np.linalg.solve(u.T @ left, down.T).T])

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        return _pull_back(x, self.triple(x), parts)

    def random_point(self, rng: np.random.Generator) -> Array:
        """Its singular values are about the leading ones of a Gaussian matrix."""
        u, s, vt = self.triple(rng.standard_normal(self.shape))
        return _balanced(u, s / s[0] * (self.rows**0.5 + self.columns**0.5), vt)

    def degeneracy(self, x: Array, start: Array) -> str | None:
        return collapse(self.triple(x)[1], float(np.abs(start).max()) ** 2)

    def collapsed(self, x: Array, start: Array) -> Array:
        u, s, vt = self.triple(x)
        is_small = s < _SMALL * max(s[0], float(np.abs(start).max()) ** 2)
        if not is_small.any():
            return x
        return _balanced(u, np.where(is_small, LEAST_SHARE * s, s), vt)

    def chart(self, x: Array) -> Chart:
        u, left = _qr(x[: self.rows])
        v, right = _qr(x[self.rows :])
        return _FactoredChart(self, x, _Factor(u, left, np.linalg.pinv(left)), _Factor(v, right, np.linalg.pinv(right)))


class _LooseGeometry(FactoredGeometry):
    """Functions get `(L, 1, R')`, which autograd can follow twice, and in which each entry depends on few others."""

    traceable = True

    def triple(self, x: Array) -> Sequence[Array]:
        return x[: self.rows], np.ones(self.rank), x[self.rows :].T

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        return np.concatenate([parts[0], np.transpose(parts[2])])


class _Factor(NamedTuple):
    """It is `basis @ square`, with an orthonormal basis."""

    basis: Array
    square: Array
    inverse: Array


def _aligned(vectors: Array, roots: Array, before: Array) -> _Factor:
    """The factor `vectors * roots`, in the basis of its span that is nearest to the one before."""
    left, _, right = _small_svd(vectors.T @ before)
    turn = left @ right
    return _Factor(vectors @ turn, turn.T * roots, turn / roots[:, None])


class _FactoredChart(Chart):
    """A on top of B, for the change `A V' + U B'` of the matrix. U and V are orthonormal bases, and `V'B = 0`."""

    euclidean = False

    def __init__(self, geometry: FactoredGeometry, x: Array, left: _Factor, right: _Factor) -> None:
        super().__init__(geometry, x)
        self._u, self._left, self._over_left = left
        self._v, self._right, self._over_right = right
        self._rows = len(self._u)
        self._core = self._left @ self._right.T

    def _halves(self, stacked: Array) -> tuple[Array, Array]:
        lower = stacked[self._rows :]
        return stacked[: self._rows], lower - self._v @ (self._v.T @ lower)

    @property
    def size(self) -> float:
        return norm(self._core)

    def gradient(self, euclidean: Array) -> Array:
        upper, lower = self._halves(euclidean)
        return np.concatenate([upper @ self._over_right, lower @ self._over_left])

    def vector(self, coordinates: Array) -> Array:
        upper, lower = self._halves(coordinates)
        return np.concatenate([upper @ self._over_right.T, lower @ self._over_left.T])

    def coordinates(self, vector: Array) -> Array:
        upper, lower = self._halves(vector)
        inside = self._left @ (vector[self._rows :].T @ self._v)
        return np.concatenate([upper @ self._right.T + self._u @ inside, lower @ self._left.T])

    def longest(self, coordinates: Array) -> float:
        """The point's own size. A matrix that grows faster does so in subspaces that have yet to turn."""
        return self.size / (norm(coordinates) + 1e-300)

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        upper, lower = self._halves(coordinates)
        u = self._u
        v = self._v
        left, s, right = _svd(np.hstack([u @ self._core + upper, u]), np.hstack([v, lower]), len(self._core))
        roots = _roots(s)
        factors = _aligned(left, roots, u), _aligned(right.T, roots, v)
        return _FactoredChart(self.geometry, _balanced(left, s, right), *factors), np.concatenate([upper, lower])
