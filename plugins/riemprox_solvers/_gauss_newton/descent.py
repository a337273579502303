"""Gauss-Newton steps on `f(x) + g(c(x))`, where `g` is a sum of losses of magnitudes.

At a point x, with the smoothed penalty's gradient y and Hessian W (`terms.py`) and the derivative J of c:

    (Hess f + S + J'WJ + damping D) d = -(grad f + J'y),    over tangent d                              (`system.py`)

where D is the weight. S is the Hessian of `<y, c>` on the manifold. It is left out until the steps show that it is
missed, as in Fletcher and Xu (1987), "Hybrid Methods for Nonlinear Least Squares". There are two kinds of step:

    down    keeps the smoothing. The length along d halves until the smoothed objective falls, or doubles while that
            falls far more than the model promised
    along   follows the central path to less smoothing, as an interior-point method does (`path.py`)

The damping rises after a shortened step down, and otherwise falls. Three figures steer, all in the objective's units:

    fall    what the model promises for the step
    left    what may still be gained at this smoothing: as much as the model mispredicted
    gap     what the smoothing itself costs; zero for a loss with no kink

The path is that of the linearized problem, so it is followed only while `left` is below `gap`.
`y + W J d` balances the cost's gradient, and is the multiplier that the check gets.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, Jacobian, norm

from .path import path_step
from .reweighting import Losses, Reweighted
from .system import Record, Solution, System
from .terms import Guess

#: The first damping, as a share of the first system's diagonal. It only keeps singular systems solvable.
_FIRST_DAMPING = 1e-4
#: The damping falls or rises by this factor.
_DAMPING_FACTOR = 5.0
#: After a shortened step, the damping is at least this share of the model's curvature, however far it had fallen.
_LEAST_RISE = 0.01
#: A step shorter than this, or a doubled one, shows that the path is far off. A step down comes next.
_SHORT = 0.3
#: Steps down go on while each leaves only this share of the objective. They reach an exact fit sooner than the path.
_PLUNGE = 0.3
#: A gap is a first-order error, so it counts this many times: thrice what the check asks.
_GAP_WEIGHT = 30
#: The path is not followed while the smoothing's error is this many times smaller than the step's.
_AHEAD = 10
#: With no kinks and a nonlinear c, the estimate counts this many times, which buys a step or two more. Those are
#: cheaper than an early check, which would take a symmetry of c for a weak curvature and spend many products on it.
_MARGIN = 100
#: With a gain of this many times the promise, a parabola through it is lower at twice the length than at one.
_STRAIGHT = 1.6
#: A change is more than rounding if it is this many times the noise.
_CLEARLY = 10
#: The model takes in the curvature of c and of the manifold once a step errs by this share of its fall,
_BENT = 0.1
#: and that fall is within this share of the objective. Earlier, the residuals may still vanish, and that curvature too.
_SETTLED = 1e-3


class _Trial(NamedTuple):
    point: rp.Point
    jacobian: Jacobian
    penalty: Reweighted

    @property
    def level(self) -> float:
        """The smoothed objective."""
        return self.point.cost + self.penalty.value


class _Progress(NamedTuple):
    step: Solution
    #: The share of it that was taken, and what may still be gained at this smoothing.
    length: float
    left: float


class Descent:
    def __init__(self, run: rp.Run, max_cg: int) -> None:
        assert run.weight
        start = run.start
        jacobian = run.jacobian(start.x)
        self._run = run
        self._losses = Losses(run.split.outer, jacobian.here.value)
        self._weight = run.weight.shares(run, start)
        self._record = Record(run, max_cg, jacobian)
        #: An objective that has fallen to this is all rounding, and its errors count relative to this.
        self._least_size = EPSILON * _size(start) / (run.tol or 1.0) or 1e-300
        typical_loss = (abs(start.objective - start.cost) or _size(start) or 1.0) / self._losses.groups
        self._smoothing = float(run.resumed.get("smoothing", typical_loss))
        #: Zero until the first system sets it.
        self._damping = float(run.resumed.get("damping", 0.0))
        self._now = self._trial(start, jacobian)
        #: Whether the model has the curvature S.
        self._bends = bool(run.resumed.get("bends", False))
        guess = run.resumed.get("guess", np.zeros(jacobian.shape))
        self._guesses = [Guess(term.part(guess)) for term in self._losses.terms]

    def iterates(self, *, until_concave: bool) -> Iterator[rp.Iterate]:
        """They end when neither a step nor less smoothing can gain, or if asked where the model has no minimum."""
        tries_path = False
        while True:
            size_before = _size(self._now.point)
            size = size_before + self._least_size
            step, length, left = self._step(size, tries_path=tries_path)
            if until_concave and step.is_concave:
                return
            point = self._now.point
            gap = self._now.penalty.gap
            noise = self._noise(point)
            if not length and (step.fall > gap or gap <= noise or tries_path):  # or else less smoothing may help
                return

            smoothing_error = _GAP_WEIGHT * gap / size
            step_error = math.sqrt(2 * left / size)
            is_due = left < gap and smoothing_error > step_error / _AHEAD and gap > noise / _CLEARLY
            may_fit_exactly = not tries_path and _size(point) < _PLUNGE * size_before
            # After a failed step down, less smoothing is all that is left to try.
            tries_path = not length or (is_due and _SHORT <= length <= 1 and not may_fit_exactly)

            estimate = self._estimate(max(step_error, smoothing_error), step, has_kinks=bool(gap))
            guess = self._now.penalty.joined([each.u for each in self._guesses])
            state = {"smoothing": self._smoothing, "damping": self._damping, "bends": self._bends, "guess": guess}
            yield rp.Iterate(point, estimate, state, dual=step.dual)
            if max(step.fall, gap) <= EPSILON * point.noise:
                return

    def _estimate(self, error: float, step: Solution, *, has_kinks: bool) -> float:
        """The stationarity to report for this relative error. Once that is within `tol`, the check runs."""
        is_exact_fit = self._run.smooth.vanishes and _size(self._now.point) <= self._least_size
        if is_exact_fit:  # further steps only follow rounding
            return 0.0
        if not (has_kinks or self._run.split.inner.linear):
            error *= _MARGIN
        if error <= self._run.tol < step.imbalance:  # the check would refuse the multiplier
            error = step.imbalance
        return min(error, 1.0)

    def _noise(self, point: rp.Point) -> float:
        """The objective's rounding, with that of the terms inside `c`, which an offset makes far larger."""
        return point.noise + EPSILON * norm(self._record.slopes * point.x)

    def _trial(self, point: rp.Point, jacobian: Jacobian) -> _Trial:
        with np.errstate(all="ignore"):
            return _Trial(point, jacobian, Reweighted(self._losses, jacobian.here.value, self._smoothing))

    def _moved(self, point: rp.Point, direction: rp.Array) -> tuple[rp.Point, Jacobian]:
        run = self._run
        x = run.geometry.nearest(point.x + direction, point.x)
        return run.at(x), run.jacobian(x)

    def _step(self, size: float, *, tries_path: bool) -> _Progress:
        """Along the path if that can be done, and otherwise down. It also sets the first damping."""
        point, jacobian, penalty = self._now
        if not tries_path:
            self._guesses = [Guess(each.u) for each in self._guesses]
        penalty.reweight(self._guesses)
        if not self._damping:
            diagonal = jacobian.column_squares(np.sqrt(penalty.weights))
            self._damping = _FIRST_DAMPING * float(np.mean(diagonal / self._weight)) or 1.0
        damping = self._damping * self._weight
        system = System(self._run, self._record, point, jacobian, penalty, damping, bends=self._bends)
        start = self._now
        along = tries_path and self._along(system, size)
        return self._with_model_revised(start, along or self._down(system, size), size)

    def _with_model_revised(self, start: _Trial, progress: _Progress, size: float) -> _Progress:
        """Decides whether the next model bends. One that is concave with S is not reported so: S goes first."""
        step, length, _ = progress
        if self._bends:
            self._bends = not step.is_concave
            return progress._replace(step=step._replace(is_concave=False))
        if length and step.fall < _SETTLED * size:
            error = abs(self._now.point.objective - self._promised(start, step, length))
            self._bends = error > _BENT * length**2 * step.fall + _CLEARLY * self._noise(start.point)
        return progress

    def _promised(self, start: _Trial, step: Solution, length: float) -> float:
        """The objective after this share of a step, by the model but with no smoothing."""
        point, jacobian, _ = start
        cost = point.cost + length * rp.inner(point.gradient + length * step.bent / 2, step.direction)
        return cost + self._run.split.outer.value(jacobian.here.value + length * step.moved)

    def _last_fall(self, gap: float, size: float) -> float:
        """The fall below which a step may be the last, and is solved in full. While the smoothing costs more than
        `tol`, no step is.
        """
        tol = self._run.tol
        if _GAP_WEIGHT * gap > tol * size:
            return -math.inf
        return tol**2 * size

    def _along(self, system: System, size: float) -> _Progress | None:
        """A step along the path. None if the objective then exceeds its model by more than the gap."""
        point, jacobian, penalty = self._now
        smoothing = self._losses.smoothing_at(jacobian.here.value, penalty.guesses)
        found = path_step(system, penalty, smoothing, partial(self._last_fall, size=size))
        if not (found and found.length > 0):
            return None
        step, length, guesses = found
        direction = length * step.direction
        there, its_jacobian = self._moved(point, direction)
        error = there.objective - self._promised(self._now, step, length)
        if not error <= penalty.gap:
            return None
        self._guesses = guesses
        self._smoothing = self._losses.smoothing_at(its_jacobian.here.value, guesses)
        self._now = self._trial(there, its_jacobian)
        self._damping /= _DAMPING_FACTOR
        mispredicted = max(abs(error) - self._noise(there), 0.0)
        return _Progress(step, length, mispredicted + step.unsolved * abs(step.fall))

    def _down(self, system: System, size: float) -> _Progress:
        """A step that lowers the smoothed objective."""
        penalty = self._now.penalty
        step = system.solve(penalty.aim_down(), self._last_fall(penalty.gap, size))
        self._guesses = penalty.after(penalty.changes(step.moved))
        if 0 < penalty.gap <= _CLEARLY * self._noise(self._now.point):
            # Rounding keeps the point from the path's end. The multiplier can go there, and loses the smoothing's bias.
            step = step._replace(dual=system.solve(penalty.aim_along(0.0), math.inf, step).dual)
        length, gain = self._move(step)
        if penalty.gap and length < _SHORT:  # a guess that is stuck at its cone's boundary overshoots; zero never does
            self._guesses = [Guess(np.zeros_like(each.u)) for each in self._guesses]
        self._damp(step, length)
        return _Progress(step, length, _left_to_gain(step, length, gain, self._noise(self._now.point)))

    def _move(self, step: Solution) -> tuple[float, float]:
        """Returns the length, or zero if none will do, and what the smoothed objective has gained."""
        point = self._now.point
        level = self._now.level
        noise = self._noise(point)

        def attempt(length: float) -> tuple[_Trial, float]:
            trial = self._trial(*self._moved(point, length * step.direction))
            gain = level - trial.level
            if math.isnan(gain):
                gain = -math.inf
            if max(abs(gain), step.fall) <= _CLEARLY * noise:  # values cannot tell, and the model is trusted
                gain = math.inf
            return trial, gain

        found = rp.backtrack(attempt, 2 * step.fall, shrink=0.5, trials=25)
        if not found:
            return 0.0, 0.0
        self._now, length = found
        while length >= 1 and level - self._now.level > _STRAIGHT * length * step.fall + _CLEARLY * noise:
            further = attempt(2 * length)[0]
            if not further.level < self._now.level:
                break
            self._now = further
            length *= 2
        return length, level - self._now.level

    def _damp(self, step: Solution, length: float) -> None:
        """Sets the damping of the next step, after this one had this length."""
        if length >= 1:
            self._damping /= _DAMPING_FACTOR
            return
        curvature = 2 * step.fall / (rp.inner(self._weight * step.direction, step.direction) or 1.0)
        self._damping = max(_DAMPING_FACTOR * self._damping, _LEAST_RISE * curvature)


def _left_to_gain(step: Solution, length: float, gain: float, noise: float) -> float:
    """After a whole step, the share of its fall that was mispredicted or not solved for. After any other, all of it."""
    if length != 1:
        return step.fall
    mispredicted = 0.0
    if step.fall > _CLEARLY * noise:
        mispredicted = abs(gain / step.fall - 1)
    return step.fall * min(max(mispredicted, step.unsolved), 1.0)


def _size(point: rp.Point) -> float:
    """That of the objective, without any cancelling between the cost and the penalty."""
    return abs(point.cost) + abs(point.objective - point.cost)
