"""Matrices of one rank. Users hold them as `(u, s, vt)`; solvers and penalties see the whole matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive

from riemprox import Array, Steps
from riemprox.geometry import Geometry, ProjectedGeometry
from riemprox.toolkit import EPSILON

from ._factored import FactoredGeometry
from ._triples import LEAST_SHARE, TriplePoints, collapse, floored, tangent_gradient

#: Subspace iteration beats a full SVD on a matrix this many times as wide as the subspace.
_THIN = 5
#: That holds for up to so many rounds.
_MOST_ROUNDS = 8
#: It ends at the rounding of a product.
_SETTLED = 30 * EPSILON
#: Each round gains the square of a ratio of singular values, so above this ratio those rounds will not do.
_NO_GAP = 0.1


def truncated_svd(matrix: Array, rank: int) -> tuple[Array, Array, Array]:
    """The leading singular triples. A matrix near that rank takes a few products with thin ones, and no full SVD."""
    width = 2 * rank + 2  # a tangent step from a matrix of this rank has twice the rank
    if min(matrix.shape) > _THIN * width:
        image = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], width))
        for _ in range(_MOST_ROUNDS):
            basis = np.linalg.qr(image)[0]
            v, s, turn = np.linalg.svd(matrix.T @ basis, full_matrices=False)
            u = basis @ turn[:rank].T
            image = matrix @ v
            if np.linalg.norm(image[:, :rank] - u * s[:rank]) <= _SETTLED * s[0]:
                return u, s[:rank], v[:, :rank].T
            if s[-1] > _NO_GAP * s[rank - 1]:
                break
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return u[:, :rank], s[:rank], vt[:rank]


def _svd(x: Array, rank: int) -> tuple[Array, Array, Array]:
    u, s, vt = truncated_svd(x, rank)
    return u, floored(s), vt


def _pull_back(point: Sequence[Array], gradients: Sequence[Array]) -> Array:
    along, across = tangent_gradient(point, gradients)
    return np.hstack([along, point[0]]) @ np.vstack([point[2], across])


_factors = primitive(_svd)
defvjp(_factors, lambda point, x, rank: lambda gradients: _pull_back(point, gradients))


class FixedRankGeometry(TriplePoints, ProjectedGeometry):
    differentiable = False
    #: The latest point, with its SVD.
    _last: tuple[Array, Array, Array, Array] | None = None

    def factored(self) -> Geometry:
        return FactoredGeometry(self.manifold)

    def triple(self, x: Array) -> Sequence[Array]:
        return _factors(x, self.rank)

    def pack(self, point: Any, name: str = "x") -> Array:
        u, s, vt = self.checked(point, name)
        return u * s @ vt

    def unpack_tangent(self, x: Array, point: Any, vector: Array) -> Any:
        return self.manifold.projection(point, vector)

    def pack_tangent(self, x: Array, point: Any, tangent: Any) -> Array:
        u, _, vt = point
        up, core, down = tangent
        return (up + u @ core) @ vt + u @ down.T

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        return _pull_back(_svd(x, self.rank), parts)

    def _bases(self, x: Array) -> tuple[Array, Array, Array]:
        last = self._last
        if last is None or not np.array_equal(last[0], x):
            last = self._last = x.copy(), *_svd(x, self.rank)
        return last[1:]

    def constraint(self, x: Array, vector: Array) -> Array:
        if self.rank == min(self.shape):  # an open set, with no normal vectors
            return np.zeros(0)
        u, _, vt = self._bases(x)
        vector = vector - u @ (u.T @ vector)
        return vector - vector @ vt.T @ vt

    def normal(self, x: Array, multiplier: Array) -> Array:
        if multiplier.size:
            return self.constraint(x, multiplier)
        return np.zeros_like(x)

    def nearest(self, v: Array, near: Array) -> Array:
        u, s, vt = _svd(v, self.rank)
        return u * np.maximum(s, LEAST_SHARE * s[0]) @ vt

    def degeneracy(self, x: Array, start: Array) -> str | None:
        return collapse(self._bases(x)[1], np.abs(start).max())

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        u, s, vt = self._bases(x)
        normal = self.normal(x, multiplier)
        return -(normal @ (direction.T @ u) / s @ vt + u / s @ (vt @ direction.T) @ normal)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return 0.0
