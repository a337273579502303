"""The method of multipliers, which takes any penalty: sums, `g(c(x))` and constraints. `auto` hands over to it.

    repeat:
        minimize the augmented Lagrangian, until what is left to gain is small beside its gap       (inner.py)
        if its steps were too short for that: lower the penalty parameter
        else if the gap has not contracted: raise it
        multiplier = the gradient of the penalty's envelope

Those rounds end when several in a row gain nothing, or at a stationary point of the constraints' violation. If the
constraints are then unmet and not convex, it all begins again from a random point, a few times.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import riemprox as rp

from .inner import RUNAWAY, End, Inner
from .quasi_newton import QuasiNewton
from .trust_region import TrustRegion

#: The first penalty parameter, relative to the scaling, where only the constraints keep the point from running away;
_LARGE_START = 100.0
#: where the penalty has a prox, and the point comes from proximal steps whose support is worth keeping;
_PROX_START = 3.0
#: for a finite, convex g(c(x)), which has many shallow local minima on a manifold that a wide envelope smooths over;
_SMOOTHING_START = 0.1
#: and for any other penalty.
_GENTLE_START = 1.0
#: A start counts as no nearer than this. Under a larger parameter, each step would cross only one kink.
_LEAST_ERROR = 1e-6
#: Beside a larger parameter, the cost would be lost in rounding.
_LARGEST_PARAMETER = 1e14
#: The parameter grows by this factor,
_GROWTH = 3.0
#: unless a round leaves at most this share of the gap.
_CONTRACTION = 0.25
#: Growth makes the inner problems harder. While they take no more than so many Newton steps,
_FEW_STEPS = 2
#: it can afford this factor,
_FAST_GROWTH = 10.0
#: and aim at this share.
_FAST_CONTRACTION = 0.01
#: On a bounded manifold, constraints can leave many isolated feasible points, as k-means has one for each partition.
#: The quasi-Newton rounds choose among those, and a parameter that jumps would freeze the choice too early.
_GENTLE_GROWTH = 1.3
#: So many rounds in a row that can gain nothing end the rounds.
_MOST_IDLE = 4
#: Fresh starts before nonconvex constraints are called infeasible.
_RESTARTS = 4


@dataclass(frozen=True)
class ALM(rp.Solver):
    """A Riemannian augmented Lagrangian, with quasi-Newton and then semismooth Newton inner steps.

    Source: Zhou, Bao, Ding and Zhu (2023), "A Semismooth Newton based Augmented Lagrangian Method for Nonsmooth
    Optimization on Matrix Manifolds".
    """

    memory: int = rp.option(
        10, "Secant pairs of the quasi-Newton steps. 0 takes Newton steps from the start.", at_least=0
    )
    max_cg: int = rp.option(1000, "Most Hessian products in one Newton step.", at_least=1)
    radius: float = rp.option(0.3, "The longest step on a bounded manifold, as a share of |x|.", above=0)
    growth: float | None = rp.option(
        None, "The factor by which the penalty parameter grows when progress is slow. By default it adapts.", above=1
    )

    step_kind = "linearized"
    subproblems = ({"name": "cholesky", "patient": True},)
    weights = ("lagrangian",)
    leaves_saddles = True
    takes_factors = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return self.iterate_from(run, run.start, run.weight)

    def iterate_from(
        self, run: rp.Run, point: rp.Point, weight: Any = None, error: float = 1.0
    ) -> Iterator[rp.Iterate]:
        """The iterates from any point. A solver that hands its run over passes no weight: its own may not suit.

        With a relative `error` below one, they go on from the run's multiplier, under a parameter that keeps as near.
        """
        # Quasi-Newton steps know nothing of boundaries, and have no trust region.
        needs_newton = run.geometry.is_open or run.bounds or _can_run_away(run)
        quasi_newton = None
        if self.memory and not needs_newton:
            quasi_newton = QuasiNewton(run, self.memory, self.radius)
        inner = Inner(
            run,
            quasi_newton,
            TrustRegion(run, self.max_cg, self.radius),
            weight or rp.component("weight", "lagrangian"),
        )
        saved = run.resumed if point.x is run.start.x else {}  # a checkpoint's multiplier belongs to its own point
        parameter = _first_parameter(run) / max(error, _LEAST_ERROR)
        dual = run.dual if error < 1 else None
        inner.begin(point, float(saved.get("stiffness", parameter)), saved.get("multiplier", dual))
        return self._with_restarts(inner)

    def _with_restarts(self, inner: Inner) -> Iterator[rp.Iterate]:
        constraints = inner.constraints
        for restarts_left in reversed(range(_RESTARTS + 1)):
            is_stuck = yield from self._rounds(inner)
            yield inner.report(0.0)  # which asks for a check, whose polishing may yet meet the constraints
            if constraints.met(inner.state):
                return
            start = constraints.fresh_start() if restarts_left else None
            if not start:
                break
            inner.begin(start, _LARGE_START)
        if is_stuck:
            raise constraints.error(inner.state)

    def _rounds(self, inner: Inner) -> Generator[rp.Iterate, None, bool]:
        """Returns whether they ended at a stationary point of the violation."""
        previous_gap = math.inf
        idle = 0
        while idle < _MOST_IDLE:
            first = inner.state
            parameter = inner.parameter
            at_limit = parameter == _LARGEST_PARAMETER
            steps_before = inner.newton_steps
            end = yield from inner.minimize()
            if end is End.RESCALED:
                # Where the cost falls along a ray that misses the constraints, no inner problem would ever be solved.
                if inner.constraints.are_stuck(inner.state, inner.scaling, parameter / _LARGEST_PARAMETER):
                    return True
                inner.pose(inner.state.point, parameter, first.dual)
                continue
            if end is End.RAN_AWAY:
                idle += at_limit
                inner.begin(first.point, min(RUNAWAY * parameter, _LARGEST_PARAMETER), first.dual)
                continue

            gap = inner.state.gap
            if end is End.AT_ROUNDING or (at_limit and not gap < previous_gap / 2):
                idle += 1
            else:
                idle = 0
            growth, contraction = _rates(inner, inner.newton_steps - steps_before)
            if end is End.CRAWLED:
                # Along curved kinks, the larger the parameter, the shorter the steps.
                parameter = max(parameter / _FAST_GROWTH, _SMOOTHING_START)
            elif gap > contraction * previous_gap:
                if inner.constraints.are_stuck(inner.state, inner.scaling, parameter / _LARGEST_PARAMETER):
                    return True
                parameter = min((self.growth or growth) * parameter, _LARGEST_PARAMETER)
            previous_gap = gap
            inner.pose(inner.state.point, parameter, inner.state.envelope.gradient)
        return False


def _can_run_away(run: rp.Run) -> bool:
    """Whether there are constraints, on a manifold that does not bound the point."""
    return run.split.outer.constrains and not run.geometry.bounded


def _first_parameter(run: rp.Run) -> float:
    outer, inside = run.split
    if _can_run_away(run):
        return _LARGE_START
    if inside.identity:
        return _PROX_START
    if outer.constrains or outer.weak_convexity:
        return _GENTLE_START
    return _SMOOTHING_START


def _rates(inner: Inner, newton_steps: int) -> tuple[float, float]:
    """After a round of so many Newton steps: the parameter's growth, and the contraction of the gap that spares it."""
    if inner.quasi_newton and inner.state.outer.constrains:  # only on a bounded manifold do those go together
        return _GENTLE_GROWTH, _CONTRACTION
    if 0 < newton_steps <= _FEW_STEPS:
        return _FAST_GROWTH, _FAST_CONTRACTION
    return _GROWTH, _CONTRACTION
