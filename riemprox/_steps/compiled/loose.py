"""Loose steps by one kernel, for l1 with a weight for each column and for l21."""

import math
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._kernels.layout import rows
from ..._kernels.loose import WORK_ROWS, loose_step
from ..step import Step


def work_arrays(n: int, p: int, dtype: Any) -> tuple[Array, Array, Array]:
    """The last three arguments of `loose_step`."""
    return np.zeros((WORK_ROWS, p * p)), np.empty((2 * p, n), dtype), np.empty((p, p), dtype)


class LooseSteps:
    def __init__(self, shape: tuple[int, ...], alpha: float | Array, *, by_rows: bool) -> None:
        n, p = shape
        self.alpha, self.by_rows = np.full((1, p), alpha).T.copy(), by_rows
        self._work = work_arrays(n, p, float)

    def __call__(
        self, x: Array, gradient: Array, multiplier: Array, weight: tuple[float, float], scale: float, slack: float
    ) -> tuple[Step, float, int] | None:
        """The step, the subproblem's value and the dual's evaluations. `weight` is a floor and an offset."""
        x, multiplier, steps = rows(x), multiplier.copy(), np.empty((len(multiplier), 1))
        z, eta, gap = np.empty(x.shape), np.empty(x.shape), np.empty(multiplier.shape)
        square, energy, residual, value, count = loose_step(
            x,
            rows(gradient),
            self.alpha,
            self.by_rows,
            *weight,
            scale,
            slack,
            multiplier,
            steps,
            z,
            eta,
            gap,
            *self._work,
        )
        if count < 0:
            return None
        return (
            Step(eta.T, z.T, steps.T, multiplier, gap, math.sqrt(square), energy, math.sqrt(residual)),
            value,
            int(count),
        )
