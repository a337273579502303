"""The inner problem: to minimize the augmented Lagrangian for one multiplier, under the problem's diagonal scaling.

Quasi-Newton steps come first, if the solver has them. Newton's take over for good once those fail to solve an inner
problem, the kinks are nearly known, or the penalty parameter is large. Every step is reported as an iterate.
"""

import math
from collections.abc import Generator
from enum import Enum, auto

import numpy as np

import riemprox as rp

from .augmented import Augmented
from .bounds import reduced_gradient
from .errors import imbalance, point_error
from .infeasibility import Constraints
from .quasi_newton import QuasiNewton
from .scales import above_rounding, tangent_shares
from .trust_region import CLEARLY, TrustRegion

#: An inner problem whose violation grows by this factor, and beyond the point's size, may have no minimum. It starts
#: again with a parameter that is as many times larger.
RUNAWAY = 10.0
#: An inner problem is solved once it has no more than this share of the gap left to gain.
_NEWTON_ACCURACY = 0.1
#: Quasi-Newton steps only guess at what is left, so they aim lower.
_QUASI_NEWTON_ACCURACY = 0.01
#: Steps of either kind on one inner problem.
_MOST_STEPS = 100
#: The kinks are nearly known once the primal residual is this share of the point.
_NEWTON_RESIDUAL = 1e-4
#: From this parameter on, inner problems are too ill-conditioned for quasi-Newton steps.
_NEWTON_PARAMETER = 1e3
#: The scaling is found again after so many Newton steps.
_RESCALE_EVERY = 5
#: If it has fallen by this factor, as it does on the way from a far start, the inner problem is posed again. A rise
#: waits for the next one, since a sudden stiff penalty would hold the point to whichever feasible point is nearest.
_STALE = 1e3
#: While constraints are unmet, a new scaling may not weaken their penalty. In a long run, it may by this factor.
_SLACKENING = 2.0
#: Most problems are solved within so many Newton steps. After each such run, smaller multiples of the point are tried.
_LONG_RUN = 40


class End(Enum):
    """How a minimization ended."""

    #: It is time to update the multiplier: little is left to gain, or the steps have run out.
    SOLVED = auto()
    #: Likewise, but the radius still cut the last step short. Under constraints, that counts as `SOLVED`.
    CRAWLED = auto()
    #: No step can gain, and the primal residual is all rounding.
    AT_ROUNDING = auto()
    #: The violation grew as if there were no minimum.
    RAN_AWAY = auto()
    #: The scaling no longer fits the problem as it was posed.
    RESCALED = auto()


