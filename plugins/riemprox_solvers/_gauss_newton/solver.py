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
_DEEPEST_CUT = 0.1
#: and to no more than this one.
_LEAST_CUT = 0.7
#: The cost of the smoothing is a first-order error, so it counts this many times: thrice what the check asks.
_GAP_WEIGHT = 30
#: A system is solved to this share of its residual. More digits would go to a model that is about to change.
_FORCING = 0.3
#: The last ones are solved to this share, since the multiplier's error is what the check sees.
_LAST_FORCING = 0.03
#: After so many iterations in which the estimate has not fallen tenfold, the curvature of c is what holds it up.
_PATIENCE = 40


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
        point = yield from self._descend(run)
        if self.hand_over:
            yield from by_alm(run, point)

    def _descend(self, run: rp.Run) -> Generator[rp.Iterate, None, rp.Point]:
        """Returns its last point, when it gets no further."""
        point = run.start
        jacobian = run.jacobian(point.x)
        losses = Losses(run.split.outer, jacobian.here.value)
        first_size = _size(point)
        of_penalty = abs(point.objective - point.cost)
        smoothing = float(run.resumed.get("smoothing", (of_penalty or first_size or 1.0) / losses.groups))
        guess = run.resumed.get("guess", np.zeros(jacobian.shape))
        damping = run.resumed.get("damping")
        systems = Systems(run, self.max_cg)
        forcing = _FORCING
        least_estimate = math.inf
        idle = 0
        assert run.weight
        weight = run.weight.diagonal(run, point)
        while idle < _PATIENCE or not self.hand_over:
            penalty = Reweighted(losses, jacobian.here.value, smoothing)
            penalty.reweight(guess)
            if damping is None:
                damping = _FIRST_DAMPING * np.mean(jacobian.column_squares(np.sqrt(penalty.weights)) / weight) or 1.0
            gradient = run.geometry.project(point.x, point.gradient + jacobian.pull(penalty.gradient))
            system = LinearSystem(run, jacobian, damping * weight, penalty.hessian, weights=penalty.weights)
            direction, moved, fall = systems.solve(system, point, gradient, forcing)
            guess = penalty.next_guess(moved)
            dual = penalty.gradient + penalty.weighted(moved)
            level = point.cost + penalty.value
            gap = penalty.gap
            del penalty, system, moved  # they have arrays of the size of c(x)

            found = _search(run, point, direction, losses, smoothing, level, fall)
            if found:
                (point, jacobian), length = found
            damping *= 1 / _DAMPING_FACTOR if found and length == 1 else _DAMPING_FACTOR
            size = _size(point) + EPSILON * first_size / run.tol if run.tol else _size(point)
            of_smoothing = _GAP_WEIGHT * gap / (size or 1.0)
            estimate = min(max(math.sqrt(2 * fall / (size or 1.0)), of_smoothing), 1.0)
            if not found and (fall > gap or gap <= point.noise):
                break
            if fall < gap and of_smoothing > estimate / 10 and gap > point.noise:
                smoothing *= min(max(math.sqrt(fall / gap), _DEEPEST_CUT), _LEAST_CUT)
            forcing = _LAST_FORCING if of_smoothing * _DEEPEST_CUT < run.tol else _FORCING
            idle += 1
            if estimate < least_estimate / 10:
                least_estimate = estimate
                idle = 0
            yield rp.Iterate(point, estimate, {"smoothing": smoothing, "damping": damping, "guess": guess}, dual=dual)
            if max(fall, gap) <= EPSILON * point.noise:
                break
        return point


def _size(point: rp.Point) -> float:
    return abs(point.cost) + abs(point.objective - point.cost)


def _search(
    run: rp.Run, point: rp.Point, direction: rp.Array, losses: Losses, smoothing: float, level: float, fall: float
) -> tuple[tuple[rp.Point, Jacobian], float] | None:
    """Armijo's, on the smoothed objective, which is `level` at the point."""

    def attempt(length: float) -> tuple[tuple[rp.Point, Jacobian], float]:
        trial = run.at(run.geometry.nearest(point.x + length * direction, point.x))
        jacobian = run.jacobian(trial.x)
        with np.errstate(all="ignore"):
            gain = level - trial.cost - Reweighted(losses, jacobian.here.value, smoothing).value
        if abs(gain) <= point.noise and fall <= point.noise:  # values cannot tell, and the model is trusted
            gain = math.inf
        return (trial, jacobian), gain if gain == gain else -math.inf

    return rp.backtrack(attempt, 2 * fall, shrink=0.5, trials=25)
