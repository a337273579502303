"""Euclidean space and its linear subspaces."""

from typing import Any

import numpy as np
from pymanopt import manifolds

from .._base.arrays import Array, Operator, Steps
from ._base import ProjectedGeometry


class LinearGeometry(ProjectedGeometry):
    """Euclidean space, or a linear subspace of it such as the symmetric matrices."""

    broadcasts = True

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        super().__init__(manifold, shape)
        #: Every array of the points' shape is a tangent vector.
        self.is_whole = self.keeps_signs = bool(manifold.dim == np.prod(self.shape))

    def constraint(self, x: Array, vector: Array) -> Array:
        if self.is_whole:
            return np.zeros(0)
        return super().constraint(x, vector)

    def normal(self, x: Array, multiplier: Array) -> Array:
        if self.is_whole:
            return np.zeros_like(x)
        return super().normal(x, multiplier)

    def project(self, x: Array, vector: Array) -> Array:
        if self.is_whole:
            return vector.copy(order="K")
        return super().project(x, vector)

    def mirrored(self, scaling: Array) -> Array | None:
        """Where the subspace only ties each entry to its mirror image: `scaling` with those exchanged."""
        is_mirrored = isinstance(self.manifold, manifolds.Symmetric | manifolds.SkewSymmetric)
        return scaling.mT if is_mirrored else None

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        if callable(scaling) or (mirrored := self.mirrored(scaling)) is None:
            return super().normal_solver(x, scaling, shift, accuracy)
        diagonal = (scaling + 0.0 + mirrored) / 2 + shift
        return lambda rhs: rhs / diagonal

    def nearest(self, v: Array, near: Array) -> Array:
        if self.is_whole:
            return v
        return np.asarray(self.manifold.projection(near, v))

    def within(self, v: Array, near: Array, lower: Array, upper: Array) -> Array | None:
        if self.is_whole:
            return np.clip(v, lower, upper)
        if isinstance(self.manifold, manifolds.SkewSymmetric):
            lower = np.maximum(lower, -upper.mT)
            upper = -lower.mT
        elif isinstance(self.manifold, manifolds.Symmetric | manifolds.SymmetricPositiveDefinite):
            lower = np.maximum(lower, lower.mT)
            upper = np.minimum(upper, upper.mT)
        else:
            return super().within(v, near, lower, upper)
        if (lower > upper).any():
            return None
        return np.clip(self.nearest(np.clip(v, lower, upper), near), lower, upper)

    def fewest_nonzeros(self, rows: bool) -> int | None:
        return None if self.is_open else 0

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        return np.zeros_like(direction)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return 0.0

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return vector

    inverse_transport = inverse_transport_adjoint = transport
