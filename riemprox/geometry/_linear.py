"""Euclidean space, its linear subspaces, and factors of positive semidefinite matrices."""

from typing import Any

import numpy as np
from pymanopt import manifolds

from .._base.arrays import Array, Operator, Steps
from ._base import ProjectedGeometry, without_turns


class LinearGeometry(ProjectedGeometry):
    """Euclidean space, or a linear subspace of it such as the symmetric matrices."""

    def __init__(self, manifold: Any) -> None:
        super().__init__(manifold)
        self.keeps_signs = self._whole = bool(manifold.dim == np.prod(self.shape))

    def constraint(self, x: Array, vector: Array) -> Array:
        return np.zeros(0) if self._whole else super().constraint(x, vector)

    def normal(self, x: Array, multiplier: Array) -> Array:
        return np.zeros_like(x) if self._whole else super().normal(x, multiplier)

    def project(self, x: Array, vector: Array) -> Array:
        return vector.copy(order="K") if self._whole else super().project(x, vector)

    def _mirrored(self, scaling: Array) -> Array | None:
        """Where the subspace only ties each entry to its mirror image: `scaling` with those exchanged."""
        return scaling.mT if isinstance(self.manifold, manifolds.Symmetric | manifolds.SkewSymmetric) else None

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        if callable(scaling) or (mirrored := self._mirrored(scaling)) is None:
            return super().normal_solver(x, scaling, shift, accuracy)
        diagonal = (scaling + 0.0 + mirrored) / 2 + shift
        return lambda rhs: rhs / diagonal

    def nearest(self, v: Array, near: Array) -> Array:
        return v if self._whole else np.asarray(self.manifold.projection(near, v))

    def within(self, v: Array, near: Array, lower: Array, upper: Array) -> Array | None:
        if self._whole:
            return np.clip(v, lower, upper)
        if isinstance(self.manifold, manifolds.SkewSymmetric):
            lower, upper = np.maximum(lower, -upper.mT), np.minimum(upper, -lower.mT)
        elif isinstance(self.manifold, manifolds.Symmetric | manifolds.SymmetricPositiveDefinite):
            lower, upper = np.maximum(lower, lower.mT), np.minimum(upper, upper.mT)
        else:
            return super().within(v, near, lower, upper)
        return np.clip(self.nearest(np.clip(v, lower, upper), near), lower, upper) if (lower <= upper).all() else None

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        return np.zeros_like(direction)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return 0.0

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return vector

    inverse_transport = inverse_transport_adjoint = transport


class FreeGeometry(LinearGeometry):
    """All arrays of the points' shape."""

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        ProjectedGeometry.__init__(self, manifold, shape)
        self.keeps_signs = self._whole = True


class FactorGeometry(FreeGeometry):
    """Factors Y of `Y Y'`. The objective must not change when Y is rotated."""

    quotient = True

    def horizontal(self, x: Array) -> Operator:
        return without_turns(x)
