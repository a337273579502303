"""Gauss-Newton steps on `f(x) + g(c(x))`, where `g` is a sum of losses of magnitudes.

At a point x, with the smoothed penalty's gradient y and Hessian W (`reweighting.py`) and the derivative J of c:

    (Hess f + J'WJ + damping D) d = -(grad f + J'y),    over tangent d                                  (`system.py`)

where D is the weight. The length along d halves until the smoothed objective falls, or doubles while that falls far
more than the model promised. The damping falls after a whole step, and rises after a shortened one.

Three figures steer it, all in the objective's units:

    fall    what the model promises for the step
    left    what may still be gained at this smoothing: the share of the fall that the model mispredicted
    gap     what the smoothing itself costs; zero for a loss with no kink

Once `left` is below `gap`, the smoothing is cut: it is multiplied by the root of `left / gap`.
`y + W J d` balances the cost's gradient, and is the multiplier that the check gets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, Jacobian, LinearSystem, norm

from .reweighting import Losses, Reweighted
from .system import Solution, Systems

#: The first damping, as a share of the first system's diagonal. It is for singular systems, and holds no step back.
_FIRST_DAMPING = 1e-4
#: The damping falls or rises by this factor.
_DAMPING_FACTOR = 5.0
#: After a shortened step, the damping is at least this share of the model's curvature, however far it had fallen.
_LEAST_RISE = 0.01
#: A cut leaves at least this share of the smoothing. After a deeper one, a step crosses too many kinks.
_DEEPEST_CUT = 0.01
#: A cut leaves at most this share, or cuts would dwindle as `left` nears the gap.
_LEAST_CUT = 0.7
#: A gap is a first-order error, so it counts this many times: thrice what the check asks.
_GAP_WEIGHT = 30
#: The smoothing is not cut while its error is this many times smaller than the step's.
_AHEAD = 10
#: A step leaves about a hundredth of its fall, so one whose fall is within so many times `tol^2` may be the last.
_LAST_FALL = 50
#: With no kinks and a nonlinear c, the estimate counts this many times, which buys a step or two more. Further from
#: the minimum, a symmetry of c looks to the check like a slope of the error's square, and costs it far more products.
_MARGIN = 100
#: Below this error, its square is rounding, and no margin is needed.
_SQUARE_IS_ROUNDING = 1e-7
#: With a gain of this many times the promise, a parabola through it is lower at twice the length than at one.
_STRAIGHT = 1.6
#: A change is more than rounding if it is this many times the noise.
_CLEARLY = 10


class _Trial(NamedTuple):
    point: rp.Point
    jacobian: Jacobian
    penalty: Reweighted

    @property
    def level(self) -> float:
        """The smoothed objective."""
        return self.point.cost + self.penalty.value


class Descent:
    def __init__(self, run: rp.Run, max_cg: int) -> None:
        assert run.weight
        start = run.start
        jacobian = run.jacobian(start.x)
        self._run = run
        self._losses = Losses(run.split.outer, jacobian.here.value)
        self._weight = run.weight.diagonal(run, start)
        self._systems = Systems(run, max_cg, jacobian)
        #: An objective that has fallen to this is all rounding, and its errors count relative to this.
        self._least_size = EPSILON * _size(start) / (run.tol or 1.0) or 1e-300
        typical_loss = (abs(start.objective - start.cost) or _size(start) or 1.0) / self._losses.groups
        self._smoothing = float(run.resumed.get("smoothing", typical_loss))
        #: At each residual over its smoothed magnitude, after the next step. `reweighting.py` calls it u.
        self._guess = run.resumed.get("guess", np.zeros(jacobian.shape))
        #: Zero until the first system sets it.
        self._damping = float(run.resumed.get("damping", 0.0))
        self._now = self._trial(start, jacobian)

    def iterates(self, *, until_concave: bool) -> Iterator[rp.Iterate]:
        """They end when neither a step nor less smoothing can gain, or if asked where the model has no minimum."""
        while True:
            size = _size(self._now.point) + self._least_size
            step, dual = self._propose(size)
            if until_concave and step.is_concave:
                return
            length, gain = self._move(step)
            point = self._now.point
            gap = self._now.penalty.gap
            noise = self._noise(point)
            if not length and (step.fall > gap or gap <= noise):  # otherwise, less smoothing may allow a step
                return
            self._damp(step, length)

            left = _left_to_gain(step, length, gain, noise)
            smoothing_error = _GAP_WEIGHT * gap / size
            step_error = math.sqrt(2 * left / size)
            if left < gap and smoothing_error > step_error / _AHEAD and gap > noise:
                self._smoothing *= min(max(math.sqrt(left / gap), _DEEPEST_CUT), _LEAST_CUT)
                self._now = self._trial(point, self._now.jacobian)

            estimate = self._estimate(max(step_error, smoothing_error), step, has_kinks=bool(gap))
            state = {"smoothing": self._smoothing, "damping": self._damping, "guess": self._guess}
            yield rp.Iterate(point, estimate, state, dual=dual)
            if max(step.fall, gap) <= EPSILON * point.noise:
                return

    def _estimate(self, error: float, step: Solution, *, has_kinks: bool) -> float:
        """The stationarity to report for this relative error. Once that is within `tol`, the check runs."""
        is_exact_fit = self._run.smooth.vanishes and _size(self._now.point) <= self._least_size
        if is_exact_fit:  # further steps only follow rounding
            return 0.0
        if not (has_kinks or self._run.split.inner.linear) and error > _SQUARE_IS_ROUNDING:
            error *= _MARGIN
        if error <= self._run.tol < step.imbalance:  # the check would refuse the multiplier
            error = step.imbalance
        return min(error, 1.0)

    def _noise(self, point: rp.Point) -> float:
        """The objective's rounding, with that of the terms inside `c`, which an offset makes far larger."""
        return point.noise + EPSILON * norm(self._systems.slopes * point.x)

    def _trial(self, point: rp.Point, jacobian: Jacobian) -> _Trial:
        with np.errstate(all="ignore"):
            return _Trial(point, jacobian, Reweighted(self._losses, jacobian.here.value, self._smoothing))

    def _propose(self, size: float) -> tuple[Solution, rp.Array]:
        """The step, and the multiplier after it. It also moves the guess on, and sets the first damping."""
        run = self._run
        point, jacobian, penalty = self._now
        penalty.reweight(self._guess)
        if not self._damping:
            diagonal = jacobian.column_squares(np.sqrt(penalty.weights))
            self._damping = _FIRST_DAMPING * float(np.mean(diagonal / self._weight)) or 1.0
        gradient = run.geometry.project(point.x, point.gradient + jacobian.pull(penalty.gradient))
        damping = self._damping * self._weight
        scaling = damping
        if not run.smooth.vanishes:  # for the subproblem, a diagonal stands in for the cost's Hessian
            scaling = damping + run.curvatures(point)
        system = LinearSystem(run, jacobian, scaling, penalty.hessian, weights=penalty.weights)
        last_fall = -math.inf  # no step is the last while the smoothing costs more than `tol`
        if _GAP_WEIGHT * penalty.gap <= run.tol * size:
            last_fall = _LAST_FALL * run.tol**2 * size
        step = self._systems.solve(system, point, damping, gradient, last_fall)
        self._guess = penalty.next_guess(step.moved)
        return step, penalty.gradient + penalty.weighted(step.moved)

    def _move(self, step: Solution) -> tuple[float, float]:
        """Returns the length, or zero if none will do, and what the smoothed objective has gained."""
        run = self._run
        point = self._now.point
        level = self._now.level
        noise = self._noise(point)

        def attempt(length: float) -> tuple[_Trial, float]:
            x = run.geometry.nearest(point.x + length * step.direction, point.x)
            trial = self._trial(run.at(x), run.jacobian(x))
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
