"""Matrices of one rank. Users hold them as `(u, s, vt)`; solvers and penalties see the whole matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive

from .. import checks
from .._base.arrays import Array, Steps
from .._base.errors import InputError
from .._base.seeding import seeded_point
from .._linalg.spectrum import truncated_svd
from ._base import ProjectedGeometry

#: A singular value stays at least this share of the largest, and below the second share it is taken to vanish.
LEAST_SHARE, _VANISHED = 1e-14, 1e-10


def floored(values: Array) -> Array:
    return np.maximum(values, LEAST_SHARE**2 * (values[0] or 1.0))


def _svd(x: Array, rank: int) -> tuple[Array, Array, Array]:
    u, s, vt = truncated_svd(x, rank)
    return u, floored(s), vt


def tangent_gradient(point: Sequence[Array], gradients: Sequence[Array]) -> tuple[Array, Array]:
    """From the gradients of the three factors, P and Q for which `P vt + u Q` is that of the matrix."""
    (u, s, vt), (du, ds, dvt) = point, gradients
    left, right = u.T @ du, vt @ dvt.T
    gaps = s**2 - s[:, None] ** 2
    tied = np.abs(gaps) <= 1e-6 * s**2
    # Between equal singular values the general formula is 0/0. Its limit is that for a function of the product.
    inside = np.where(
        tied, left / s, ((left - left.T) * s + s[:, None] * (right - right.T)) / np.where(tied, 1.0, gaps)
    )
    np.fill_diagonal(inside, ds)
    return u @ inside + (du - u @ left) / s, (dvt - right.T @ vt) / s[:, None]


def _pull_back(point: Sequence[Array], gradients: Sequence[Array]) -> Array:
    along, across = tangent_gradient(point, gradients)
    return np.hstack([along, point[0]]) @ np.vstack([point[2], across])


_factors = primitive(_svd)
defvjp(_factors, lambda point, x, rank: lambda gradients: _pull_back(point, gradients))


def checked_triple(point: Any, name: str, shape: tuple[int, ...], rank: int) -> list[Array]:
    shapes = [(shape[0], rank), (rank,), (rank, shape[1])]
    parts = [checks.array(name, part) for part in point] if isinstance(point, tuple | list) else []
    if [part.shape for part in parts] != shapes:
        raise InputError(
            f"On this manifold, {name} is a triple (u, s, vt) of shapes {shapes[0]}, {shapes[1]} and {shapes[2]}."
        )
    return parts


def collapse(values: Array, first_size: float) -> str | None:
    """What to tell the user if some of these singular values have vanished."""
    rank = int((values > _VANISHED * values[0]).sum()) if values[0] > LEAST_SHARE * first_size else 0
    advice = "choose a smaller rank or a lighter penalty, or use Euclidean with a Nuclear penalty"
    told = f"the rank is collapsing from {len(values)} to {rank}, so the infimum seems to have a lower rank; {advice}"
    return told if rank < len(values) else None


class FixedRankGeometry(ProjectedGeometry):
    arity, traceable, differentiable = 3, False, False

    def __init__(self, manifold: Any) -> None:
        point = seeded_point(manifold, np.random.default_rng(0))
        self.form, self.rank = type(point), len(point[1])
        super().__init__(manifold, (len(point[0]), point[2].shape[1]))
        self._last: tuple[Array, Array, Array, Array] | None = None

    def pack(self, point: Any, name: str = "x") -> Array:
        u, s, vt = checked_triple(point, name, self.shape, self.rank)
        return u * s @ vt

    def arguments(self, x: Array) -> list[Any]:
        factors = _factors(x, self.rank)
        return [factors[0], factors[1], factors[2]]

    def unpack(self, x: Array) -> Any:
        return self.form(*self.arguments(x))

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
        return u * np.maximum(s, LEAST_SHARE * s[0]) @ vt

    def degeneracy(self, x: Array, start: Array) -> str | None:
        return collapse(self._bases(x)[1], np.abs(start).max())

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        (u, s, vt), normal = self._bases(x), self.normal(x, multiplier)
        return -(normal @ (direction.T @ u) / s @ vt + u / s @ (vt @ direction.T) @ normal)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return 0.0
