"""The Stiefel geometry, the l1 penalty and their subproblem, on the kernels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array, Steps
from ..._kernels import loops
from ..._kernels.layout import rows, varies_by_row
from ..._kernels.threads import PASS, by_rows, shared
from ...geometry import StiefelGeometry
from ...penalties import L1
from ..dual import FusingPenalty
from ..step import Step, StepRequest
from .secants import CompiledSecants

#: With more columns, BLAS on each column's own support beats the kernel on all rows.
_MOST_COLUMNS_BLOCKED = 24
#: And with more than this, it is the quicker at mixing columns.
_MOST_COLUMNS_MIXED = 16


def _spread(values: Steps, p: int, columns: int) -> Array:
    out = np.empty((p, columns))
    out.T[...] = values
    return out


class CompiledStiefel(StiefelGeometry):
    def __init__(self, manifold: Any) -> None:
        super().__init__(manifold)
        size = math.prod(self.shape)
        self._dot, self._add_multiple = by_rows(loops.dot, size), by_rows(loops.add_multiple, size)

    def inner(self, a: Array, b: Array) -> float:
        try:
            return self._dot(a.T, b.T)
        except TypeError:  # columns that are not contiguous: too rare to test for first
            return self._dot(rows(a), rows(b))

    def add_multiple(self, total: Array, factor: float, vector: Array) -> None:
        if total.flags.f_contiguous:
            self._add_multiple(total.T, factor, rows(vector))
        else:
            super().add_multiple(total, factor, vector)

    def secants(self, memory: int) -> CompiledSecants:
        return CompiledSecants(memory, self.shape)

    def cross(self, a: Array, b: Array) -> Array:
        out = np.zeros((a.shape[1], b.shape[1]))
        loops.add_cross(rows(a), rows(b), out, 0, len(a))
        return out

    def normal(self, x: Array, multiplier: Array) -> Array:
        if x.shape[1] > _MOST_COLUMNS_MIXED:
            return super().normal(x, multiplier)
        out = np.zeros(x.shape[::-1])
        loops.add_mix(rows(multiplier), rows(x), out, 0, len(x))
        return out.T

    def nearest(self, v: Array, near: Array) -> Array:
        n, p = v.shape
        out, work = np.empty((p, n)), np.empty((4 * p, p))
        return out.T if loops.polar(rows(v), work[p:], work[:p], out) else super().nearest(v, near)

    def curvature_bound(self, x: Array, multiplier: Array, floor: float) -> Steps:
        out = np.empty((1, len(multiplier)))
        loops.curvature_bound(rows(multiplier), floor, out)
        return out

    def _blocks(self, x: Array, scaling: Array) -> Array:
        p = x.shape[1]
        if p > _MOST_COLUMNS_BLOCKED:
            return super()._blocks(x, scaling)
        out = np.zeros((p * p, p))
        loops.add_blocks(rows(x), rows(scaling), np.empty((2 * p, 256)), out)
        return out.reshape(p, p, p)


@dataclass(frozen=True, eq=False)
class CompiledL1(L1, FusingPenalty):
    shape: tuple[int, ...]

    @cached_property
    def _compact(self) -> Array:
        return self._full if varies_by_row(self.alpha) else _spread(self.alpha, self.shape[1], 1)

    @cached_property
    def _full(self) -> Array:
        return _spread(self.alpha, self.shape[1], self.shape[0])

    def value(self, x: Array) -> float:
        return by_rows(loops.l1_norm, x.size)(rows(x), self._compact)

    def fused_dual(self, request: StepRequest) -> "FusedDual":
        alpha = self._full if varies_by_row(request.steps) else self._compact
        return FusedDual(request, alpha)


class FusedDual:
    """Evaluates the tangent subproblem at a multiplier, as `TangentDual.evaluate` does."""

    def __init__(self, request: StepRequest, alpha: Array) -> None:
        self.request, self.alpha = request, alpha
        self.x, self.gradient = rows(request.x), rows(request.gradient)
        self.steps = _spread(request.steps, *alpha.shape)
        self._cost = 4 * PASS * self.x.size

    def __call__(self, multiplier: Array) -> Step:
        z, eta = np.empty_like(self.x), np.empty_like(self.x)
        arrays = self.x, self.gradient, np.ascontiguousarray(multiplier), self.steps, self.alpha, z, eta

        def work(start: int, stop: int) -> tuple[Any, ...]:
            gap = np.zeros(multiplier.shape)
            return gap, *loops.shrink(*arrays, gap, start, stop)

        parts: Any = zip(*shared(work, z.shape[1], self._cost), strict=True)
        gap, *sums = (sum(others, first) for first, *others in parts)
        return self._step(z, eta, multiplier, (gap + gap.T) * 0.5, *sums)

    def _step(self, z: Array, eta: Array, multiplier: Array, gap: Array, *sums: float) -> Step:
        square, energy, residual, _ = sums
        return Step(eta.T, z.T, self.request.steps, multiplier, gap, math.sqrt(square), energy, math.sqrt(residual))
