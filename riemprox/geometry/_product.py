"""Products of manifolds, packed into one flat vector so that solvers need no special case."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from inspect import signature
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps
from .._base.errors import InputError
from .._linalg.layout import Layout
from ._base import Geometry
from ._chart import Chart


def _block_diagonal(layout: Layout, blocks: Sequence[Operator]) -> Operator:
    return lambda v: layout.join([block(part) for block, part in zip(blocks, layout.split(v), strict=True)])


def _call_each(owners: Sequence[Any], method: str, *arguments: Sequence[Any]) -> list[Any]:
    """Each owner's `method`, of its own item in each of the `arguments`."""
    return [getattr(owner, method)(*own) for owner, *own in zip(owners, *arguments, strict=True)]


def _factorwise(name: str) -> Callable[..., Any]:
    """A product's method of packed vectors, which joins its factors' results. It returns None if one of them does."""

    def method(product: "ProductGeometry", *vectors: Array, **named: Array) -> Array | None:
        if named:
            vectors = signature(getattr(Geometry, name)).bind(product, *vectors, **named).args[1:]
        if vectors[-1] is None:  # an optional one
            vectors = vectors[:-1]
        parts = product._each(name, *vectors)
        if any(part is None for part in parts):
            return None
        return product.join(parts)

    return method


class _ProductChart(Chart):
    def __init__(self, geometry: "ProductGeometry", charts: Sequence[Chart]) -> None:
        super().__init__(geometry, geometry.join([chart.x for chart in charts]))
        self._charts = charts
        self.euclidean = all(chart.euclidean for chart in charts)

    def _each(self, method: str, vector: Array) -> list[Any]:
        return _call_each(self._charts, method, self.geometry.layout.split(vector))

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
        #: Makes one flat vector from a value for each factor, with no checks.
        self.join = self.layout.join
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
        return Layout([each.shape for each in _call_each(self.factors, "constraint", points, points)])

    def pack(self, point: Any, name: str = "x") -> Array:
        if not isinstance(point, list | tuple) or len(point) != len(self.factors):
            raise InputError(f"On this Product, {name} is a list of {len(self.factors)} arrays, one for each factor.")
        return self.join([factor.pack(point[i], f"{name}[{i}]") for i, factor in enumerate(self.factors)])

    def factored(self) -> Geometry:
        return self._of(_call_each(self.factors, "factored"))

    def loosened(self) -> Geometry:
        return self._of(_call_each(self.factors, "loosened"))

    def _of(self, factors: list[Geometry]) -> Geometry:
        if factors == list(self.factors):
            return self
        return ProductGeometry(factors, self.manifold)

    def _each(self, method: str, *vectors: Array) -> list[Any]:
        """Each factor's `method`, of its part of each packed vector."""
        return _call_each(self.factors, method, *map(self.layout.split, vectors))

    def _with_multiplier(self, method: str, x: Array, multiplier: Array, *vectors: Array) -> Array:
        parts = self.layout.split(x), self._multipliers.split(multiplier), *map(self.layout.split, vectors)
        return self.join(_call_each(self.factors, method, *parts))

    def unpack(self, x: Array) -> list[Any]:
        return self._each("unpack", x)

    def arguments(self, x: Array) -> list[Any]:
        return [argument for each in self._each("arguments", x) for argument in each]

    def unpack_vector(self, vector: Array) -> list[Any]:
        return self._each("unpack_vector", vector)

    def pack_gradient(self, x: Array, parts: Sequence[Any]) -> Array:
        ends = accumulate((factor.arity for factor in self.factors), initial=0)
        grouped = [parts[start:end] for start, end in pairwise(ends)]
        return self.join(_call_each(self.factors, "pack_gradient", self.layout.split(x), grouped))

    def unpack_tangent(self, x: Array, point: Any, vector: Array) -> Any:
        parts = _call_each(self.factors, "unpack_tangent", self.layout.split(x), point, self.layout.split(vector))
        return type(self.manifold.zero_vector(point))(parts)

    def pack_tangent(self, x: Array, point: Any, tangent: Any) -> Array:
        return self.join(_call_each(self.factors, "pack_tangent", self.layout.split(x), point, tangent))

    def contains(self, x: Array) -> bool:
        return all(self._each("contains", x))

    def boundary_stiffness(self, x: Array, gradient: Array) -> Operator:
        blocks = self._each("boundary_stiffness", x, gradient)
        return _block_diagonal(self.layout, [block or np.zeros_like for block in blocks])

    def along_boundary(self, x: Array, force: Array, terms: Array) -> float:
        return max(self._each("along_boundary", x, force, terms))

    def rotated(self, x: Array, rng: np.random.Generator) -> Array:
        parts = zip(self.factors, self.layout.split(x), strict=True)
        return self.join([factor.rotated(part, rng) if factor.quotient else part for factor, part in parts])

    def horizontal(self, x: Array) -> Operator | None:
        if not self.quotient:
            return None
        parts = zip(self.factors, self.layout.split(x), strict=True)
        blocks = [factor.quotient and factor.horizontal(part) for factor, part in parts]
        return _block_diagonal(self.layout, [block or np.asarray for block in blocks])

    def chart(self, x: Array) -> Chart:
        return _ProductChart(self, self._each("chart", x))

    def random_point(self, rng: np.random.Generator) -> Array:
        return self.join([factor.random_point(rng) for factor in self.factors])

    def constraint(self, x: Array, vector: Array) -> Array:
        return self._multipliers.join(self._each("constraint", x, vector))

    def normal(self, x: Array, multiplier: Array) -> Array:
        return self._with_multiplier("normal", x, multiplier)

    def degeneracy(self, x: Array, start: Array) -> str | None:
        return next(filter(None, self._each("degeneracy", x, start)), None)

    def distance(self, x: Array) -> float:
        return math.hypot(*self._each("distance", x))

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        return self._with_multiplier("curvature", x, multiplier, direction)

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return self._with_multiplier("curvature_diagonal", x, multiplier)

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        if callable(scaling):
            return super().normal_solver(x, scaling, shift, accuracy)
        parts = zip(self.factors, self.layout.split(x), self.layout.split(scaling), strict=True)
        solvers = [factor.normal_solver(point, part, shift, accuracy) for factor, point, part in parts]
        return _block_diagonal(self._multipliers, solvers)

    collapsed = _factorwise("collapsed")
    kept_inside = _factorwise("kept_inside")
    retract = _factorwise("retract")
    inverse_retract = _factorwise("inverse_retract")
    nearest = _factorwise("nearest")
    within = _factorwise("within")
    restore = _factorwise("restore")
    transport = _factorwise("transport")
    inverse_transport = _factorwise("inverse_transport")
    inverse_transport_adjoint = _factorwise("inverse_transport_adjoint")
