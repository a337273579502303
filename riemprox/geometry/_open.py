"""Manifolds that are open sets. Their steps are Euclidean, for a cheap prox; their charts have their own metrics.

The cost counts as infinite outside, so it is never called there. Near the boundary, Newton steps are damped
as in Coleman and Li, "An Interior Trust Region Approach for Nonlinear Minimization Subject to Bounds".
"""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps, as_complex, as_pairs, norm
from ._base import Geometry
from ._chart import Chart
from ._complex import ComplexPoints, hermitian
from ._linear import FreeGeometry
from ._open_charts import BallChart, DefiniteChart, PositiveChart, UnitDeterminantChart

#: With a factor of one, a step would end on the boundary itself.
_MARGIN = 1.1
#: A step keeps this share of the room to the boundary, and on a curved one enough to be told from rounding.
_ROOM_KEPT, _LEAST_ROOM = 0.05, 1e-13
#: A point is at the boundary if this share of a step away from the inside crosses it.
_TOUCHING = 1e-8


class _Open(FreeGeometry):
    is_open = _cone = True

    def distance(self, x: Array) -> float:
        return super().distance(x) if self.contains(x) else math.inf

    def degeneracy(self, x: Array, start: Array) -> str | None:
        near = not self.contains(x + _TOUCHING * (x - start * (norm(x) / (norm(start) or 1.0) if self._cone else 0.0)))
        advice = "state the closed set as a constraint on a flat manifold, or add a barrier to the cost"
        return f"the infimum seems to be on the boundary of this open set; {advice}" if near else None

    def random_point(self, rng: np.random.Generator) -> Array:
        return Geometry.random_point(self, rng)


class PositiveGeometry(_Open):
    """Arrays of positive entries."""

    def chart(self, x: Array) -> Chart:
        return PositiveChart(self, x)

    def contains(self, x: Array) -> bool:
        return bool(x.min() > 0)

    def kept_inside(self, z: Array, x: Array) -> Array:
        return np.maximum(z, _ROOM_KEPT * x)

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        stiffness = _MARGIN * np.maximum(gradient, 0.0) / x
        return lambda direction: stiffness * direction


class BallGeometry(_Open):
    """Vectors shorter than one, or rows of them."""

    _cone = False

    def chart(self, x: Array) -> Chart:
        return BallChart(self, x)

    def contains(self, x: Array) -> bool:
        return bool((x * x).sum(axis=-1).max() < 1)

    def kept_inside(self, z: Array, x: Array) -> Array:
        longest = 1 - np.maximum(_ROOM_KEPT * (1 - np.linalg.norm(x, axis=-1, keepdims=True)), _LEAST_ROOM)
        return z * (longest / np.maximum(np.linalg.norm(z, axis=-1, keepdims=True), longest))

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        push, room = (each.sum(axis=-1, keepdims=True) for each in (-gradient * x, x * x))
        push, room = _MARGIN * np.maximum(push, 0.0), 1 - room
        return lambda direction: push * (direction + 2 * x * (x * direction).sum(axis=-1, keepdims=True) / room)

    def _along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        return norm(force - x * (x * force).sum(axis=-1, keepdims=True)) / (norm(terms) or math.inf)


