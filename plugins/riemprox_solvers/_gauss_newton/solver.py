"""Gauss-Newton steps on `f(x) + g(c(x))`, where `g` is a sum of losses of magnitudes.

At a point x, with the smoothed penalty's gradient y and Hessian W (`reweighting.py`) and the derivative J of c:

    (Hess f + J'WJ + damping D) d = -(grad f + J'y),    over tangent d,

where D is the weight. Armijo's search along d on the smoothed objective gives the next point. The damping falls after
a whole step, and rises after a shortened one. The smoothing falls whenever the step had less to gain than the
smoothing costs. `y + W J d` balances the cost's gradient, and is the multiplier that the check gets.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, Jacobian, LinearSystem

from .._default.hand_over import HAND_OVER, by_alm
from .reweighting import Losses, Reweighted
from .system import Systems

#: The first damping, as a share of the first system's diagonal.
_FIRST_DAMPING = 1e-4
#: It changes by this factor.
_DAMPING_FACTOR = 5.0
#: The smoothing falls to the root of the share of its cost that was left to gain, but to no less than this share,
_DEEPEST_CUT = 0.01
#: and to no more than this one.
_LEAST_CUT = 0.7
#: The cost of the smoothing is a first-order error, so it counts this many times: thrice what the check asks.
_GAP_WEIGHT = 30
#: After so many iterations in which the estimate has not fallen tenfold, the curvature of c is what holds it up.
_PATIENCE = 40
_AHEAD = 10
_POWER = 0.5
_LAST = 50
_STRAIGHT = 1.6
_JUMP = 0.01
CLEARLY = 10


@dataclass(frozen=True)
class GaussNewton(rp.Solver):
    """Damped and reweighted Gauss-Newton steps, for sums of magnitudes, norms and robust losses of any smooth `c`.

    Source: Adachi, Okuno and Takeda (2022), "Riemannian Levenberg-Marquardt Method with Global and Local Convergence
    Properties".
    """

    max_cg: int = rp.option(200, "Most products in one system.", at_least=1)
    hand_over: bool = rp.option(True, HAND_OVER)

    step_kind = "linearized"
    subproblems = ({"name": "cholesky", "patient": True},)
    weights = ("jacobian",)
    needs = (rp.needs.MAGNITUDES, rp.needs.FINITE_PENALTY)
    leaves_saddles = True
    takes_factors = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        point = yield from self._while_it_helps(run)
        if self.hand_over:
            yield from by_alm(run, point)

    def _while_it_helps(self, run: rp.Run) -> Generator[rp.Iterate, None, rp.Point]:
        """Returns the last point."""
        point = run.start
        least_estimate = math.inf
        idle = 0
        for iterate in _Descent(run, self.max_cg).iterates():
            yield iterate
            point = iterate.point
            idle += 1
            if iterate.estimate is not None and iterate.estimate < least_estimate / 10:
                least_estimate = iterate.estimate
                idle = 0
            if self.hand_over and idle == _PATIENCE:
                break
        return point


class _Trial(NamedTuple):
    point: rp.Point
    jacobian: Jacobian
    penalty: Reweighted

    @property
    def level(self) -> float:
        """The smoothed objective."""
        return self.point.cost + self.penalty.value


class _Proposal(NamedTuple):
    direction: rp.Array
    #: The fall that the model promises, and the share of it that an exact solution would add.
    fall: float
    unsolved: float
    #: The multiplier after the step, and the relative error in its balance.
    dual: rp.Array
    imbalance: float


class _Descent:
    def __init__(self, run: rp.Run, max_cg: int) -> None:
        assert run.weight
        self._run = run
        start = run.start
        jacobian = run.jacobian(start.x)
        self._losses = Losses(run.split.outer, jacobian.here.value)
        self._weight = run.weight.diagonal(run, start)
        self._systems = Systems(run, max_cg, jacobian)
        #: An objective that has fallen to this is all rounding, and its errors count relative to this.
        self._least_size = EPSILON * _size(start) / (run.tol or 1.0) or 1e-300
        of_penalty = abs(start.objective - start.cost)
        self._smoothing = float(run.resumed.get("smoothing", (of_penalty or _size(start) or 1.0) / self._losses.groups))
        self._guess = run.resumed.get("guess", np.zeros(jacobian.shape))
        self._damping = float(run.resumed.get("damping", 0.0))
        self._now = self._trial(start, jacobian)

    def iterates(self) -> Iterator[rp.Iterate]:
        """They end when neither a step nor less smoothing can gain anything."""
        while True:
            size = _size(self._now.point) + self._least_size
            step = self._propose(size)
            length, gain = self._move(step)
            point, _, penalty = self._now
            gap = penalty.gap
            if not length and (step.fall > gap or gap <= point.noise):
                return
            self._damp(step, length)
            # What is left to gain: the share of the fall that the model missed, or that its solution did.
            missed = abs(gain / step.fall - 1) if step.fall > CLEARLY * point.noise else 0.0
            left = step.fall * (min(max(missed, step.unsolved), 1.0) if length == 1 else 1.0)
            of_smoothing = _GAP_WEIGHT * gap / size
            of_step = math.sqrt(2 * left / size)
            estimate = max(of_step, of_smoothing)
            if estimate <= self._run.tol < step.imbalance:
                estimate = step.imbalance
            state = {"smoothing": self._smoothing, "damping": self._damping, "guess": self._guess}
            yield rp.Iterate(point, min(estimate, 1.0), state, dual=step.dual)
            if max(step.fall, gap) <= EPSILON * point.noise:
                return
            if left < gap and of_smoothing > of_step / _AHEAD and gap > point.noise:
                self._smoothing *= min(max((left / gap) ** _POWER, _DEEPEST_CUT), _LEAST_CUT)
                self._now = self._trial(point, self._now.jacobian)

    def _trial(self, point: rp.Point, jacobian: Jacobian) -> _Trial:
        with np.errstate(all="ignore"):
            return _Trial(point, jacobian, Reweighted(self._losses, jacobian.here.value, self._smoothing))

    def _propose(self, size: float) -> _Proposal:
        """It also moves the guess on, and sets the first damping."""
        run = self._run
        point, jacobian, penalty = self._now
        penalty.reweight(self._guess)
        if not self._damping:
            diagonal = jacobian.column_squares(np.sqrt(penalty.weights))
            self._damping = _FIRST_DAMPING * float(np.mean(diagonal / self._weight)) or 1.0
        gradient = run.geometry.project(point.x, point.gradient + jacobian.pull(penalty.gradient))
        damping = self._damping * self._weight
        # For the subproblem, a diagonal stands in for the cost's Hessian.
        scaling = damping if run.smooth.vanishes else damping + run.curvatures(point)
        system = LinearSystem(run, jacobian, scaling, penalty.hessian, weights=penalty.weights)
        # With so little smoothing, a step that has no more than this to gain is likely to be the last.
        last_fall = _LAST * run.tol**2 * size if _GAP_WEIGHT * penalty.gap <= run.tol * size else -math.inf
        direction, moved, fall, unsolved, imbalance = self._systems.solve(system, point, damping, gradient, last_fall)
        self._guess = penalty.next_guess(moved)
        return _Proposal(direction, fall, unsolved, penalty.gradient + penalty.weighted(moved), imbalance)

    def _move(self, step: _Proposal) -> tuple[float, float]:
        """By Armijo's search on the smoothed objective. Returns the length, or zero if none will do, and the gain."""
        run = self._run
        point = self._now.point
        level = self._now.level

        def attempt(length: float) -> tuple[_Trial, float]:
            x = run.geometry.nearest(point.x + length * step.direction, point.x)
            trial = self._trial(run.at(x), run.jacobian(x))
            gain = level - trial.level
            if math.isnan(gain):
                gain = -math.inf
            if max(abs(gain), step.fall) <= point.noise:  # values cannot tell, and the model is trusted
                gain = math.inf
            return trial, gain

        found = rp.backtrack(attempt, 2 * step.fall, shrink=0.5, trials=25)
        if not found:
            return 0.0, 0.0
        self._now, length = found
        while length >= 1 and level - self._now.level > _STRAIGHT * length * step.fall + CLEARLY * point.noise:
            further = attempt(2 * length)[0]
            if not further.level < self._now.level:
                break
            self._now = further
            length *= 2
        return length, level - self._now.level

    def _damp(self, step: _Proposal, length: float) -> None:
        if length >= 1:
            self._damping /= _DAMPING_FACTOR
            return
        own = 2 * step.fall / (rp.inner(self._weight * step.direction, step.direction) or 1.0)
        self._damping = max(_DAMPING_FACTOR * self._damping, _JUMP * own)


def _size(point: rp.Point) -> float:
    return abs(point.cost) + abs(point.objective - point.cost)
