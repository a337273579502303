"""Corrections to a proximal step: within the support that it found, if the penalty has one."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth

from .envelope import Move, Trial, has_support
from .secants import Secants

#: Iterations after which a problem counts as ill-conditioned, and Newton steps begin.
_PATIENCE = 120
#: For a concave cost, as in sparse PCA, the weight already has most of the curvature, so they gain less.
_CONCAVE_PATIENCE = 2000
#: Iterations to wait after a Newton step that was not taken whole: the support is still moving. They double each time.
_FIRST_PAUSE = 8
#: The largest forcing term of a Newton system. It shrinks with the residual, for a superlinear rate.
_LARGEST_FORCING = 0.1
#: The shares of a correction to try.
_SHARES = (1, 1 / 4, 0)
#: A Newton step cost more to find, so it gets one more.
_NEWTON_SHARES = (1, 1 / 4, 1 / 16, 0)


class Corrections:
    """Proposes an L-BFGS correction, or a Newton one when that is due."""

    def __init__(self, run: rp.Run, memory: int, radius: float, newton_below: float, max_cg: int) -> None:
        self._run = run
        self._has_support = has_support(run)
        self._secants = Secants(memory, run.geometry, keeps_zeros=self._has_support)
        self._radius = radius
        self._newton_below = newton_below
        self._max_cg = max_cg
        self._patience = _CONCAVE_PATIENCE if run.smooth.concave else _PATIENCE
        self._iteration = 0
        #: The last iteration of the present pause in Newton steps, and the length of the next pause.
        self._paused_until = 0
        self._next_pause = _FIRST_PAUSE
        #: Whether the last proposal was Newton's.
        self._newton = False
        #: On a bounded manifold, all points are about as large.
        self._size = run.geometry.norm(run.start.x) if run.geometry.bounded else None

    def newton_is_due(self, estimate: float) -> bool:
        """Whether the next correction will be Newton's."""
        is_slow = estimate < self._newton_below or self._iteration >= self._patience
        return self._has_support and is_slow and self._iteration >= self._paused_until

    def propose(self, now: Trial, estimate: float, cost: Smooth) -> tuple[rp.Array, float, Sequence[float]]:
        """A correction, the longest length that the radius allows it, and the shares of that to try."""
        run = self._run
        self._newton = self.newton_is_due(estimate)
        self._iteration += 1
        radius = self._radius * max(self._size or run.geometry.norm(now.point.x), now.step.norm)
        if self._newton:
            forcing = min(_LARGEST_FORCING, math.sqrt(estimate))
            correction = _newton_correction(run, now.point, now.step, cost, forcing, radius, self._max_cg)
        else:
            correction = self._secants.correction(now)
        longest = min(1.0, radius / (run.geometry.norm(correction) or 1.0))
        return correction, longest, _NEWTON_SHARES if self._newton else _SHARES

    def learn(self, move: Move | None, *, whole: bool) -> None:
        """From the move that the last proposal led to, if any, and whether that took it at its first length."""
        if move:
            self._secants.learn(move)
        if self._newton and whole:
            self._next_pause = _FIRST_PAUSE
        elif self._newton:
            self._paused_until = self._iteration + self._next_pause
            self._next_pause *= 2

    def forget(self) -> None:
        self._secants.forget()


def _newton_correction(
    run: rp.Run, point: rp.Point, step: rp.Step, cost: Smooth, forcing: float, radius: float, max_iter: int
) -> rp.Array:
    """Truncated conjugate gradients on the Lagrangian, over tangent vectors with the step's support."""
    geometry = run.geometry
    x = point.x
    subgradient = geometry.normal(x, step.multiplier) - point.gradient - step.slope
    curvature_of_g: Any = partial(run.penalty.curvature, step.target)
    if curvature_of_g(step.target) is None:
        curvature_of_g = None
    if cost is not point.smooth:
        point = run.at(x, cost).estimated(point.cost, point.gradient)
    here = run.split.inner.at(x)
    model = rp.LocalModel(run, point, here, subgradient, 1 / step.steps, curvature_of_g, free=step.target != 0)
    residual = step.slope - model.smooth_hessian(step.direction)
    correction = np.zeros_like(x)
    for direction, slope, curvature in model.directions(residual, max_iter, forcing**2 * step.energy):
        room = (radius - geometry.norm(correction)) / geometry.norm(direction)
        length = slope / curvature if curvature > 0 else math.inf
        correction += min(length, room) * direction
        if length >= room:
            break
    return correction
