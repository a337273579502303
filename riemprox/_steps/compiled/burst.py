"""Runs the kernel that takes many corrected steps, and turns its state back into a point and a step."""

import math
from typing import Any

import numpy as np

from ..._base.arrays import Array, inner
from ..._kernels import burst as kernel
from ..._kernels import products
from ..._kernels.threads import worth_sharing
from ..._linalg.secants import OVERSTEP
from ..step import Descent, Step
from .loose import LooseSteps, work_arrays
from .secants import CompiledSecants

#: Multiply-adds of the products in one call. It then lasts tens of milliseconds, which limits and Ctrl-C wait.
_WORK_PER_CALL = 500_000_000


def _record(dtype: Any, **values: Any) -> Any:
    return np.array([tuple(values[name] for name in dtype.names)], dtype)[0]


class Bursts:
    def __init__(self, loose: LooseSteps) -> None:
        self._alpha, self._by_rows = loose.alpha, loose.by_rows

    def __call__(
        self,
        matrix: tuple[Array, bool],
        x: Array,
        now: Descent,
        secants: CompiledSecants,
        floor: float,
        noise: float,
        most: int,
    ) -> tuple[Array, Array, int, int] | None:
        """The last point in float32, each step's objective and residual, and how often the cost and the dual were
        evaluated. It updates `now`.
        """
        (n, p), (data, is_gram), step = x.shape, matrix, now.step
        sides = kernel.Sides(*np.empty((3, 2, p, n), np.float32), *np.empty((2, 2, p, p)), np.empty((2, p, 1)))
        sides.x[0], sides.target[0], sides.direction[0] = x.T, step.target.T, step.direction.T
        sides.multiplier[0], sides.gap[0], sides.steps[0].T[...] = step.multiplier, step.gap, step.steps
        dual, scratch, mixing = work_arrays(n, p, np.float32)
        room = kernel.Room(
            *secants.arrays,
            gradient=np.empty((p, n), np.float32),
            relative_steps=np.empty((1, p)),
            polar=np.empty((3 * p, p)),
            mixing=mixing,
            dual=dual,
            scratch=scratch,
            scores=np.empty((p, len(data))),
            single_scores=np.empty((p, len(data)), np.float32),
            shares=np.array(now.shares, dtype=float)[:, None],
        )
        given = {name: getattr(now, name) for name in now.__slots__}
        rules = _record(kernel.RULES, **given, floor=floor, noise=noise, overstep=OVERSTEP, unit=secants.unit(step), by_rows=self._by_rows, pauses=worth_sharing(data.size * p))
        memory = {"stretch": secants.stretch, "newest": secants.newest, "pairs": secants.count}
        sizes = {"square": step.norm**2, "energy": step.energy, "residual": step.residual}
        state = _record(kernel.STATE, **given, **memory, **sizes, evaluations=0, trials=0, side=0, attempt=0, cost=0, waiting=False)
        history = np.empty((min(most, 1 + _WORK_PER_CALL // (data.size * p)), 2))
        taken = 0
        while not taken or state["waiting"]:
            taken += kernel.burst(rules, state, sides, room, self._alpha, data, is_gram, history[taken:])
            if state["waiting"]:
                state["cost"] = _evaluate(sides.x[1 - state["side"]], data, is_gram, room.gradient)
            elif not taken:
                return None
        end = dict(zip(kernel.STATE.names or (), state.item(), strict=True))
        now.scale, now.envelope = end["scale"], end["envelope"]
        secants.stretch, secants.newest, secants.count = end["stretch"], end["newest"], end["pairs"]
        last = kernel.Sides(*(each[end["side"]].T for each in sides))
        vectors = last.direction.astype(float), last.target.astype(float), last.steps, last.multiplier.T, last.gap.T
        now.step = Step(*vectors, math.sqrt(end["square"]), end["energy"], end["residual"])
        return last.x, history[:taken], end["trials"], end["evaluations"]


def _evaluate(x: Array, data: Array, is_gram: bool, gradient: Array) -> float:
    """As the kernel does, with products that threads can share."""
    scores = x.T if is_gram else products.forward(data, x.T)
    products.adjoint_into(data, -2 * scores, gradient)
    return float(np.einsum("ij,ij", gradient, x, dtype=float)) / 2 if is_gram else -inner(scores, scores)
