"""The generalized Stiefel manifold. Its normal vectors are `BXS`, for symmetric S."""

from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import Stiefel

from riemprox import Array, Steps
from riemprox.geometry import ProjectedGeometry, StiefelGeometry
from riemprox.manifolds import GeneralizedStiefel
from riemprox.toolkit import Operator


class _Frame(NamedTuple):
    """`BX`, and the scaling between S and multipliers that have the length of their normal vector."""

    x: Array
    image: Array
    basis: Array
    lengths: Array

    def scaled(self, symmetric: Array, power: int) -> Array:
        return self.basis @ (self.basis.T @ symmetric @ self.basis * self.lengths**power) @ self.basis.T


class GeneralizedStiefelGeometry(ProjectedGeometry):
    """`nearest` is nearest in the metric of B, which is a retraction but no Euclidean projection."""

    differentiable = projects = False

    def __init__(self, manifold: GeneralizedStiefel) -> None:
        super().__init__(manifold, manifold.shape)
        self._plain = StiefelGeometry(Stiefel(*self.shape))
        self._last: _Frame | None = None

    def _frame(self, x: Array) -> _Frame:
        frame = self._last
        if frame is None or not np.array_equal(frame.x, x):
            image = np.asarray(self.manifold.B @ x)
            _, values, axes = np.linalg.svd(image, full_matrices=False)
            frame = self._last = _Frame(x.copy(), image, axes.T, np.hypot(values, values[:, None]) / 2**0.5)
        return frame

    def constraint(self, x: Array, vector: Array) -> Array:
        frame = self._frame(x)
        return frame.scaled(self._plain.constraint(frame.image, vector), -1)

    def normal(self, x: Array, multiplier: Array) -> Array:
        frame = self._frame(x)
        return frame.image @ frame.scaled(multiplier, -1)

    def nearest(self, v: Array, near: Array) -> Array:
        if not v.any(axis=0).all():  # a column of zeros has no direction
            v = v + 1e-8 * near
        return self.manifold.orthonormalized(v)

    def fewest_nonzeros(self, rows: bool) -> int | None:
        """Columns with one nonzero each are orthogonal only where B has a zero."""
        b = self.manifold.B
        if not rows and self.shape[1] > 1 and isinstance(b, np.ndarray) and b.all():
            return 2
        return self._plain.fewest_nonzeros(rows)

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        return np.asarray(self.manifold.B @ direction) @ self._frame(x).scaled(multiplier, -1)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        """With B's value along each column in place of its diagonal, which an operator does not give."""
        frame = self._frame(x)
        return (frame.scaled(multiplier, -1).diagonal() * np.square(frame.image).sum(axis=0))[None, :]

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        frame = self._frame(x)
        inverse = self._plain.normal_solver(frame.image, scaling, shift * float(frame.lengths.min()) ** 2, accuracy)
        return lambda rhs: frame.scaled(inverse(frame.scaled(rhs, 1)), 1)
