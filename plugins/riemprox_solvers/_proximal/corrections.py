"""Corrections to a proximal step, within the support that it found."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth

from .secants import Secants, Trial

#: Iterations after which a problem counts as ill-conditioned, and Newton steps begin. For a concave cost, as in sparse
#: PCA, the weight already has most of the curvature. Any other gains more from the Hessian and its preconditioner.
_CONCAVE_PATIENCE, _PATIENCE = 2000, 120
#: Iterations to wait after a Newton step that was cut, since the support is still moving. They double each time.
_FIRST_PAUSE = 8
#: The largest forcing term of a Newton system. It shrinks with the residual, for a superlinear rate.
_LARGEST_FORCING = 0.1
#: The shares of a correction to try. A Newton step cost more to find, so it gets one more.
_SHARES, _NEWTON_SHARES = (1, 1 / 4, 0), (1, 1 / 4, 1 / 16, 0)


class Corrections:
    """Proposes an L-BFGS correction, or a Newton one when that is due."""

    def __init__(self, run: rp.Run, memory: int, radius: float, newton_below: float, max_cg: int) -> None:
        self.run, self.secants = run, Secants(memory)
        self.radius, self._newton_below, self._max_cg = radius, newton_below, max_cg
        self._patience = _CONCAVE_PATIENCE if run.smooth.concave else _PATIENCE
        #: Iterations so far, the last one of the present pause, and the length of the next pause.
        self._iteration, self._paused_until, self._next_pause = 0, 0, _FIRST_PAUSE
        self._newton = False
        #: On a bounded manifold, all points are about as large.
        self._size = run.geometry.norm(run.start.x) if run.geometry.bounded else None

    def newton_is_due(self, estimate: float) -> bool:
        """Whether the next correction will be Newton's."""
        is_slow = estimate < self._newton_below or self._iteration >= self._patience
        return is_slow and self._iteration >= self._paused_until

    def propose(self, now: Trial, estimate: float, cost: Smooth) -> tuple[rp.Array, float, Sequence[float]]:
        """A correction, the longest length that the radius allows it, and the shares of that to try."""
        run = self.run
        self._newton = self.newton_is_due(estimate)
        self._iteration += 1
        radius = self.radius * max(self._size or run.geometry.norm(now.point.x), now.step.norm)
        if self._newton:
            forcing = min(_LARGEST_FORCING, math.sqrt(estimate))
            correction = newton_correction(run, now.point, now.step, cost, forcing, radius, self._max_cg)
        else:
            correction = self.secants.correction(now)
        longest = min(1.0, radius / (run.geometry.norm(correction) or 1.0))
        return correction, longest, _NEWTON_SHARES if self._newton else _SHARES

    def judge(self, *, whole: bool) -> None:
        """Learn whether the last proposal was accepted at its first length."""
        if self._newton and whole:
            self._next_pause = _FIRST_PAUSE
        elif self._newton:
            self._paused_until, self._next_pause = self._iteration + self._next_pause, 2 * self._next_pause


def newton_correction(
    run: rp.Run, point: rp.Point, step: rp.Step, cost: Smooth, forcing: float, radius: float, max_iter: int
) -> rp.Array:
    """Truncated conjugate gradients on the Lagrangian, over tangent vectors with the step's support."""
    geometry, x, residual = run.geometry, point.x, step.slope
    subgradient = geometry.normal(x, step.multiplier) - point.gradient - residual
    curvature_of_g: Any = partial(run.penalty.curvature, step.target)
    model = rp.LocalModel(
        run,
        point if cost is point.smooth else run.at(x, cost).estimated(point.cost, point.gradient),
        run.split.inner.at(x),
        subgradient,
        units=1 / step.steps,
        stiffness=None if curvature_of_g(step.target) is None else curvature_of_g,
        free=step.target != 0,
    )
    correction, goal = np.zeros_like(x), forcing**2 * step.energy
    for direction, slope, curvature in model.directions(
        residual - model.smooth_hessian(step.direction), max_iter, goal
    ):
        room = (radius - geometry.norm(correction)) / geometry.norm(direction)
        length = slope / curvature if curvature > 0 else math.inf
        correction += min(length, room) * direction
        if length >= room:
            break
    return correction
