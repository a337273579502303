"""The forward-backward envelope, by which steps are judged. It ignores a retraction's fill-in of the zeros."""

import math
from typing import NamedTuple

import riemprox as rp
from riemprox import passes
from riemprox.costs import Smooth

from .._points import ONLY_PROJECTS

#: The envelope is second order in the subproblem's gap, so an inexact solve will do.
_SLACK = 0.22
#: Steps recover by this factor after a success.
_RECOVERY = 1.05
#: A failure cuts them by the line search's length, but to no less than this share.
_DEEPEST_CUT = 0.1
#: Below this share of the step lengths, any descent is rounding. A wrong gradient drives steps this short too.
_SHORTEST = 1e-9
#: Where values drown in rounding, a step's energy may grow by no more than this.
_RUNAWAY = 100


def has_support(run: rp.Run) -> bool:
    """Whether the penalty has a `curvature`, which says that it is smooth among the points with the same zeros."""
    return run.penalty.provides("curvature")


def stops_at_zero(run: rp.Run) -> bool:
    """Whether the penalty has a kink or a bound there, which a correction knows nothing of and must not cross."""
    penalty = run.penalty
    # Entrywise penalties that are not homogeneous may be smooth at zero, and gain little even if not.
    return has_support(run) and (penalty.constrains or (penalty.entrywise and penalty.homogeneous))


class Trial(NamedTuple):
    """A point with its proximal step."""

    point: rp.Point
    step: rp.Step
    #: The step's `energy` and `residual`, which are asked for often.
    energy: float
    residual: float
    #: The cost plus the subproblem's optimal value.
    envelope: float


class Move(NamedTuple):
    """From one trial to another, with the objective's rate of fall along it at either end."""

    before: Trial
    after: Trial
    vector: rp.Array
    first_rate: float
    last_rate: float


class Envelope:
    def __init__(self, run: rp.Run, start: rp.Point) -> None:
        self._run = run
        #: The objective that no step may exceed.
        self._ceiling = start.objective
        #: The share of the weight's step lengths that is in use.
        self._scale = 1.0
        self._slack = _SLACK
        self._stops_at_zero = stops_at_zero(run)
        # A user's penalty may be a constraint without saying so.
        self._may_be_infinite = run.penalty.constrains or not run.penalty.verified

    def trial(self, point: rp.Point, cost: Smooth | None = None) -> Trial:
        """The proximal step at a point, and the envelope there: under its own cost, or under this one."""
        run = self._run
        if cost and point.smooth is not cost:
            point = run.at(point.x, cost)
        step = run.step(point, self._scale, slack=self._slack)
        # With the gap's term this is the dual value, whose error is of second order in the gap.
        linear = rp.inner(point.gradient, step.direction) - rp.inner(step.multiplier, step.gap)
        energy = step.energy
        envelope = point.cost + linear + energy / 2 + run.penalty.value(step.target)
        return Trial(point, step, energy, step.residual, envelope)

    def under(self, cost: Smooth, now: Trial) -> Trial:
        """The same trial, evaluated again if it was not by this cost."""
        return now if now.point.smooth is cost else self.trial(now.point, cost)

    def candidate(self, now: Trial, correction: rp.Array, length: float) -> rp.Array:
        if length != 1:
            correction = length * correction
        if self._stops_at_zero:
            target = passes.sum_stopped_at_zero(now.step.target, correction)
        else:
            target = now.step.target + correction
            if self._may_be_infinite and self._run.penalty.value(target) == math.inf:
                target = self._run.penalty.prox(target, ONLY_PROJECTS)
        geometry = self._run.geometry
        # Where the proximal step itself leaves an open set, no share of the correction would bring it back.
        if geometry.keeps_signs and not geometry.contains(now.step.target):
            target = geometry.kept_inside(target, now.point.x)
        return geometry.nearest(target, now.point.x)

    def accepted(self, now: Trial, candidate: rp.Point, *, corrected: bool) -> Move | None:
        """The move to the candidate, if its envelope is lower. The step lengths then recover a little."""
        noise = candidate.noise
        if not candidate.objective <= self._ceiling + noise:
            return None
        trial = self.trial(candidate)
        fall = now.envelope - trial.envelope
        noise = max(now.point.noise, noise)
        if not fall >= -noise:
            return None
        vector = candidate.x - now.point.x
        move = Move(now, trial, vector, rp.inner(now.step.slope, vector), rp.inner(trial.step.slope, vector))
        if fall <= noise:
            # Where values drown in rounding, the slopes at the two ends still show a correction that went too far.
            if corrected and move.first_rate + move.last_rate < 0:
                return None
            if trial.energy > _RUNAWAY * now.energy:
                return None
        self._scale = min(_RECOVERY * self._scale, 1.0)
        return move

    def line_search(self, x: rp.Array, cost: Smooth) -> tuple[rp.Point, bool]:
        """ManPG's step, and whether it was negligible. Later steps are more exact, and shorter if this one was cut."""
        run = self._run
        base = run.at(x, cost)
        point, length = run.line_search(base, run.step(base, self._scale))
        is_negligible = length * self._scale < _SHORTEST
        self._scale *= max(length, _DEEPEST_CUT)
        self._slack /= 2  # for good: the correction may have failed for its inexact subproblem
        return point, is_negligible
