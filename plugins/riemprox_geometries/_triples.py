"""Matrices of one rank as users hold them, `(u, s, vt)`: what their whole and their factored geometry share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riemprox import Array, InputError, checks
from riemprox.geometry import Geometry
from riemprox.toolkit import seeded_point

#: A singular value stays at least this share of the largest.
LEAST_SHARE = 1e-14
#: Below this share it is taken to vanish.
_VANISHED = 1e-10


def floored(values: Array) -> Array:
    return np.maximum(values, LEAST_SHARE**2 * (values[0] or 1.0))


def tangent_gradient(point: Sequence[Array], gradients: Sequence[Array]) -> tuple[Array, Array]:
    """From the gradients of the three factors, P and Q for which `P vt + u Q` is that of the matrix."""
    u, s, vt = point
    du, ds, dvt = gradients
    left = u.T @ du
    right = vt @ dvt.T
    gaps = s**2 - s[:, None] ** 2
    tied = np.abs(gaps) <= 1e-6 * s**2
    turns = (left - left.T) * s + s[:, None] * (right - right.T)
    # Between equal singular values the general formula is 0/0. Its limit is that for a function of the product.
    inside = np.divide(turns, gaps, out=left / s, where=~tied)
    np.fill_diagonal(inside, ds)
    return u @ inside + (du - u @ left) / s, (dvt - right.T @ vt) / s[:, None]


def collapse(values: Array, first_size: float) -> str | None:
    """What to tell the user if some of these singular values have vanished."""
    rank = 0
    if values[0] > LEAST_SHARE * first_size:
        rank = int((values > _VANISHED * values[0]).sum())
    if rank == len(values):
        return None
    return (
        f"the rank is collapsing from {len(values)} to {rank}, so the infimum seems to have a lower rank; "
        "choose a smaller rank or a lighter penalty, or use Euclidean with a Nuclear penalty"
    )


class TriplePoints(Geometry):
    """Converts points. A subclass defines `triple`, and the shape in which it packs them."""

    arity = 3
    traceable = False

    def __init__(self, manifold: Any) -> None:
        point = seeded_point(manifold, np.random.default_rng(0))
        self._form = type(point)
        self._shapes = [part.shape for part in point]
        self.rows, self.rank = point[0].shape
        self.columns = point[2].shape[1]
        super().__init__(manifold, (self.rows, self.columns))

    def triple(self, x: Array) -> Sequence[Array]:
        """The SVD of a packed point, in a form that autograd can follow."""
        raise NotImplementedError

    def checked(self, point: Any, name: str) -> list[Array]:
        if isinstance(point, tuple | list):
            parts = [checks.array(name, part) for part in point]
            if [part.shape for part in parts] == self._shapes:
                return parts
        u, s, vt = self._shapes
        raise InputError(f"On this manifold, {name} is a triple (u, s, vt) of shapes {u}, {s} and {vt}.")

    def arguments(self, x: Array) -> list[Any]:
        triple = self.triple(x)
        return [triple[0], triple[1], triple[2]]

    def unpack(self, x: Array) -> Any:
        return self._form(*self.arguments(x))

    def unpack_vector(self, vector: Array) -> Array:
        return vector
