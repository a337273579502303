"""Manifolds that are open sets. Their steps are Euclidean, for a cheap prox; their charts have their own metrics.

The cost counts as infinite outside, so it is never called there. Near the boundary, Newton steps are damped
as in Coleman and Li, "An Interior Trust Region Approach for Nonlinear Minimization Subject to Bounds".
"""

import math
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from riemprox import Array, Steps
from riemprox.geometry import Chart, Geometry, LinearGeometry
from riemprox.toolkit import Operator, as_complex, as_pairs, norm

from ._complex import ComplexPoints, hermitian
from ._open_charts import BallChart, DefiniteChart, PositiveChart, UnitDeterminantChart

#: With a factor of one, a step would end on the boundary itself.
_MARGIN = 1.1
#: A step keeps this share of the room to the boundary.
_ROOM_KEPT = 0.05
#: At a curved one it keeps enough to be told from rounding.
_LEAST_ROOM = 1e-13
#: A point is at the boundary if this share of a step away from the inside crosses it.
_TOUCHING = 1e-8


class _Open(LinearGeometry):
    is_open = True
    #: Every positive multiple of a point is inside too.
    _cone = True
    random_point = Geometry.random_point

    def distance(self, x: Array) -> float:
        return super().distance(x) if self.contains(x) else math.inf

    def degeneracy(self, x: Array, start: Array) -> str | None:
        outwards = x
        if self._cone:
            outwards = x - start * (norm(x) / (norm(start) or 1.0))
        if self.contains(x + _TOUCHING * outwards):
            return None
        return (
            "the infimum seems to be on the boundary of this open set; "
            "state the closed set as a constraint on a flat manifold, or add a barrier to the cost"
        )


class PositiveGeometry(_Open):
    """Arrays of positive entries."""

    broadcasts = True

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

    broadcasts = True
    _cone = False

    def chart(self, x: Array) -> Chart:
        return BallChart(self, x)

    def contains(self, x: Array) -> bool:
        return bool((x * x).sum(axis=-1).max() < 1)

    def kept_inside(self, z: Array, x: Array) -> Array:
        longest = 1 - np.maximum(_ROOM_KEPT * (1 - np.linalg.norm(x, axis=-1, keepdims=True)), _LEAST_ROOM)
        return z * (longest / np.maximum(np.linalg.norm(z, axis=-1, keepdims=True), longest))

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        push = _MARGIN * np.maximum((-gradient * x).sum(axis=-1, keepdims=True), 0.0)
        room = 1 - (x * x).sum(axis=-1, keepdims=True)
        return lambda direction: push * (direction + 2 * x * (x * direction).sum(axis=-1, keepdims=True) / room)

    def along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        return norm(force - x * (x * force).sum(axis=-1, keepdims=True)) / (norm(terms) or math.inf)


def _with_eigenvalues(vectors: Array, values: Array) -> Array:
    return vectors * values[..., None, :] @ vectors.conj().mT


def _share_along(direction: Array, vector: Array) -> Array:
    """For each packed complex matrix of a stack, the multiple of `direction` that is nearest to `vector`."""
    axes = (-3, -2, -1)
    return (direction * vector).sum(axes, keepdims=True) / (direction * direction).sum(axes, keepdims=True)


