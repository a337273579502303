"""The Stiefel geometry, the l1 penalty and their subproblem, on the kernels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Steps
from .._step import Step, StepRequest
from ..geometry import StiefelGeometry
from ..geometry._stiefel import FactoredInverse
from ..penalties import L1
from . import loops
from .secants import CompiledSecants
from .threads import PASS, by_rows, shared, worth_sharing


def _rows(a: Array) -> Array:
    """An n x p matrix as the kernels take it. This copies nothing when its columns are contiguous."""
    return np.ascontiguousarray(a.T, dtype=float)


def _spread(values: Steps, p: int, columns: int) -> Array:
    out = np.empty((p, columns))
    out.T[...] = values
    return out


def _varies_by_row(values: Steps) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 2 and len(values) > 1


class CompiledStiefel(StiefelGeometry):
    def __init__(self, manifold: Any) -> None:
        super().__init__(manifold)
        size = math.prod(self.shape)
        self._dot, self._add_multiple = by_rows(loops.dot, size), by_rows(loops.add_multiple, size)

    def inner(self, a: Array, b: Array) -> float:
        try:
            return self._dot(a.T, b.T)
        except TypeError:  # columns that are not contiguous: too rare to test for first
            return self._dot(_rows(a), _rows(b))

    def add_multiple(self, total: Array, factor: float, vector: Array) -> None:
        if total.flags.f_contiguous:
            self._add_multiple(total.T, factor, _rows(vector))
        else:
            super().add_multiple(total, factor, vector)

    def secants(self, memory: int) -> CompiledSecants:
        return CompiledSecants(memory, self.shape)

    def cross(self, a: Array, b: Array) -> Array:
        out = np.zeros((a.shape[1], b.shape[1]))
        loops.add_cross(_rows(a), _rows(b), out, 0, len(a))
        return out

    def normal(self, x: Array, multiplier: Array) -> Array:
        out = np.zeros(x.shape[::-1])
        loops.add_mix(_rows(multiplier), _rows(x), out, 0, len(x))
        return out.T

    def nearest(self, v: Array, near: Array) -> Array:
        n, p = v.shape
        out = np.zeros((p, n))
        return out.T if loops.polar(_rows(v), np.zeros((4 * p, p)), out) else super().nearest(v, near)

    def curvature_bound(self, x: Array, multiplier: Array, floor: float) -> Steps:
        out = np.empty((1, len(multiplier)))
        loops.curvature_bound(_rows(multiplier), floor, out)
        return out

    def _blocks(self, x: Array, scaling: Array) -> Array:
        p = x.shape[1]
        out = np.zeros((p * p, p))
        loops.add_blocks(_rows(x), _rows(scaling), np.empty((2 * p, 256)), out)
        return out.reshape(p, p, p)


@dataclass(frozen=True, eq=False)
class CompiledL1(L1):
    shape: tuple[int, ...]

    @cached_property
    def _compact(self) -> Array:
        return self._full if _varies_by_row(self.alpha) else _spread(self.alpha, self.shape[1], 1)

    @cached_property
    def _full(self) -> Array:
        return _spread(self.alpha, self.shape[1], self.shape[0])

    def value(self, x: Array) -> float:
        return by_rows(loops.l1_norm, x.size)(_rows(x), self._compact)

    def fused_dual(self, request: StepRequest) -> "FusedDual":
        alpha = self._full if _varies_by_row(request.steps) else self._compact
        return FusedDual(request, alpha)


class FusedDual:
    """Evaluates the tangent subproblem at a multiplier, as `TangentDual.evaluate` does."""

    def __init__(self, request: StepRequest, alpha: Array) -> None:
        self.request, self.alpha = request, alpha
        self.x, self.gradient = _rows(request.x), _rows(request.gradient)
        self.steps = _spread(request.steps, *alpha.shape)

    def __call__(self, multiplier: Array) -> Step:
        z, eta = np.empty_like(self.x), np.empty_like(self.x)
        arrays = self.x, self.gradient, np.ascontiguousarray(multiplier), self.steps, self.alpha, z, eta

        def work(start: int, stop: int) -> tuple[Any, ...]:
            gap = np.zeros(multiplier.shape)
            return gap, *loops.shrink(*arrays, gap, start, stop)

        gap: Any
        if worth_sharing(cost := 4 * PASS * z.size):
            gap, square, energy, residual = map(sum, zip(*shared(work, z.shape[1], cost), strict=True))
        else:
            gap, square, energy, residual = work(0, z.shape[1])
        gap = (gap + gap.T) * 0.5
        return Step(eta.T, z.T, self.request.steps, multiplier, gap, math.sqrt(square), energy, math.sqrt(residual))

    def chord(self, inverse: Any) -> tuple[Step, int, float] | None:
        """Steps with an earlier `inverse`, all in one kernel: the last step, their number and the last gain."""
        if not isinstance(inverse, FactoredInverse) or worth_sharing(4 * PASS * self.x.size):
            return None
        request, z, eta = self.request, np.empty_like(self.x), np.empty_like(self.x)
        multiplier, gap = request.multiplier.copy(), np.empty(request.multiplier.shape)
        square, energy, residual, taken, contraction = loops.chord(
            self.x, self.gradient, multiplier, self.steps, self.alpha, z, eta, gap, inverse.factor.T, request.slack
        )
        step = Step(eta.T, z.T, request.steps, multiplier, gap, math.sqrt(square), energy, math.sqrt(residual))
        return step, int(taken), contraction
