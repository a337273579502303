"""The method of multipliers, under the problem's diagonal scaling. It is `alm`, and what `auto` hands over to.

repeat:
    minimize the augmented Lagrangian, until what is left to gain is small beside its gap
    if the gap has not contracted: raise the penalty parameter
    multiplier = the gradient of the penalty's envelope
"""

import math
from collections.abc import Generator, Iterator
from enum import Enum, auto

import numpy as np

import riemprox as rp

from .augmented import Augmented
from .bounds import reduced_gradient
from .infeasibility import Constraints
from .quasi_newton import QuasiNewton
from .trust_region import Progress, TrustRegion

#: The first penalty parameter, relative to the scaling. See `_first_parameter`.
_SMOOTHING_START, _GENTLE_START, _PROX_START, _LARGE_START = 0.1, 1.0, 3.0, 100.0
_LARGEST_PARAMETER = 1e14
#: It grows unless an update leaves at most this share of the gap. That makes the inner problems harder, so it grows
#: fast, and for a faster rate, only while they take no more than a few Newton steps.
_GROWTH, _CONTRACTION = 3.0, 0.25
_FAST_GROWTH, _FAST_CONTRACTION, _FEW_STEPS = 10.0, 0.01, 2
#: On a bounded manifold, constraints can leave many isolated feasible points, as k-means has one for each partition.
#: The quasi-Newton rounds choose among those, and a parameter that jumps would freeze the choice too early.
_GENTLE_GROWTH = 1.3
#: An inner problem whose violation grows by this factor, and beyond the point's size, may have no minimum. It starts
#: again with a parameter that is as many times larger.
_RUNAWAY = 10.0
#: An inner problem is solved once it has no more than this share of the gap left to gain, or after so many steps.
#: Quasi-Newton steps only guess at what is left, so they aim lower.
_NEWTON_ACCURACY, _QUASI_NEWTON_ACCURACY, _MOST_INNER = 0.1, 0.01, 100
#: Newton steps take over from those once the primal residual is this share of the point, since the kinks are then
#: nearly known; or from this parameter on, since inner problems are then ill-conditioned.
_NEWTON_RESIDUAL, _NEWTON_PARAMETER = 1e-4, 1e3
#: The scaling is found again after so many Newton steps. If it has changed by this factor, as it does on the way from a
#: far start, the inner problem is posed again.
_RESCALE_EVERY, _STALE = 5, 1e3
#: Newton steps after which smaller multiples of the point are tried. Most problems are solved by then.
_SHRINK_EVERY = 40
#: The smoothed objective must be within `tol` over this of the true one.
_OBJECTIVE_MARGIN = 1e3
#: So many rounds in a row that can gain nothing end the run.
_MOST_IDLE = 4
#: Fresh starts before nonconvex constraints are called infeasible.
_RESTARTS = 4
#: Defaults: the Hessian products in one Newton step, and the longest step on a bounded manifold as a share of `|x|`.
MOST_PRODUCTS, LONGEST_STEP = 1000, 0.3


class _End(Enum):
    """How an inner problem ended."""

    SOLVED = auto()
    AT_ROUNDING = auto()
    RAN_AWAY = auto()
    RESCALED = auto()


def _first_parameter(run: rp.Run) -> float:
    outer, inside = run.split
    if outer.constrains and not run.geometry.bounded:
        return _LARGE_START  # only the constraints keep the point from running away
    if inside.identity:
        return _PROX_START  # the point comes from proximal steps, whose support is worth keeping
    # A finite, convex g(c(x)) has many shallow local minima on a manifold, which a wide envelope smooths over.
    return _GENTLE_START if outer.constrains or outer.weak_convexity else _SMOOTHING_START


