"""Spheres: one, one for each column, or one inside a subspace."""

from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner
from ._base import Geometry, ProjectedGeometry
from ._orbits import rotation, without_turns

#: The logarithm of a factor is searched for within this of zero.
_WIDEST = 30.0
#: So many halvings narrow that range to rounding.
_HALVINGS = 60


class SphereGeometry(ProjectedGeometry):
    """Arrays of unit norm. The retraction normalizes."""

    keeps_signs = bounded = broadcasts = True
    #: The axis that each sphere lies along; None for the whole array.
    axis: int | None = None

    def stacked(self, power: Any) -> Geometry | None:
        other: Any = super().stacked(power)
        if other is None or (len(self.shape) > 1 and self.axis != -1):
            return None
        other.axis = -1
        return other

    def frames(self, x: Array) -> Array | None:
        """The reflection that takes the first axis to a point takes the others to its tangent space."""
        if not self.is_power:
            return None
        identity = np.eye(x.shape[-1])
        points = x.reshape(-1, len(identity))
        mirror = points + np.copysign(identity[0], points[:, :1])
        return identity[:, 1:] - mirror[:, :, None] * (points[:, 1:] / np.abs(mirror[:, :1]))[:, None, :]

    def dots(self, a: Array, b: Array) -> Array:
        """The inner product within each sphere, broadcastable to a point."""
        if self.axis == 0:
            return np.einsum("i...,i...->...", a, b)[None]
        if self.axis is not None:
            return np.einsum("...i,...i", a, b)[..., None]
        if a.shape == b.shape:
            return np.full((1,) * a.ndim, inner(a, b))
        return (a * b).sum(keepdims=True)

    def constraint(self, x: Array, vector: Array) -> Array:
        return self.dots(x, vector)

    def normal(self, x: Array, multiplier: Array) -> Array:
        return x * multiplier

    def nearest(self, v: Array, near: Array) -> Array:
        lengths = np.sqrt(self.dots(v, v))
        if not lengths.all():  # every point is equally near the centre
            fallback = near if self.dots(near, near).all() else 1.0
            v = np.where(lengths > 0, v, fallback)
            lengths = np.sqrt(self.dots(v, v))
        return v / lengths

    def within(self, v: Array, near: Array, lower: Array, upper: Array) -> Array | None:
        """It is `clip(t v)` for some `t > 0`, whose length grows with `t`."""
        z = self.nearest(np.clip(v, lower, upper), near)
        if all(np.all(np.isinf(bound) | (bound == 0)) for bound in (lower, upper)):
            return z if ((z >= lower) & (z <= upper)).all() else None
        low, high = np.multiply.outer([-_WIDEST, _WIDEST], np.ones_like(self.dots(z, z)))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            z = np.clip(np.exp(middle) * v, lower, upper)
            low, high = np.where(self.dots(z, z) < 1, (middle, high), (low, middle))
        return z if np.abs(self.dots(z, z) - 1).max() < 1e-13 else None

    def fewest_nonzeros(self, rows: bool) -> int | None:
        return None if self.axis == -1 else 1

    def inverse_retract(self, x: Array, y: Array) -> Array:
        cosines = self.dots(x, y)
        if cosines.min() > 1e-3:
            return y / cosines - x
        return self.project(x, y - x)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return multiplier

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        if callable(scaling):
            return super().normal_solver(x, scaling, shift, accuracy)
        diagonal = self.dots(x, scaling * x) + shift
        return lambda rhs: rhs / diagonal

    def _retracted(self, x: Array, direction: Array) -> tuple[Array, Array]:
        moved = x + direction
        lengths = np.sqrt(self.dots(moved, moved))
        return moved / lengths, lengths

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        y, lengths = self._retracted(x, direction)
        return (vector - y * self.dots(y, vector)) / lengths

    def inverse_transport(self, x: Array, direction: Array, vector: Array) -> Array:
        y, lengths = self._retracted(x, direction)
        return lengths * (vector - y * lengths * self.dots(x, vector))

    def inverse_transport_adjoint(self, x: Array, direction: Array, vector: Array) -> Array:
        y, lengths = self._retracted(x, direction)
        return lengths * (vector - x * lengths * self.dots(y, vector))


class ObliqueGeometry(SphereGeometry):
    """Matrices with unit columns."""

    axis = 0

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        return rotation(len(x), rng) @ x

    def horizontal(self, x: Array) -> Operator | None:
        if len(x) > x.shape[1]:  # a rotation would dwarf the point
            return None
        projection = without_turns(x.T)
        return lambda vector: projection(vector.T).T


class SubsphereGeometry(SphereGeometry):
    """Unit vectors (or single columns) orthogonal to the orthonormal columns of `excluded`."""

    keeps_signs = False
    # The sphere's closed forms know nothing of the subspace.
    within = Geometry.within
    normal_solver = Geometry.normal_solver

    def __init__(self, manifold: Any, excluded: Array | None = None) -> None:
        super().__init__(manifold)
        if excluded is None:
            values, vectors = np.linalg.eigh(manifold._subspace_projector)
            excluded = vectors[:, values < 0.5]
        self.excluded = excluded

    def constraint(self, x: Array, vector: Array) -> Array:
        return np.concatenate([self.dots(x, vector), self.excluded.T @ vector])

    def normal(self, x: Array, multiplier: Array) -> Array:
        return x * multiplier[:1] + self.excluded @ multiplier[1:]

    def nearest(self, v: Array, near: Array) -> Array:
        return super().nearest(v - self.excluded @ (self.excluded.T @ v), near)

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        return direction * multiplier[:1]

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return multiplier[:1]
