"""Descent on the forward-backward envelope, which ignores a retraction's fill-in of the zeros."""

import riemprox as rp
from riemprox import passes

from .cheaper_costs import CheaperCosts
from .corrections import Corrections
from .secants import Move, Trial

#: The envelope is second order in the subproblem's gap, so an inexact solve will do.
_SLACK = 0.22
#: Steps recover slowly after a success. A failure cuts them by the line search's length, within a limit.
_RECOVERY, _DEEPEST_CUT = 1.05, 0.1
#: Below this share of the step lengths, any descent is rounding. A wrong gradient drives steps this short too.
_SHORTEST = 1e-9
#: Where values drown in rounding, a step's energy may grow by no more than this.
_RUNAWAY = 100
#: The gradient's norm changes slowly, so the estimate's unit is renewed only this often.
_UNIT_EVERY = 4


class EnvelopeDescent:
    """Accepts or rejects corrected steps, and falls back on a line search."""

    def __init__(self, run: rp.Run, start: rp.Point, costs: CheaperCosts, corrections: Corrections) -> None:
        self.run, self.costs, self.corrections = run, costs, corrections
        self._reports = 0
        #: The share of the weight's step lengths in use, and the objective that no step may exceed.
        self.scale, self.ceiling = 1.0, start.objective
        self.slack = _SLACK
        # A correction knows of no kink or bound at zero, so an entry that it would carry across must stop there.
        self._stops_at_zero = run.penalty.constrains or (run.penalty.entrywise and run.penalty.homogeneous)
        self.now = self._trial(costs.known(start))
        #: Turns a residual into a relative stationarity.
        self.unit = run.estimate(start, 1.0)

    @property
    def estimate(self) -> float:
        return self.unit * self.now.residual

    def _trial(self, point: rp.Point) -> Trial:
        run = self.run
        step = run.step(point, self.scale, slack=self.slack)
        # With the gap's term this is the dual value, whose error is of second order in the gap.
        linear = rp.inner(point.gradient, step.direction) - rp.inner(step.multiplier, step.gap)
        energy = step.energy
        envelope = point.cost + linear + energy / 2 + run.penalty.value(step.target)
        return Trial(point, step, energy, step.residual, envelope)

    def corrected_step(self) -> bool:
        """Move by the proximal step plus a share of a correction. False if no share will do."""
        correction, longest, shares = self.corrections.propose(self.now, self.estimate, self.costs.for_hessian)
        for share in shares:
            if self._tried(self._candidate(correction, share * longest), corrected=share > 0):
                self.corrections.judge(whole=share == 1)
                return True
        self.corrections.judge(whole=False)
        return False

    def _candidate(self, correction: rp.Array, length: float) -> rp.Point:
        now = self.now
        if length != 1:
            correction = length * correction
        if self._stops_at_zero:
            target = passes.sum_stopped_at_zero(now.step.target, correction)
        else:
            target = now.step.target + correction
        return self.costs.at(self.run.geometry.nearest(target, now.point.x))

    def _tried(self, candidate: rp.Point, *, corrected: bool) -> bool:
        """Moves to the candidate if its envelope is lower. Returns whether it did."""
        now, noise = self.now, candidate.noise
        if not candidate.objective <= self.ceiling + noise:
            return False
        trial = self._trial(candidate)
        fall, noise = now.envelope - trial.envelope, max(now.point.noise, noise)
        if not fall >= -noise:
            return False
        move = Move.between(now, trial)
        if fall <= noise:
            # Where values drown in rounding, the slopes at the two ends still show a correction that went too far.
            if corrected and move.first_rate + move.last_rate < 0:
                return False
            if trial.energy > _RUNAWAY * now.energy:
                return False
        self.corrections.secants.learn(move, now, trial)
        self.now, self.scale = trial, min(_RECOVERY * self.scale, 1.0)
        return True

    def safe_step(self) -> bool:
        """A ManPG step on all rows. If it is negligible, go over to full precision; False if that was in use."""
        run, costs = self.run, self.costs
        base = run.at(self.now.point.x, costs.all_rows)
        safe, length = run.line_search(base, run.step(base, self.scale))
        if length * self.scale < _SHORTEST and not costs.switch_to_full_precision(self.estimate, stuck=True):
            return False
        self.corrections.secants.forget()
        self.slack /= 2  # for good: the step may have failed for its inexact subproblem
        costs.current, self.scale = costs.all_rows, self.scale * max(length, _DEEPEST_CUT)
        self.now = self._trial(safe if safe.smooth is costs.all_rows else run.at(safe.x, costs.all_rows))
        return True

    def evaluate_again(self) -> None:
        """Bring the current point up to the whole cost, in its present precision."""
        if self.now.point.smooth is not self.costs.all_rows:
            self.now = self._trial(self.run.at(self.now.point.x, self.costs.all_rows))

    def report(self) -> rp.Iterate:
        point = self.now.point
        self._reports += 1
        if point.smooth is self.costs.all_rows and self._reports % _UNIT_EVERY == 1:
            self.unit = self.run.estimate(point, 1.0)
        return rp.Iterate(point, self.estimate)
