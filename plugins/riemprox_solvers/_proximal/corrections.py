"""Corrections to a proximal step, within the support that it found."""

import math
from functools import partial
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth

#: Iterations after which a problem counts as ill-conditioned, and Newton steps begin at any accuracy.
_PATIENCE = 300
#: The kernels take a quasi-Newton step in less time than a Hessian product takes here, so they get longer.
_COMPILED_PATIENCE = 1000
#: A cost with a curvature of its own is more often that, and may have a preconditioner.
_CURVED_PATIENCE = 120
#: Iterations to wait after a Newton step that was cut. They double, since the support is still moving, up to a share
#: of those so far.
_FIRST_PAUSE, _LONGEST_PAUSE = 8, 0.15
#: Newton waits for the support to settle, but for no more than this many iterations.
_SETTLING = 5
#: Entries below this share of the step are a retraction's fill-in, and not part of the support.
_FILL_IN = 1e-3
#: The loosest Newton solve, and the share of `tol` beyond which more accuracy is wasted.
_LOOSEST, _ENOUGH = 0.1, 0.3
#: The shares of a correction to try. A Newton step cost more to find, so it gets one more.
SECANT_SHARES, _NEWTON_SHARES = (1, 1 / 4, 0), (1, 1 / 4, 1 / 16, 0)


class Corrections:
    """Proposes an L-BFGS correction, or a Newton one when that is due."""

    def __init__(self, run: rp.Run, memory: int, radius: float, newton_below: float, max_cg: int) -> None:
        self.run, self.secants = run, run.geometry.secants(memory)
        self.radius, self._newton_below, self._max_cg = radius, newton_below, max_cg
        patience = _COMPILED_PATIENCE if run.kernels == "compiled" else _PATIENCE
        self._patience = patience if run.smooth.concave else _CURVED_PATIENCE
        self._iteration, self._pause, self._next_pause, self._newton = 0, 0, _FIRST_PAUSE, False

    def _newton_is_due(self, point: rp.Point, step: rp.Step, estimate: float) -> bool:
        self._iteration, self._pause = self._iteration + 1, self._pause - 1
        if self._pause >= 0 or not (estimate < self._newton_below or self._iteration > self._patience):
            return False
        return self._pause < -_SETTLING or np.array_equal(step.target != 0, np.abs(point.x) > _FILL_IN * step.norm)

    def secant_phase(self) -> tuple[int, float]:
        """For how many iterations, and down to what stationarity, no Newton step will be due."""
        if self._pause > 0:
            return self._pause, 0.0
        return self._patience - self._iteration, self._newton_below

    def skip(self, iterations: int) -> None:
        self._iteration, self._pause = self._iteration + iterations, self._pause - iterations

    def propose(self, point: rp.Point, step: rp.Step, estimate: float, cost: Smooth) -> tuple[rp.Array, list[float]]:
        """A correction, and the lengths at which to try it."""
        run, self._newton = self.run, self._newton_is_due(point, step, estimate)
        radius = self.radius * max(run.geometry.norm(point.x), step.norm)
        if self._newton:
            forcing = max(min(_LOOSEST, math.sqrt(estimate)), _ENOUGH * run.tol / (estimate or 1.0))
            correction = newton_correction(run, point, step, cost, forcing, radius, self._max_cg)
        else:
            correction = self.secants.correction(step)
        longest = min(1.0, radius / (run.geometry.norm(correction) or 1.0))
        return correction, [longest * share for share in (_NEWTON_SHARES if self._newton else SECANT_SHARES)]

    def judge(self, *, whole: bool) -> None:
        """Learn whether the last proposal was accepted at its first length."""
        if self._newton and whole:
            self._pause, self._next_pause = 0, _FIRST_PAUSE
        elif self._newton:
            longest = max(_FIRST_PAUSE, int(_LONGEST_PAUSE * self._iteration))
            self._pause, self._next_pause = self._next_pause, min(2 * self._next_pause, longest)


def newton_correction(
    run: rp.Run, point: rp.Point, step: rp.Step, cost: Smooth, forcing: float, radius: float, max_iter: int
) -> rp.Array:
    """Truncated conjugate gradients on the Lagrangian, over tangent vectors with the step's support."""
    geometry, x, residual = run.geometry, point.x, step.direction / step.steps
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
        geometry.add_multiple(correction, min(length, room), direction)
        if length >= room:
            break
    return correction