class Multipliers:
    def __init__(
        self,
        run: rp.Run,
        point: rp.Point,
        max_cg: int = MOST_PRODUCTS,
        longest: float = LONGEST_STEP,
        memory: int = 0,
        growth: float | None = None,
    ) -> None:
        self.run, self.newton, self.constraints = run, TrustRegion(run, max_cg, longest), Constraints(run)
        self._outer, self._inside = outer, _ = run.split
        self._given_growth, self._newton_steps = growth, 0
        # Quasi-Newton steps know nothing of boundaries, and have no trust region.
        needs_newton = run.geometry.is_open or run.bounds or (outer.constrains and not run.geometry.bounded)
        self.quasi_newton = QuasiNewton(run, memory, longest) if memory and not needs_newton else None
        saved = run.resumed if point.x is run.start.x else {}  # a checkpoint's multiplier belongs to its own point
        self._begin(point, float(saved.get("stiffness", _first_parameter(run))), saved.get("multiplier"))

    def _begin(self, point: rp.Point, parameter: float, dual: rp.Array | None = None) -> None:
        run, outer, here = self.run, self._outer, self._inside.at(point.x)
        self.parameter = parameter
        #: The fall that rounding alone could promise.
        self._noise = 0.0
        self.newton.forget()
        self.scaling = run.units(point, outer.subgradient(here.value))
        self._base_steps = run.penalty_steps(here, self.scaling, point.x)
        self._pose(point, np.zeros_like(here.value) if dual is None else dual)

    def _pose(self, point: rp.Point, dual: rp.Array) -> None:
        steps = self._outer.admissible(self._base_steps / self.parameter, dual.shape)
        self.state = Augmented(self.run, point, dual, steps)

    @property
    def _squared_size(self) -> float:
        return rp.inner(self.scaling * self.state.point.x, self.state.point.x)

    @property
    def _squared_primal_residual(self) -> float:
        """`|c(x) - z|^2` under the scaling. The gap is the parameter times this."""
        return self.state.gap / self.parameter

    def iterate(self) -> Iterator[rp.Iterate]:
        for restarts_left in reversed(range(_RESTARTS + 1)):
            infeasible = yield from self._rounds()
            yield self._report(0.0)  # which asks for a check, whose polishing may yet meet the constraints
            if self.constraints.met(self.state):
                return
            if not (restarts_left and (start := self.constraints.fresh_start())):
                break
            self._begin(start, _LARGE_START)
        if infeasible:
            raise self.constraints.error(self.state)

    def _rounds(self) -> Generator[rp.Iterate, None, bool]:
        """The outer loop. Returns whether it ended at a stationary point of the violation."""
        gap, idle = math.inf, 0
        while idle < _MOST_IDLE:
            first, steps_before = self.state, self._newton_steps
            end = yield from self._minimize()
            at_limit = self.parameter == _LARGEST_PARAMETER
            if end is _End.RAN_AWAY:
                idle += at_limit
                self._begin(first.point, min(_RUNAWAY * self.parameter, _LARGEST_PARAMETER), first.dual)
                continue
            if end is _End.RESCALED:
                self._pose(self.state.point, first.dual)
                continue
            previous, gap = gap, self.state.gap
            only_rounding = end is _End.AT_ROUNDING and self._squared_primal_residual <= self._noise
            idle = idle + 1 if only_rounding or (at_limit and not gap < previous / 2) else 0
            growth, contraction = self._rates(self._newton_steps - steps_before)
            if gap > contraction * previous:
                if self.constraints.are_stuck(self.state, self.scaling, self.parameter / _LARGEST_PARAMETER):
                    return True
                self.parameter = min((self._given_growth or growth) * self.parameter, _LARGEST_PARAMETER)
            self._pose(self.state.point, self.state.envelope.gradient)
        return False

    def _rates(self, newton_steps: int) -> tuple[float, float]:
        """The parameter's growth, and the contraction of the gap that spares it."""
        if self.quasi_newton and self._outer.constrains:  # only on a bounded manifold do those go together
            return _GENTLE_GROWTH, _CONTRACTION
        return (_FAST_GROWTH, _FAST_CONTRACTION) if 0 < newton_steps <= _FEW_STEPS else (_GROWTH, _CONTRACTION)

    def _minimize(self) -> Generator[rp.Iterate, None, _End]:
        """By quasi-Newton steps at first. Once Newton's have taken over, they keep the run."""
        if self.quasi_newton:
            solved = yield from self._by_quasi_newton(self.quasi_newton)
            is_far = self._squared_primal_residual > _NEWTON_RESIDUAL**2 * self._squared_size
            if solved and is_far and self.parameter < _NEWTON_PARAMETER:
                return _End.SOLVED
            self.quasi_newton = None
            self._rescale()
        return (yield from self._by_newton())

    def _by_quasi_newton(self, method: QuasiNewton) -> Generator[rp.Iterate, None, bool]:
        for _ in range(_MOST_INNER):
            if not (found := method.step(self.state, self.scaling)):
                break
            self.state, fall = found
            yield self._report(estimate := math.sqrt((2 * fall + self.state.gap) / (self._squared_size or 1e-300)))
            if estimate <= self.run.tol:  # and yet the check has not accepted the point
                break
            if fall <= _QUASI_NEWTON_ACCURACY * self.state.gap:
                return True
        return False

    def _by_newton(self) -> Generator[rp.Iterate, None, _End]:
        gradient = self.state.point.gradient
        squared_size = self._squared_size + rp.inner(gradient / self.scaling, gradient)
        limit = max(_RUNAWAY**2 * self.constraints.violation(self.state), self.parameter * squared_size)
        for _ in range(_MOST_INNER):
            before = self.state
            multiplier_error = math.sqrt(before.gap * self.parameter)  # the size of its next update
            step = self.newton.step(before, self.scaling, multiplier_error)
            self.state, self.run.multiplier, self._noise = step.state, step.model.multiplier, step.model.noise**2
            self._newton_steps += 1
            if self.constraints.violation(self.state) > limit:
                return _End.RAN_AWAY
            yield self._report(self._estimate(step))
            if self._newton_steps % _SHRINK_EVERY == 0:
                self._shrink_point()
            if self._newton_steps % _RESCALE_EVERY == 0 and not 1 / _STALE < self._rescale() < _STALE:
                return _End.RESCALED
            if step.promised <= self._noise or step.state is before:
                return _End.AT_ROUNDING
            if step.promised <= _NEWTON_ACCURACY * self.state.gap:
                break
        return _End.SOLVED

    def _estimate(self, step: Progress) -> float:
        """The stationarity, from what is left to gain in the inner problem and by the multiplier."""
        state, point, model = self.state, self.state.point, step.model
        errors = [model.relative(2 * step.promised, step.weakest), model.relative(state.gap)]
        if not self._inside.identity and point.objective < math.inf:
            # Polishing cannot put `c(x)` on a kink, and a miss there changes the objective to first order.
            smoothing = max(abs(point.objective - state.value) - point.noise, 0.0)
            errors.append(_OBJECTIVE_MARGIN * model.relative(smoothing) ** 2)  # `relative` takes a square root
        return max(errors)

    def _shrink_point(self) -> None:
        """A point that is far too large can saturate a cost, such as a logistic loss, so that no local model helps."""
        run = self.run
        while not (run.geometry.bounded or self._outer.constrains):
            x = self.state.point.x
            smaller = self.state.at(run.at(run.geometry.nearest(x / 10, x)))
            if not (smaller.value < self.state.value - 10 * self.state.point.noise and smaller.usable):
                break
            self.state = smaller
            self.newton.forget()

    def _rescale(self) -> float:
        """Returns the typical ratio of the inner problem's prox steps to those that the new scaling calls for."""
        run, state = self.run, self.state
        # Not with the multiplier, which would feed back into the penalty parameter through the scaling.
        self.scaling = run.units(state.point, self._outer.subgradient(state.here.value), self.scaling)
        self._base_steps = run.penalty_steps(state.here, self.scaling, state.point.x)
        return float(np.median(state.steps * self.parameter / self._base_steps))

    def _report(self, estimate: float) -> rp.Iterate:
        run, state, point = self.run, self.state, self.state.point
        if not self._inside.identity:
            run.dual = state.envelope.gradient
            if run.bounds:
                run.dual = run.bounds.completed(run.dual, point.x, reduced_gradient(state, self.scaling, run.bounds))
        elif point.objective == math.inf:
            # The iterate only comes near the penalty's constraint, which the prox's value meets.
            exact = run.geometry.restore(state.envelope.target, point.x)
            point = point if exact is None or (found := run.at(exact)).cost == math.inf else found
        # "stiffness" is the penalty parameter's key in released checkpoints.
        return rp.Iterate(point, min(estimate, 1.0), {"multiplier": state.dual, "stiffness": self.parameter})
