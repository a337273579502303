"""Products of manifolds, packed into one flat vector so that solvers need no special case."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps
from .._base.errors import InputError
from .._linalg.layout import Layout
from ._base import Geometry
from ._chart import Chart


class _ProductChart(Chart):
    def __init__(self, geometry: "ProductGeometry", charts: Sequence[Chart]) -> None:
        super().__init__(geometry, geometry.join([chart.x for chart in charts]))
        self._charts, self.euclidean = charts, all(chart.euclidean for chart in charts)

    def _each(self, method: str, vector: Array) -> list[Any]:
        parts = zip(self._charts, self.geometry.layout.split(vector), strict=True)
        return [getattr(chart, method)(part) for chart, part in parts]

    @property
    def size(self) -> float:
        return math.hypot(*(chart.size for chart in self._charts))

    def gradient(self, euclidean: Array) -> Array:
        return self.geometry.join(self._each("gradient", euclidean))

    def vector(self, coordinates: Array) -> Array:
        return self.geometry.join(self._each("vector", coordinates))

    def coordinates(self, vector: Array) -> Array:
        return self.geometry.join(self._each("coordinates", vector))

    def longest(self, coordinates: Array) -> float:
        return min(self._each("longest", coordinates))

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        charts, steps = zip(*self._each("moved", coordinates), strict=True)
        return _ProductChart(self.geometry, charts), self.geometry.join(steps)


class ProductGeometry(Geometry):
    """Applies each factor's geometry to its part of the vector."""

    def __init__(self, factors: Sequence[Geometry], manifold: Any = None) -> None:
        self.factors = factors
        self.layout = Layout([factor.shape for factor in factors])
        super().__init__(manifold, (self.layout.size,))
        self.differentiable = all(factor.differentiable for factor in factors)
        self.bounded = all(factor.bounded for factor in factors)
        self.projects = all(factor.projects for factor in factors)
        self.traceable = all(factor.traceable for factor in factors)
        self.is_open = any(factor.is_open for factor in factors)
        self.quotient = any(factor.quotient for factor in factors)
        self.arity = sum(factor.arity for factor in factors)

    @cached_property
    def _multipliers(self) -> Layout:
        points = [factor.random_point(np.random.default_rng(0)) for factor in self.factors]
        return Layout([factor.constraint(x, x).shape for factor, x in zip(self.factors, points, strict=True)])

    def pack(self, point: Any, name: str = "x") -> Array:
        if not isinstance(point, list | tuple) or len(point) != len(self.factors):
            raise InputError(f"On this Product, {name} is a list of {len(self.factors)} arrays, one for each factor.")
        return self.join([factor.pack(point[i], f"{name}[{i}]") for i, factor in enumerate(self.factors)])

    def unpack(self, x: Array) -> list[Any]:
        return self._each("unpack", self.layout.split(x))

    def arguments(self, x: Array) -> list[Any]:
        return [argument for each in self._each("arguments", self.layout.split(x)) for argument in each]

    def unpack_vector(self, vector: Array) -> list[Any]:
        return self._each("unpack_vector", self.layout.split(vector))

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        spans = pairwise(accumulate((factor.arity for factor in self.factors), initial=0))
        return self.join(self._each("pack_gradient", self.layout.split(x), [parts[slice(*span)] for span in spans]))

    def contains(self, x: Array) -> bool:
        return all(self._each("contains", self.layout.split(x)))

    def kept_inside(self, z: Array, x: Array) -> Array:
        return self._joined("kept_inside", z, x)

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        blocks = self._each("boundary_stiffness", self.layout.split(x), self.layout.split(gradient))
        return self._block_diagonal([block or np.zeros_like for block in blocks])

    def _along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        return max(self._each("_along_boundary", *map(self.layout.split, (x, force, terms))))

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        parts = zip(self.factors, self.layout.split(x), strict=True)
        return self.join([factor.rotated(part, rng) if factor.quotient else part for factor, part in parts])

    def horizontal(self, x: Array) -> Operator | None:
        parts = zip(self.factors, self.layout.split(x), strict=True)
        blocks = [(factor.quotient and factor.horizontal(part)) or np.asarray for factor, part in parts]
        return self._block_diagonal(blocks) if self.quotient else None

    def _block_diagonal(self, blocks: Sequence[Operator]) -> Operator:
        return lambda d: self.join([block(part) for block, part in zip(blocks, self.layout.split(d), strict=True)])

    def chart(self, x: Array) -> Chart:
        return _ProductChart(self, self._each("chart", self.layout.split(x)))

    def join(self, parts: Sequence[Steps]) -> Array:
        """One flat vector from a value for each factor, with no checks."""
        return self.layout.join(parts)

    def split_steps(self, steps: Steps) -> Sequence[Steps]:
        """Each factor's part of a flat vector, or of one number for all."""
        return self.layout.split_steps(steps)

    def _each(self, method: str, *parts: Sequence[Any]) -> list[Any]:
        return [getattr(factor, method)(*given) for factor, *given in zip(self.factors, *parts, strict=True)]

    def _joined(self, method: str, *vectors: Array) -> Array:
        return self.join(self._each(method, *map(self.layout.split, vectors)))

    def random_point(self, rng: np.random.Generator) -> Array:
        return self.join([factor.random_point(rng) for factor in self.factors])

    def constraint(self, x: Array, vector: Array) -> Array:
        return self._multipliers.join(self._each("constraint", self.layout.split(x), self.layout.split(vector)))

    def normal(self, x: Array, multiplier: Array) -> Array:
        return self.join(self._each("normal", self.layout.split(x), self._multipliers.split(multiplier)))

    def retract(self, x: Array, direction: Array) -> Array:
        return self._joined("retract", x, direction)

    def inverse_retract(self, x: Array, y: Array) -> Array:
        return self._joined("inverse_retract", x, y)

    def nearest(self, v: Array, near: Array) -> Array:
        return self._joined("nearest", v, near)

    def within(self, v: Array, near: Array, lower: Array, upper: Array) -> Array | None:
        parts = self._each("within", *map(self.layout.split, (v, near, lower, upper)))
        return None if any(part is None for part in parts) else self.join(parts)

    def degeneracy(self, x: Array, start: Array) -> str | None:
        return next(filter(None, self._each("degeneracy", self.layout.split(x), self.layout.split(start))), None)

    def distance(self, x: Array) -> float:
        return math.hypot(*self._each("distance", self.layout.split(x)))

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        parts = self.layout.split(x), self._multipliers.split(multiplier), self.layout.split(direction)
        return self.join(self._each("curvature", *parts))

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return self.join(self._each("curvature_diagonal", self.layout.split(x), self._multipliers.split(multiplier)))

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        if callable(scaling):
            return super().normal_solver(x, scaling, shift, accuracy)
        parts = zip(self.factors, self.layout.split(x), self.layout.split(scaling), strict=True)
        solvers = [factor.normal_solver(point, part, shift, accuracy) for factor, point, part in parts]
        layout = self._multipliers
        return lambda rhs: layout.join([solve(part) for solve, part in zip(solvers, layout.split(rhs), strict=True)])

    def restore(self, z: Array, near: Array, free: Array | None = None) -> Array | None:
        parts = self._each("restore", *map(self.layout.split, (z, near) if free is None else (z, near, free)))
        return None if any(part is None for part in parts) else self.join(parts)

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._joined("transport", x, direction, vector)

    def inverse_transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._joined("inverse_transport", x, direction, vector)

    def inverse_transport_adjoint(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._joined("inverse_transport_adjoint", x, direction, vector)
