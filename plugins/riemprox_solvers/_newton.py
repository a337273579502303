"""Proximal steps find the support; quasi-Newton and then Newton corrections move within it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import riemprox as rp

from ._directions import newton_correction
from ._evaluation import Evaluation

#: The envelope is second order in the subproblem's gap, so a loose solve will do.
_SLACK = 0.15
#: Iterations after which a problem counts as ill-conditioned, and Newton steps begin at any accuracy.
_PATIENCE = 300


class _Trial(NamedTuple):
    """A point, its proximal step, and the subproblem's optimal value: the forward-backward envelope."""

    point: rp.Point
    step: rp.Step
    envelope: float


def _trial(run: rp.Run, point: rp.Point, scale: float, slack: float) -> _Trial:
    step = run.step(point, scale, slack=slack)
    linear = run.geometry.inner(point.gradient, step.direction) - float(np.vdot(step.multiplier, step.gap))
    return _Trial(point, step, point.cost + linear + step.energy / 2 + run.penalty.value(step.target))


@dataclass(frozen=True)
class NewtonCG(rp.Solver):
    """Proximal steps with L-BFGS corrections, and truncated Newton-CG once the support has settled.

    A correction must lower the forward-backward envelope, which ignores the dust that a retraction
    leaves in the zeros. Where none does, a ManPG step with a line search takes its place.
    """

    memory: int = rp.option(3, "Secant pairs kept.", at_least=0)
    radius: float = rp.option(0.1, "The longest correction, as a share of |x|. It keeps the basin.", above=0)
    newton_below: float = rp.option(1e-6, "The stationarity at which Newton steps may begin.", at_least=0)
    max_cg: int = rp.option(500, "Most Hessian products in one Newton step.", at_least=1)
    single_precision: bool = rp.option(True, "Use float32 products early on (compiled path).")
    screening: bool = rp.option(True, "Skip rows that are zero in every column (compiled path).")

    weights = ("multiplier",)
    needs = (rp.needs.PROX, rp.needs.PENALTY_CURVATURE)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        geometry, secants = run.geometry, run.geometry.secants(self.memory)
        costs = Evaluation(run, single=self.single_precision, screening=self.screening)
        now, scale, slack, best = _trial(run, run.start, 1.0, _SLACK), 1.0, _SLACK, run.start
        ceiling, unit = run.start.objective, run.estimate(run.start, 1.0)
        pause, penalty, iteration = 0, 2, 0
        while True:
            point, step, _ = now
            estimate, iteration, pause = unit * step.residual, iteration + 1, pause - 1
            radius = self.radius * max(geometry.norm(point.x), step.norm)
            wanted = estimate < self.newton_below or iteration > _PATIENCE
            newton = (
                wanted and pause < 0 and np.array_equal(step.target != 0, np.abs(point.x) > 1e-3 * step.norm)
            )
            newton = newton or (wanted and pause < -5)
            if newton:
                forcing = max(min(0.1, math.sqrt(estimate)), 0.3 * run.tol / (estimate or 1.0))
                correction = newton_correction(run, point, step, costs.hessian, forcing, radius, self.max_cg)
            else:
                correction = secants.correction(step)
            share = min(1.0, radius / (geometry.norm(correction) or 1.0))
            found = None
            for length in (share, share / 4, share / 16, 0.0) if newton else (share, share / 4, 0.0):
                target = step.target + (correction if length == 1 else length * correction)
                if run.penalty.constrains:
                    target = np.where(target * step.target > 0, target, 0.0)
                candidate = run.at(geometry.nearest(target, point.x), costs.cost)
                if candidate.objective <= ceiling + candidate.noise:
                    trial = _trial(run, candidate, scale, slack)
                    noise = max(point.noise, candidate.noise)
                    # Where values drown in rounding, the residual must not run away.
                    calm = now.envelope - trial.envelope > noise or trial.step.energy <= 100 * step.energy
                    if trial.envelope <= now.envelope + noise and calm:
                        found = trial
                        break
            if newton:
                pause, penalty = (0, 2) if found and length == share else (penalty, min(2 * penalty, 50))
            if found:
                secants.learn(point.x, found.point.x, step, found.step)
                scale = min(1.05 * scale, 1.0)
            else:
                refined = costs.refine(estimate, stuck=estimate < 1e-4)
                base = run.at(
                    best.x if best.objective < point.objective - point.noise else point.x, costs.whole
                )
                safe, length = run.line_search(base, run.step(base, scale))
                if length == 0 and not (refined or costs.refine(estimate, stuck=True)):
                    return
                secants.forget()
                costs.cost, scale, slack = costs.whole, scale * max(length, 0.1) * 0.8, slack / 2
                ceiling = min(ceiling, safe.objective + 1e3 * step.energy)
                found = _trial(run, safe, scale, slack)
            now, estimate = found, unit * found.step.residual
            review = costs.due() or (costs.cost is not costs.whole and estimate <= run.tol)
            if (estimate > run.tol and costs.refine(estimate)) or review:
                if now.point.smooth is not costs.whole:
                    now = _trial(run, run.at(now.point.x, costs.whole), scale, slack)
                if review:
                    costs.screen(now.point, now.step)
            if now.point.smooth is costs.whole:
                unit = run.estimate(now.point, 1.0)
            best = now.point if now.point.objective < best.objective else best
            yield rp.Iterate(now.point, unit * now.step.residual)
            if estimate <= run.tol and costs.refine(estimate):
                now = _trial(run, run.at(now.point.x, costs.whole), scale, slack)