class DefiniteGeometry(_Open):
    """Symmetric positive-definite matrices, or a stack of them."""

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        super().__init__(manifold, shape)
        self.keeps_signs = self._whole = False

    def chart(self, x: Array) -> Chart:
        return DefiniteChart(self, x)

    def _matrix(self, x: Array) -> Array:
        return as_complex(x) if self.is_complex else x

    def _packed(self, matrix: Array) -> Array:
        return as_pairs(matrix) if self.is_complex else matrix

    def random_point(self, rng: np.random.Generator) -> Array:
        root = self._matrix(rng.standard_normal(self.shape))
        x = self._packed(np.eye(size := root.shape[-1]) + root @ root.conj().mT / (4 * size))
        return self.nearest(x, x)

    def constraint(self, x: Array, vector: Array) -> Array:
        return vector - self._packed(hermitian(self._matrix(vector)))

    def normal(self, x: Array, multiplier: Array) -> Array:
        return self.constraint(x, multiplier)

    def nearest(self, v: Array, near: Array) -> Array:
        return self._packed(hermitian(self._matrix(v)))

    def _mirrored(self, scaling: Array) -> Array | None:
        return scaling.swapaxes(-3, -2) if self.is_complex else scaling.mT

    def contains(self, x: Array) -> bool:
        try:
            return bool(np.isfinite(np.linalg.cholesky(self._matrix(x))).all())
        except np.linalg.LinAlgError:
            return False

    def _units(self, x: Array) -> Array:
        """Those of the diagonal, which can span many decades."""
        sizes = np.sqrt(self._matrix(x).diagonal(axis1=-2, axis2=-1).real)
        return sizes[..., None] * sizes[..., None, :]

    def _along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        units = self._units(x)
        left = (hermitian(self._matrix(force)) * units) @ (self._matrix(x) / units)
        return norm(np.abs(left)) / (norm(np.abs(self._matrix(terms)) * units) * units.shape[-1] ** 0.5 or math.inf)

    def kept_inside(self, z: Array, x: Array) -> Array:
        units = self._units(x)
        values, vectors = np.linalg.eigh(hermitian(self._matrix(z)) / units)
        least = np.maximum(_ROOM_KEPT * np.linalg.eigvalsh(self._matrix(x) / units)[..., :1], _LEAST_ROOM)
        return z + self._packed(units * (vectors * np.maximum(least - values, 0.0)[..., None, :] @ vectors.conj().mT))

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        root = np.linalg.cholesky(self._matrix(x))
        values, vectors = np.linalg.eigh(root.conj().mT @ hermitian(self._matrix(gradient)) @ root)
        basis = np.linalg.solve(root.conj().mT, vectors)
        push, inverse = (basis * scale[..., None, :] @ basis.conj().mT for scale in (np.maximum(values, 0), values**0))
        return lambda d: self._packed(_MARGIN * hermitian(push @ hermitian(self._matrix(d)) @ inverse))


class HermitianGeometry(ComplexPoints, DefiniteGeometry):
    """Hermitian positive-definite matrices."""


class UnitDeterminantGeometry(HermitianGeometry):
    """Those of determinant one. The boundary is infinitely far away, and a step is scaled back onto them."""

    differentiable = projects = False

    def chart(self, x: Array) -> Chart:
        return UnitDeterminantChart(self, x)

    def constraint(self, x: Array, vector: Array) -> Array:
        inverse = as_pairs(np.linalg.inv(as_complex(x)))
        along, size = ((inverse * each).sum(axis=(-3, -2, -1), keepdims=True) for each in (vector, inverse))
        return super().constraint(x, vector) + inverse * (along / size)

    def _mirrored(self, scaling: Array) -> None:
        return None

    def normal_diagonal(self, x: Array, scaling: Array) -> Steps:
        return (scaling + 0.0 + scaling.swapaxes(-3, -2)) / 2

    def nearest(self, v: Array, near: Array) -> Array:
        v = super().nearest(v, near)
        while not self.contains(v) and self.contains(near):
            v = near + np.nan_to_num(v - near) / 2
        return v / np.exp(np.linalg.slogdet(as_complex(v))[1] / v.shape[-2])[..., None, None, None]

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        inverse = np.linalg.inv(as_complex(x))
        along, size = (
            (as_pairs(inverse) * a).sum(axis=(-3, -2, -1), keepdims=True) for a in (multiplier, as_pairs(inverse))
        )
        return as_pairs(inverse @ as_complex(direction) @ inverse) * (-along / size)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return Geometry.curvature_diagonal(self, x, multiplier)

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        return np.zeros_like

    def _along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        return 0.0
