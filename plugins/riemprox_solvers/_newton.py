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
        search = _Search(run, self)
        costs = search.costs
        while search.corrected_step() or search.safe_step():
            estimate = search.estimate
            review = costs.due() or (costs.cost is not costs.whole and estimate <= run.tol)
            if (estimate > run.tol and costs.refine(estimate)) or review:
                search.evaluate_again()
                if review:
                    costs.screen(search.now.point, search.now.step)
            yield search.report()
            if estimate <= run.tol and costs.refine(estimate):
                search.evaluate_again()


class _Search:
    """One run of `NewtonCG`."""

    def __init__(self, run: rp.Run, options: NewtonCG) -> None:
        self.run, self.options, self.secants = run, options, run.geometry.secants(options.memory)
        self.costs = Evaluation(run, single=options.single_precision, screening=options.screening)
        self.scale, self.slack, self.ceiling = 1.0, _SLACK, run.start.objective
        self.now, self.best = self._trial(run.start), run.start
        #: Turns a residual into a relative stationarity.
        self.unit = run.estimate(run.start, 1.0)
        #: Iterations so far, until Newton may be tried again, and to wait after its next failure.
        self.iteration, self.pause, self.next_pause = 0, 0, 2

    @property
    def estimate(self) -> float:
        return self.unit * self.now.step.residual

    def _trial(self, point: rp.Point) -> _Trial:
        run = self.run
        step = run.step(point, self.scale, slack=self.slack)
        linear = run.geometry.inner(point.gradient, step.direction) - float(np.vdot(step.multiplier, step.gap))
        return _Trial(point, step, point.cost + linear + step.energy / 2 + run.penalty.value(step.target))

    def _newton_is_due(self) -> bool:
        point, step, _ = self.now
        self.iteration, self.pause = self.iteration + 1, self.pause - 1
        if self.pause >= 0 or not (self.estimate < self.options.newton_below or self.iteration > _PATIENCE):
            return False
        return self.pause < -5 or np.array_equal(step.target != 0, np.abs(point.x) > 1e-3 * step.norm)

    def corrected_step(self) -> bool:
        """Move by the proximal step plus a share of a correction. False if no share will do."""
        run, (point, step, _), newton = self.run, self.now, self._newton_is_due()
        radius = self.options.radius * max(run.geometry.norm(point.x), step.norm)
        if newton:
            forcing = max(min(0.1, math.sqrt(self.estimate)), 0.3 * run.tol / (self.estimate or 1.0))
            correction = newton_correction(run, point, step, self.costs.hessian, forcing, radius, self.options.max_cg)
        else:
            correction = self.secants.correction(step)
        share = min(1.0, radius / (run.geometry.norm(correction) or 1.0))
        for length in (share, share / 4, share / 16, 0.0) if newton else (share, share / 4, 0.0):
            if found := self._accepted(self._candidate(correction, length)):
                break
        if newton:
            whole = found and length == share
            self.pause, self.next_pause = (0, 2) if whole else (self.next_pause, min(2 * self.next_pause, 50))
        if found:
            self.secants.learn(point.x, found.point.x, step, found.step)
            self.now, self.scale = found, min(1.05 * self.scale, 1.0)
        return found is not None

    def _candidate(self, correction: rp.Array, length: float) -> rp.Point:
        run, (point, step, _) = self.run, self.now
        target = step.target + (correction if length == 1 else length * correction)
        if run.penalty.constrains:
            target = np.where(target * step.target > 0, target, 0.0)
        return run.at(run.geometry.nearest(target, point.x), self.costs.cost)

    def _accepted(self, candidate: rp.Point) -> _Trial | None:
        now, noise = self.now, candidate.noise
        if not candidate.objective <= self.ceiling + noise:
            return None
        trial, noise = self._trial(candidate), max(now.point.noise, noise)
        # Where values drown in rounding, the residual must not run away.
        calm = now.envelope - trial.envelope > noise or trial.step.energy <= 100 * now.step.energy
        return trial if trial.envelope <= now.envelope + noise and calm else None

    def safe_step(self) -> bool:
        """A ManPG step from the best point. False if even that, in full precision, makes no progress."""
        run, costs, (point, step, _) = self.run, self.costs, self.now
        refined = costs.refine(self.estimate, stuck=self.estimate < 1e-4)
        base = run.at(self.best.x if self.best.objective < point.objective - point.noise else point.x, costs.whole)
        safe, length = run.line_search(base, run.step(base, self.scale))
        if length == 0 and not (refined or costs.refine(self.estimate, stuck=True)):
            return False
        self.secants.forget()
        costs.cost, self.scale, self.slack = costs.whole, self.scale * max(length, 0.1) * 0.8, self.slack / 2
        self.ceiling = min(self.ceiling, safe.objective + 1e3 * step.energy)
        self.now = self._trial(safe if safe.smooth is costs.whole else run.at(safe.x, costs.whole))
        return True

    def evaluate_again(self) -> None:
        """Bring the current point up to the whole cost, in its present precision."""
        if self.now.point.smooth is not self.costs.whole:
            self.now = self._trial(self.run.at(self.now.point.x, self.costs.whole))

    def report(self) -> rp.Iterate:
        point = self.now.point
        if point.smooth is self.costs.whole:
            self.unit = self.run.estimate(point, 1.0)
        self.best = point if point.objective < self.best.objective else self.best
        return rp.Iterate(point, self.estimate)
