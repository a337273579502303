"""Runs the kernel that takes many corrected steps, and turns its state back into a point and a step."""

import math

import numpy as np

from ..._base.arrays import Array
from ..._kernels import burst as kernel
from ..._kernels.loose import WORK_ROWS
from ..._kernels.threads import worth_sharing
from ..step import Descent, Step
from .secants import CompiledSecants

#: Multiply-adds of the products in one call. It then lasts tens of milliseconds, which limits and Ctrl-C wait.
_WORK_PER_CALL = 100_000_000


class Bursts:
    def __init__(self, shape: tuple[int, ...], alpha: float | Array) -> None:
        self._shape, p = shape, shape[1]
        self._alpha = np.array(np.broadcast_to(alpha, (1, p)).T, order="C")
        self._work = np.empty((4 * p, p)), np.empty((WORK_ROWS, p * p))

    def __call__(
        self,
        matrix: tuple[Array, bool],
        x: Array,
        now: Descent,
        secants: CompiledSecants,
        floor: float,
        noise: float,
        most: int,
    ) -> tuple[Array, Array, int] | None:
        """The last point, each step's objective and residual, and the dual's evaluations. It updates `now`."""
        (n, p), (data, is_gram), step = self._shape, matrix, now.step
        if not secants.count or worth_sharing(data.size * p):
            return None
        large, small, steps = np.empty((9 + -(-2 // p), p, n)), np.empty((4, p, p)), np.empty((3, p, 1))
        large[0], large[1], large[2], small[0], steps[0].T[...] = (
            x.T,
            step.target.T,
            step.direction.T,
            step.multiplier,
            step.steps,
        )
        fixed = floor, now.slack, now.radius, now.ceiling, noise, now.until, now.recovery, now.runaway, secants.unit
        moving = (
            now.scale,
            now.envelope,
            step.norm**2,
            step.energy,
            0.0,
            secants.stretch,
            secants.newest,
            secants.count,
            0,
            0,
        )
        numbers, history = np.array([fixed + moving]), np.empty((min(most, _WORK_PER_CALL // (data.size * p)), 2))
        scores = np.empty((p, len(data))), self._work[0], np.empty((p, len(data)), np.float32), self._work[1]
        taken = kernel.burst(
            data, is_gram, self._alpha, large, small, steps, *secants.arrays, *scores, numbers, history
        )
        if not taken:
            return None
        now.scale, now.envelope, square, energy, residual, secants.stretch, *counters = numbers[
            0, kernel.SCALE :
        ].tolist()
        secants.newest, secants.count, evaluations, side = map(int, counters)
        x, target, direction = (each.T for each in large[3 * side : 3 * side + 3].copy())
        now.step = Step(
            direction,
            target,
            steps[side].T,
            *small[2 * side : 2 * side + 2],
            math.sqrt(square),
            energy,
            math.sqrt(residual),
        )  # type: ignore[call-arg]
        return x, history[:taken], evaluations