class DefiniteGeometry(_Open):
    """Symmetric positive-definite matrices, or a stack of them."""

    broadcasts = True

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        super().__init__(manifold, shape)
        self.keeps_signs = self.is_whole = False

    def chart(self, x: Array) -> Chart:
        return DefiniteChart(self, x)

    def as_matrix(self, x: Array) -> Array:
        return as_complex(x) if self.is_complex else x

    def as_packed(self, matrix: Array) -> Array:
        return as_pairs(matrix) if self.is_complex else matrix

    def random_point(self, rng: np.random.Generator) -> Array:
        root = self.as_matrix(rng.standard_normal(self.shape))
        size = root.shape[-1]
        x = self.as_packed(np.eye(size) + root @ root.conj().mT / (4 * size))
        return self.nearest(x, x)

    def frames(self, x: Array) -> Array | None:
        if self.is_complex or not self.is_power:
            return None
        size = x.shape[-1]
        pairs = combinations_with_replacement(np.eye(size), 2)
        basis = np.stack([(np.outer(a, b) + np.outer(b, a)).ravel() for a, b in pairs], axis=-1)
        return np.broadcast_to(basis / np.linalg.norm(basis, axis=0), (x.size // size**2, *basis.shape))

    def constraint(self, x: Array, vector: Array) -> Array:
        matrix = self.as_matrix(vector)
        return self.as_packed((matrix - matrix.conj().mT) * 0.5)

    def normal(self, x: Array, multiplier: Array) -> Array:
        return self.constraint(x, multiplier)

    def nearest(self, v: Array, near: Array) -> Array:
        return self.as_packed(hermitian(self.as_matrix(v)))

    def mirrored(self, scaling: Array) -> Array | None:
        if self.is_complex:
            return scaling.swapaxes(-3, -2)
        return scaling.mT

    def contains(self, x: Array) -> bool:
        try:
            return bool(np.isfinite(np.linalg.cholesky(self.as_matrix(x))).all())
        except np.linalg.LinAlgError:
            return False

    def _units(self, x: Array) -> Array:
        """Those of the diagonal, which can span many decades."""
        sizes = np.sqrt(self.as_matrix(x).diagonal(axis1=-2, axis2=-1).real)
        return sizes[..., None] * sizes[..., None, :]

    def along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        units = self._units(x)
        left = (hermitian(self.as_matrix(force)) * units) @ (self.as_matrix(x) / units)
        size = norm(np.abs(self.as_matrix(terms)) * units) * units.shape[-1] ** 0.5
        return norm(np.abs(left)) / (size or math.inf)

    def kept_inside(self, z: Array, x: Array) -> Array:
        units = self._units(x)
        values, vectors = np.linalg.eigh(hermitian(self.as_matrix(z)) / units)
        least = np.maximum(_ROOM_KEPT * np.linalg.eigvalsh(self.as_matrix(x) / units)[..., :1], _LEAST_ROOM)
        return z + self.as_packed(units * _with_eigenvalues(vectors, np.maximum(least - values, 0.0)))

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        root = np.linalg.cholesky(self.as_matrix(x))
        values, vectors = np.linalg.eigh(root.conj().mT @ hermitian(self.as_matrix(gradient)) @ root)
        basis = np.linalg.solve(root.conj().mT, vectors)
        push = _with_eigenvalues(basis, np.maximum(values, 0))
        inverse = _with_eigenvalues(basis, np.ones_like(values))
        return lambda d: self.as_packed(_MARGIN * hermitian(push @ hermitian(self.as_matrix(d)) @ inverse))


class HermitianGeometry(ComplexPoints, DefiniteGeometry):
    """Hermitian positive-definite matrices."""

    broadcasts = True


class UnitDeterminantGeometry(HermitianGeometry):
    """Those of determinant one. The boundary is infinitely far away, and a step is scaled back onto them."""

    differentiable = projects = False
    curvature_diagonal = Geometry.curvature_diagonal
    along_boundary = Geometry.along_boundary

    def chart(self, x: Array) -> Chart:
        return UnitDeterminantChart(self, x)

    def constraint(self, x: Array, vector: Array) -> Array:
        inverse = as_pairs(np.linalg.inv(as_complex(x)))
        return super().constraint(x, vector) + inverse * _share_along(inverse, vector)

    def mirrored(self, scaling: Array) -> None:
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
        return as_pairs(inverse @ as_complex(direction) @ inverse) * -_share_along(as_pairs(inverse), multiplier)

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        return np.zeros_like
