"""Proximal gradient steps under linear equations. Newton's method on the dual finds each prox (`toolkit.Slice`).

    x+ = prox_tg(x - t grad f(x)),    to a gap in the equations that is small beside |x+ - x|
    t+ = the least of a multiple of t, and the reciprocal of the cost's curvature along that step

For a squared distance, one long step is the answer. For a linear cost, this is the proximal point method.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

import riemprox as rp
from riemprox.toolkit import EPSILON, Slice, SliceStep, norm, operator_norm

from .._admm.douglas_rachford import DouglasRachford
from .._default.hand_over import HAND_OVER, by_alm
from .._points import has_gradient

#: The first step is at most this many times as long as the point.
_FIRST = 1000.0
#: A longer step makes the dual harder. If it grows by no more than this factor, the last dual is a good start.
_GROWTH = 3.0
#: The gap that a step may leave, as a share of its length. It shrinks with the last step's residual.
_SLACK = 0.01
#: A dual that is not solved is tried with a shorter step. After so many, the equations are likely to be infeasible.
_MOST_FAILURES = 3
#: A cost is ill-conditioned for gradient steps if so many of them do not gain a digit.
_PATIENCE = 30


@dataclass(frozen=True)
class DualNewton(rp.Solver):
    """Proximal gradient steps under linear equations, with semismooth Newton steps on each one's dual.

    Source: Qi and Sun (2006), "A Quadratically Convergent Newton Method for Computing the Nearest Correlation Matrix",
    and for linear costs Zhao, Sun and Toh (2010), "A Newton-CG Augmented Lagrangian Method for Semidefinite
    Programming".
    """

    hand_over: bool = rp.option(True, HAND_OVER)

    step_kind = None
    weights = ()
    leaves_saddles = True
    needs = (rp.needs.SLICE,)

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        cut = Slice.of(run)  # None if the equations are too large to be had as a matrix
        if cut and cut.are_contradictory():
            raise rp.InfeasibleError("its linear equations contradict each other, as unequal totals of a plan do")
        # On a cone, splitting follows these steps, since Newton's systems there can only be solved by products.
        then_splits = cut and cut.has_blocks and self.hand_over
        point = run.start
        if cut and then_splits and _is_linear(run):  # it would need ever longer steps, whose duals are ever harder
            point = _first_point(run, cut)
        elif cut:
            point = yield from _steps(run, cut, is_patient=not self.hand_over)
        if then_splits:
            for item in DouglasRachford().iterate_from(run, point):
                yield replace(item, method=item.method or "douglas_rachford")
        elif self.hand_over:
            yield from by_alm(run, point)


def _is_linear(run: rp.Run) -> bool:
    return not run.hessian(run.start, run.start.x).any()


def _steps(run: rp.Run, cut: Slice, *, is_patient: bool) -> Generator[rp.Iterate, None, rp.Point]:
    """Returns the point from which they get no further."""
    point = _first_point(run, cut)
    length = float(run.resumed.get("length") or _first_length(run, cut, point))
    dual = run.resumed.get("dual")
    slack = _SLACK
    failures = 0
    estimates = deque([math.inf], _PATIENCE)
    while failures < _MOST_FAILURES:
        found = _prox_gradient(run, cut, point, length, dual, slack)
        if not found.is_solved:
            failures += 1
            length /= _GROWTH**2
            continue
        dual = found.dual
        trial = run.at(found.x)
        if not _is_usable(trial):
            break
        move = _Move(run, point, trial, length)
        if move.is_too_long:
            length = min(length / 2, move.longest)
            continue

        point = trial
        length = min(_GROWTH * length, move.longest)
        slack = min(_SLACK, move.residual)
        estimates.append(min(max(move.residual, found.gap / move.size), 1.0))
        yield rp.Iterate(point, estimates[-1], {"length": length, "dual": dual}, dual=dual)
        if move.is_rounding or (_is_slow(estimates) and not is_patient):
            break
    return point


class _Move:
    """What a proximal gradient step of some length shows about the cost."""

    def __init__(self, run: rp.Run, before: rp.Point, after: rp.Point, length: float) -> None:
        step = after.x - before.x
        change = run.geometry.project(after.x, after.gradient - before.gradient)
        square = rp.inner(step, step)
        curvature = max(rp.inner(change, step), 0.0) / (square or 1.0)
        above_model = after.cost - before.cost - rp.inner(before.gradient, step) - square / length
        #: Whether the cost lies above the step's model.
        self.is_too_long = above_model > 0 and above_model > before.noise  # the noise is costly to find
        #: The length that suits the curvature.
        self.longest = 1 / curvature if curvature else math.inf
        self.size = norm(after.x) or norm(before.x) or 1.0
        self.is_rounding = math.sqrt(square) <= EPSILON * self.size
        # The gradient's scale is the first of these that is not zero.
        force = curvature * self.size or abs(rp.inner(after.gradient, after.x)) / self.size or self.size / length
        #: The Lagrangian's gradient at the new point, over that scale.
        self.residual = norm(change - step / length) / force


def _is_usable(point: rp.Point) -> bool:
    return point.cost < math.inf and has_gradient(point)


def _is_slow(estimates: deque[float]) -> bool:
    return len(estimates) == _PATIENCE and min(estimates) > estimates[0] / 10


def _first_length(run: rp.Run, cut: Slice, point: rp.Point) -> float:
    size = max(norm(point.x), cut.least_norm) or 1.0
    slope = point.gradient_norm + norm(run.penalty.subgradient(point.x))
    curvature = operator_norm(partial(run.hessian, point), point.x.shape)
    return 1 / (max(slope / (_FIRST * size), curvature) or 1.0)


def _first_point(run: rp.Run, cut: Slice) -> rp.Point:
    """A start that misses the equations is often in other units than they are."""
    start = run.start
    if run.resumed or start.objective < math.inf:
        return start
    smaller = cut.fitting_multiple(start.x) * start.x
    if run.bounds and not run.bounds.hold(smaller):
        return start
    point = run.at(smaller)
    return point if _is_usable(point) else start


def _prox_gradient(
    run: rp.Run, cut: Slice, point: rp.Point, length: float, dual: rp.Array | None, slack: float
) -> SliceStep:
    v = point.x - length * run.geometry.project(point.x, point.gradient)
    return cut.prox(v, length, dual, lambda x: slack * min(norm(x - point.x), cut.least_norm or norm(x)))