class Inner:
    """Holds the point and the scaling. The outer loop gives it the penalty parameter and the multiplier.

    The gap is that parameter times the square of the primal residual, `|c(x) - z|`, under the scaling.
    """

    def __init__(self, run: rp.Run, quasi_newton: QuasiNewton | None, newton: TrustRegion, weight: rp.Weight) -> None:
        self._run = run
        self._weight = weight
        self._outer, self._inside = run.split
        self.constraints = Constraints(run)
        #: None once Newton's steps have taken over.
        self.quasi_newton = quasi_newton
        self._newton = newton
        self.newton_steps = 0
        #: From the last Newton step.
        self._manifold_multiplier: rp.Array | None = None

    def begin(self, point: rp.Point, parameter: float, dual: rp.Array | None = None) -> None:
        """Pose the problem at a point that no step led to, with a scaling of its own."""
        here = self._inside.at(point.x)
        self._newton.forget()
        self._run.state(self._weight).clear()  # what it has learnt is of another place
        self._scale(point, here)
        if dual is None:
            dual = np.zeros_like(here.value)
        self.pose(point, parameter, dual)

    def pose(self, point: rp.Point, parameter: float, dual: rp.Array) -> None:
        self.parameter = parameter
        steps = self._outer.admissible(self._base_steps / parameter, dual.shape)
        self.state = Augmented(self._run, point, dual, steps)

    def _scale(self, point: rp.Point, here: rp.penalties.Linearization) -> None:
        self._scaled_at = point
        self._run.jacobian(point.x, here)  # for the weight, which need not evaluate `c` again
        self.scaling = above_rounding(self._weight.diagonal(self._run, point), point.x)
        steps = self._run.penalty_steps(here, self.scaling, point.x)
        self._base_steps = steps * tangent_shares(self._run, point.x, here, self.scaling)

    def _rescale(self) -> bool:
        """Returns whether the problem, as it was posed, is far stiffer than the new scaling calls for."""
        state = self.state
        previous = self._base_steps
        self._scale(state.point, state.here)
        if np.median(state.steps * self.parameter / self._base_steps) < 1 / _STALE:
            return True
        if not self.constraints.met(state):
            # The cost can flatten as the point leaves its constraints, whose penalty must not collapse with it.
            if self.newton_steps >= _LONG_RUN:
                previous = _SLACKENING * previous
            self._base_steps = np.minimum(self._base_steps, previous)
        return False

    def _squared_size(self) -> float:
        x = self.state.point.x
        return rp.inner(self.scaling * x, x)

    def minimize(self) -> Generator[rp.Iterate, None, End]:
        if self.quasi_newton:
            solved = yield from self._by_quasi_newton(self.quasi_newton)
            is_far = self.state.gap / self.parameter > _NEWTON_RESIDUAL**2 * self._squared_size()
            if solved and is_far and self.parameter < _NEWTON_PARAMETER:
                return End.SOLVED
            self.quasi_newton = None
            self._rescale()
        return (yield from self._by_newton())

    def _by_quasi_newton(self, method: QuasiNewton) -> Generator[rp.Iterate, None, bool]:
        """Returns whether they solved the problem."""
        for _ in range(_MOST_STEPS):
            found = method.step(self.state, self.scaling)
            if not found:
                break
            self.state, fall = found
            estimate = math.sqrt((2 * fall + self.state.gap) / (self._squared_size() or 1e-300))
            yield self.report(estimate)
            if estimate <= self._run.tol:  # and yet the check has not accepted the point
                break
            if fall <= _QUASI_NEWTON_ACCURACY * self.state.gap:
                return True
        return False

    def _by_newton(self) -> Generator[rp.Iterate, None, End]:
        violation = self.constraints.violation
        gradient = self.state.point.gradient
        squared_size = self._squared_size() + rp.inner(gradient / self.scaling, gradient)
        limit = max(RUNAWAY**2 * violation(self.state), self.parameter * squared_size)  # a violation is a square
        for _ in range(_MOST_STEPS):
            before = self.state
            multiplier_error = math.sqrt(before.gap * self.parameter)  # the size of its next update
            step = self._newton.step(before, self.scaling, multiplier_error)
            self.state = step.state
            self._manifold_multiplier = step.model.multiplier
            self.newton_steps += 1
            if violation(self.state) > limit:
                return End.RAN_AWAY
            noise = step.model.noise**2  # the fall that rounding alone could promise
            is_spent = step.promised <= noise or step.state is before
            error = point_error(step)
            unbalanced = 0.0 if is_spent else imbalance(self.state, self.scaling)
            yield self.report(max(error, step.model.relative(unbalanced)))
            if self.newton_steps % _LONG_RUN == 0:
                self._shrink_point()
            # Where the curvature grows exponentially, a scaling can be useless after a single step.
            is_misled = self.state is before and step.promised > noise and before.point is not self._scaled_at
            if (is_misled or self.newton_steps % _RESCALE_EVERY == 0) and self._rescale():
                return End.RESCALED
            if is_misled:
                continue
            if is_spent and self.state.gap / self.parameter <= noise:
                return End.AT_ROUNDING
            # The point is good, and only its multiplier is not. An update now would upset that again.
            if error <= self._run.tol and unbalanced > self.state.gap / self.parameter:
                continue
            # A step that the radius cut promises little however much is left. A larger parameter would cut the next
            # shorter still. And a constraint's multiplier has no bound, so updates from far off can ruin it.
            is_near = step.is_whole if self._outer.constrains else not step.is_cut
            if is_spent or (is_near and step.promised <= _NEWTON_ACCURACY * self.state.gap):
                return End.SOLVED
        return End.CRAWLED if step.is_cut and not self._outer.constrains else End.SOLVED

    def _shrink_point(self) -> None:
        """A point that is far too large can saturate a cost, such as a logistic loss, so that no local model helps.

        It loses a digit at a time, while that clearly lowers the value.
        """
        run = self._run
        if run.geometry.bounded or self._outer.constrains:
            return
        while True:
            state = self.state
            x = state.point.x
            smaller = state.at(run.at(run.geometry.nearest(x / 10, x)))
            if not (smaller.value < state.value - CLEARLY * state.point.noise and smaller.usable):
                return
            self.state = smaller
            self._newton.forget()

    def report(self, estimate: float) -> rp.Iterate:
        run = self._run
        state = self.state
        point = state.point
        dual = None
        if not self._inside.identity:
            dual = state.envelope.gradient
            if run.bounds:
                dual = run.bounds.completed(dual, point.x, reduced_gradient(state, self.scaling, run.bounds))
        elif point.objective == math.inf:
            point = _feasible(run, state)
        saved = {"multiplier": state.dual, "stiffness": self.parameter}  # the keys of released checkpoints
        return rp.Iterate(point, min(estimate, 1.0), saved, multiplier=self._manifold_multiplier, dual=dual)


def _feasible(run: rp.Run, state: Augmented) -> rp.Point:
    """The iterate only comes near the penalty's constraint, which the prox's value meets."""
    x = run.geometry.restore(state.envelope.target, state.point.x)
    if x is not None:
        point = run.at(x)
        if point.cost < math.inf:
            return point
    return state.point
