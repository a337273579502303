"""Products of manifolds, packed into one flat vector so that solvers need no special case."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps
from .._base.errors import InputError
from ._base import Geometry


class _Layout:
    """Where each of several arrays lies in one flat vector."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        ends = list(accumulate((math.prod(shape) for shape in shapes), initial=0))
        self.size = ends[-1]
        self._places = [(slice(*span), shape) for span, shape in zip(pairwise(ends), shapes, strict=True)]

    def split(self, flat: Array) -> list[Array]:
        return [flat[span].reshape(shape) for span, shape in self._places]

    def join(self, parts: Sequence[Steps]) -> Array:
        flat = np.empty(self.size)
        for view, part in zip(self.split(flat), parts, strict=True):
            view[...] = part
        return flat


class ProductGeometry(Geometry):
    """Applies each factor's geometry to its part of the vector."""

    def __init__(self, factors: Sequence[Geometry], manifold: Any = None) -> None:
        self.factors = factors
        self._points = _Layout([factor.shape for factor in factors])
        super().__init__(manifold, (self._points.size,))
        self.differentiable = all(factor.differentiable for factor in factors)
        self.bounded = all(factor.bounded for factor in factors)

    @cached_property
    def _multipliers(self) -> _Layout:
        points = [factor.random_point(np.random.default_rng(0)) for factor in self.factors]
        return _Layout([factor.constraint(x, x).shape for factor, x in zip(self.factors, points, strict=True)])

    def pack(self, point: Any, name: str = "x") -> Array:
        if not isinstance(point, list | tuple) or len(point) != len(self.factors):
            raise InputError(f"On this Product, {name} is a list of {len(self.factors)} arrays, one for each factor.")
        return self.join([factor.pack(point[i], f"{name}[{i}]") for i, factor in enumerate(self.factors)])

    def unpack(self, x: Array) -> list[Array]:
        return self._points.split(x)

    def join(self, parts: Sequence[Steps]) -> Array:
        """One flat vector from a value for each factor, with no checks."""
        return self._points.join(parts)

    def split_steps(self, steps: Steps) -> Sequence[Steps]:
        """Each factor's part of a flat vector, or of one number for all."""
        return self.unpack(steps) if isinstance(steps, np.ndarray) else [steps] * len(self.factors)

    def _each(self, method: str, *parts: Sequence[Any]) -> list[Any]:
        return [getattr(factor, method)(*given) for factor, *given in zip(self.factors, *parts, strict=True)]

    def _joined(self, method: str, *vectors: Array) -> Array:
        return self.join(self._each(method, *map(self.unpack, vectors)))

    def random_point(self, rng: np.random.Generator) -> Array:
        return self.join([factor.random_point(rng) for factor in self.factors])

    def constraint(self, x: Array, vector: Array) -> Array:
        return self._multipliers.join(self._each("constraint", self.unpack(x), self.unpack(vector)))

    def normal(self, x: Array, multiplier: Array) -> Array:
        return self.join(self._each("normal", self.unpack(x), self._multipliers.split(multiplier)))

    def retract(self, x: Array, direction: Array) -> Array:
        return self._joined("retract", x, direction)

    def inverse_retract(self, x: Array, y: Array) -> Array:
        return self._joined("inverse_retract", x, y)

    def nearest(self, v: Array, near: Array) -> Array:
        return self._joined("nearest", v, near)

    def distance(self, x: Array) -> float:
        return math.hypot(*self._each("distance", self.unpack(x)))

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        parts = self.unpack(x), self._multipliers.split(multiplier), self.unpack(direction)
        return self.join(self._each("curvature", *parts))

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return self.join(self._each("curvature_diagonal", self.unpack(x), self._multipliers.split(multiplier)))

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        if callable(scaling):
            return super().normal_solver(x, scaling, shift, accuracy)
        parts = zip(self.factors, self.unpack(x), self.unpack(scaling), strict=True)
        solvers = [factor.normal_solver(point, part, shift, accuracy) for factor, point, part in parts]
        layout = self._multipliers
        return lambda rhs: layout.join([solve(part) for solve, part in zip(solvers, layout.split(rhs), strict=True)])

    def restore(self, z: Array, near: Array) -> Array | None:
        parts = self._each("restore", self.unpack(z), self.unpack(near))
        return None if any(part is None for part in parts) else self.join(parts)

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._joined("transport", x, direction, vector)

    def inverse_transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._joined("inverse_transport", x, direction, vector)

    def inverse_transport_adjoint(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._joined("inverse_transport_adjoint", x, direction, vector)
