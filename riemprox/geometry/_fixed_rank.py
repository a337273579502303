"""Matrices of one rank. Users hold them as `(u, s, vt)`; solvers and penalties see the whole matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive

from .. import checks
from .._base.arrays import Array, Steps
from .._base.errors import InputError
from ._base import ProjectedGeometry, seeded_point

#: A singular value stays at least this share of the largest, and below the second share it is taken to vanish.
_LEAST_SHARE, _VANISHED = 1e-14, 1e-10


def _svd(x: Array, rank: int) -> tuple[Array, Array, Array]:
    u, s, vt = np.linalg.svd(x, full_matrices=False)
    return u[:, :rank], np.maximum(s[:rank], _LEAST_SHARE**2 * (s[0] or 1.0)), vt[:rank]


def _pull_back(point: Sequence[Array], gradients: Sequence[Array]) -> Array:
    """The gradient with respect to the matrix, within the tangent space, from those of its three factors."""
    (u, s, vt), (du, ds, dvt) = point, gradients
    left, right = u.T @ du, vt @ dvt.T
    gaps = s**2 - s[:, None] ** 2
    tied = np.abs(gaps) <= 1e-6 * s**2
    # Between equal singular values the general formula is 0/0. Its limit is that for a function of the product.
    inside = np.where(
        tied, left / s, ((left - left.T) * s + s[:, None] * (right - right.T)) / np.where(tied, 1.0, gaps)
    )
    np.fill_diagonal(inside, ds)
    return (u @ inside + (du - u @ left) / s) @ vt + u @ ((dvt - right.T @ vt) / s[:, None])


_factors = primitive(_svd)
defvjp(_factors, lambda point, x, rank: lambda gradients: _pull_back(point, gradients))


class FixedRankGeometry(ProjectedGeometry):
    arity, traceable, differentiable = 3, False, False

    def __init__(self, manifold: Any) -> None:
        point = seeded_point(manifold, np.random.default_rng(0))
        self._form, self.rank = type(point), len(point[1])
        super().__init__(manifold, (len(point[0]), point[2].shape[1]))
        self._last: tuple[Array, Array, Array, Array] | None = None

    def pack(self, point: Any, name: str = "x") -> Array:
        (m, n), k = self.shape, self.rank
        parts = [checks.array(name, part) for part in point] if isinstance(point, tuple | list) else []
        if [part.shape for part in parts] != [(m, k), (k,), (k, n)]:
            raise InputError(
                f"On this manifold, {name} is a triple (u, s, vt) of shapes {(m, k)}, {(k,)} and {(k, n)}."
            )
        return parts[0] * parts[1] @ parts[2]

    def arguments(self, x: Array) -> list[Any]:
        factors = _factors(x, self.rank)
        return [factors[0], factors[1], factors[2]]

    def unpack(self, x: Array) -> Any:
        return self._form(*self.arguments(x))

    def unpack_vector(self, vector: Array) -> Array:
        return vector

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
        return self.constraint(x, multiplier) if multiplier.size else np.zeros_like(x)

    def nearest(self, v: Array, near: Array) -> Array:
        u, s, vt = _svd(v, self.rank)
        return u * np.maximum(s, _LEAST_SHARE * s[0]) @ vt

    def degeneracy(self, x: Array, start: Array) -> str | None:
        values = self._bases(x)[1]
        rank = int((values > _VANISHED * values[0]).sum()) if values[0] > _LEAST_SHARE * np.abs(start).max() else 0
        advice = "choose a smaller rank or a lighter penalty, or use Euclidean with a Nuclear penalty"
        told = f"the rank is collapsing from {self.rank} to {rank}, so the infimum seems to have a lower rank; {advice}"
        return told if rank < self.rank else None

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        (u, s, vt), normal = self._bases(x), self.normal(x, multiplier)
        return -(normal @ (direction.T @ u) / s @ vt + u / s @ (vt @ direction.T) @ normal)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return 0.0
