"""Descent on the forward-backward envelope, which ignores a retraction's fill-in of the zeros."""

from typing import NamedTuple

import numpy as np

import riemprox as rp

from .cheaper_costs import CheaperCosts
from .corrections import SHARES, Corrections

#: The envelope is second order in the subproblem's gap, so an inexact solve will do.
_SLACK = 0.22
#: Steps recover slowly after a success. A failure cuts them by the line search's length, within a limit.
_RECOVERY, _DEEPEST_CUT = 1.05, 0.1
#: Steps that were cut to this share only seem to descend, within rounding. So they do with a wrong gradient.
_SHORTEST = 1e-9
#: Where values drown in rounding, a step's energy may grow by no more than this.
_RUNAWAY = 100
#: The gradient's norm changes slowly, so the estimate's unit is renewed only this often.
_UNIT_EVERY = 4


class _Trial(NamedTuple):
    """A point, its proximal step, and the subproblem's optimal value: the envelope."""

    point: rp.Point
    step: rp.Step
    envelope: float


class EnvelopeDescent:
    """Accepts or rejects corrected steps, and falls back on a line search."""

    def __init__(self, run: rp.Run, start: rp.Point, costs: CheaperCosts, corrections: Corrections) -> None:
        self.run, self.costs, self.corrections = run, costs, corrections
        self._reports = 0
        #: The step from which a kernel has already tried every share of the correction.
        self._stuck_at: rp.Step | None = None
        #: The objective and the estimate of the steps that the last burst took before its last.
        self.passed: list[list[float]] = []
        #: The share of the weight's step lengths in use, and the objective that no step may exceed.
        self.scale, self.ceiling = 1.0, start.objective
        self.slack = _SLACK
        self.now = self._trial(start)
        #: Turns a residual into a relative stationarity.
        self.unit = run.estimate(start, 1.0)

    @property
    def estimate(self) -> float:
        return self.unit * self.now.step.residual

    def _trial(self, point: rp.Point) -> _Trial:
        return _Trial(point, *self.run.envelope_step(point, self.scale, self.slack))

    def burst(self) -> bool:
        """As many corrected steps as one kernel can take before anything else is due. False if none."""
        run, corrections, (point, step, envelope) = self.run, self.corrections, self.now
        (most, level), (also_most, also_level) = corrections.secant_phase(), self.costs.undisturbed
        until, self.passed = max(run.tol, level, also_level), []
        if run.kernels != "compiled" or step is self._stuck_at or not self.estimate > until > 0:
            return False
        state = rp.Descent(
            step,
            envelope,
            self.scale,
            _RECOVERY,
            self.slack,
            corrections.radius,
            self.ceiling,
            _RUNAWAY,
            until / self.unit,
            SHARES,
        )
        start = point if point.smooth is self.costs.current else run.at(point.x, self.costs.current)
        found = run.corrected_steps(start, state, corrections.secants, min(most, also_most))
        # The kernel empties `shares` if it has tried them all from the step that it ends at.
        self._stuck_at = None if state.shares else state.step
        if not found:
            return False
        self.now, self.scale = _Trial(found[0], state.step, state.envelope), state.scale
        self.passed = (found[1][:-1] * [1.0, self.unit]).tolist()
        corrections.count(len(found[1]))
        return True

    def corrected_step(self) -> bool:
        """Move by the proximal step plus a share of a correction. False if no share will do."""
        point, step, _ = self.now
        if step is self._stuck_at:
            self._stuck_at = None
            self.corrections.count(1)
            return False
        correction, lengths = self.corrections.propose(point, step, self.estimate, self.costs.for_hessian)
        for length in lengths:
            if found := self._accepted(self._candidate(correction, length), corrected=length > 0):
                break
        self.corrections.judge(whole=found is not None and length == lengths[0])
        if found:
            self.corrections.secants.learn(point.x, found.point.x, step, found.step)
            self.now, self.scale = found, min(_RECOVERY * self.scale, 1.0)
        return found is not None

    def _candidate(self, correction: rp.Array, length: float) -> rp.Point:
        run, (point, step, _) = self.run, self.now
        target = step.target + (correction if length == 1 else length * correction)
        if run.penalty.constrains or (run.penalty.entrywise and run.penalty.homogeneous):
            # The correction knows of no kink or bound at zero, so an entry that it would carry across stops there.
            target = np.where(target * step.target > 0, target, 0.0)
        return run.at(run.geometry.nearest(target, point.x), self.costs.current)

    def _accepted(self, candidate: rp.Point, *, corrected: bool) -> _Trial | None:
        now, noise = self.now, candidate.noise
        if not candidate.objective <= self.ceiling + noise:
            return None
        trial, noise = self._trial(candidate), max(now.point.noise, noise)
        if not abs(fall := now.envelope - trial.envelope) <= noise:
            return trial if fall > 0 else None
        # Where values drown in rounding, the slopes at the two ends still show a correction that went too far.
        slopes = (now.step.direction + trial.step.direction) / trial.step.steps
        uphill = corrected and self.run.geometry.inner(slopes, candidate.x - now.point.x) < 0
        return None if uphill or trial.step.energy > _RUNAWAY * now.step.energy else trial

    def safe_step(self) -> bool:
        """A ManPG step. False if even that, in full precision, makes no progress."""
        run, costs = self.run, self.costs
        base = run.at(self.now.point.x, costs.all_rows)
        safe, length = run.line_search(base, run.step(base, self.scale))
        if length * self.scale < _SHORTEST and not costs.refine(self.estimate, stuck=True):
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
        return rp.Iterate(point, self.estimate, None, self.passed)
