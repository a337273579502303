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
_RULES, _STATE = kernel.RULES.names or (), kernel.STATE.names or ()


class Bursts:
    def __init__(self, loose: LooseSteps) -> None:
        self._alpha, self._by_rows = loose.alpha, loose.by_rows
        #: The last step that was returned, and the kernel's arrays. It goes on from those, so that a run takes the
        #: same steps however often the loop looks at it.
        self._last: tuple[Step, Any, kernel.Sides, kernel.Room] | None = None

    def _set_out(
        self, x: Array, now: Descent, secants: CompiledSecants, rows: int
    ) -> tuple[Any, kernel.Sides, kernel.Room]:
        (n, p), step = x.shape, now.step
        sides = kernel.Sides(
            *(np.empty((2, p, n), np.float32) for _ in range(3)), *(np.empty((2, p, q)) for q in (p, p, 1))
        )
        for place, value in zip(
            sides, (x, step.target, step.direction, step.multiplier, step.gap, step.steps), strict=True
        ):
            place[0].T[...] = value
        dual, scratch, mixing = work_arrays(n, p, np.float32)
        room = kernel.Room(
            *secants.arrays,
            gradient=np.empty((p, n), np.float32),
            relative_steps=np.empty((1, p)),
            polar=np.empty((3 * p, p)),
            mixing=mixing,
            dual=dual,
            scratch=scratch,
            scores=np.empty((p, rows)),
            single_scores=np.empty((p, rows), np.float32),
            shares=np.array(now.shares, dtype=float)[:, None],
        )
        state = np.zeros(1, kernel.STATE)[0]
        state["square"], state["energy"], state["residual"] = step.norm**2, step.energy, step.residual
        return state, sides, room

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
        """The last point, each step's objective and residual, and the evaluations of cost and dual. Updates `now`."""
        (data, is_gram), work = matrix, matrix[0].size * x.shape[1]
        last, self._last = self._last if self._last and self._last[0] is now.step else None, None
        state, sides, room = last[1:] if last else self._set_out(x, now, secants, len(data))
        state["scale"], state["envelope"], state["evaluations"], state["trials"] = now.scale, now.envelope, 0, 0
        state["stretch"], state["newest"], state["pairs"] = secants.stretch, secants.newest, secants.count
        own = {"floor": floor, "noise": noise, "unit": secants.unit(now.step), "overstep": OVERSTEP}
        own |= {"by_rows": self._by_rows, "pauses": worth_sharing(work)}
        rules = np.array([tuple(own[name] if name in own else getattr(now, name) for name in _RULES)], kernel.RULES)[0]
        history, taken = np.empty((min(most, 1 + _WORK_PER_CALL // work), 2)), 0
        while not taken or state["waiting"]:
            taken += kernel.burst(rules, state, sides, room, self._alpha, data, is_gram, history[taken:])
            if state["waiting"]:
                state["cost"] = _evaluate(sides.x[1 - state["side"]], data, is_gram, room.gradient)
            elif not taken:
                return None
        end = dict(zip(_STATE, state.item(), strict=True))
        now.scale, now.envelope = end["scale"], end["envelope"]
        secants.stretch, secants.newest, secants.count = end["stretch"], end["newest"], end["pairs"]
        x, target, direction, multiplier, gap, steps = (each[end["side"]].T.astype(float) for each in sides)
        now.step = Step(
            direction, target, steps, multiplier, gap, math.sqrt(end["square"]), end["energy"], end["residual"]
        )
        self._last = now.step, state, sides, room
        return x, history[:taken], end["trials"], end["evaluations"]


def _evaluate(x: Array, data: Array, is_gram: bool, gradient: Array) -> float:
    """As the kernel does, with products that threads can share."""
    scores = x.T if is_gram else products.forward(data, x.T)
    products.adjoint_into(data, -2 * scores, gradient)
    return float(np.einsum("ij,ij", gradient, x, dtype=float)) / 2 if is_gram else -inner(scores, scores)
