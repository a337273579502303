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
_FIRST = 100.0
#: A longer step makes the dual harder. So it grows by the first factor after so few of Newton's steps, by the second
#: after more, and after so many not at all.
_EASY = 3
_FAST_GROWTH = 10.0
_GROWTH = 3.0
_HARD = 10
#: The gap that a step may leave, as a share of its length.
_SLACK = 0.01
#: A gap is a first-order error of the objective, so for the check it counts this many times.
_GAP_WEIGHT = 100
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
        cut = Slice.of(run)
        point = run.start
        if cut and cut.has_blocks and self.hand_over and not run.hessian(point, point.x).any():
            # A linear cost needs ever longer steps, whose duals are ever harder for conjugate gradients.
            for item in DouglasRachford().iterate_from(run, _first_point(run, cut)):
                yield replace(item, method=item.method or "douglas_rachford")
            return
        if cut:
            point = yield from _steps(run, cut, is_patient=not self.hand_over)
        if self.hand_over:
            yield from by_alm(run, point)


def _steps(run: rp.Run, cut: Slice, *, is_patient: bool) -> Generator[rp.Iterate, None, rp.Point]:
    """Returns the point from which they get no further."""
    point = _first_point(run, cut)
    size = max(norm(point.x), cut.least_norm) or 1.0
    slope = point.gradient_norm + norm(run.penalty.subgradient(point.x))
    curvature = operator_norm(partial(run.hessian, point), point.x.shape)
    length = float(run.resumed.get("length", 1 / (max(slope / (_FIRST * size), curvature) or 1.0)))
    failures = 0
    dual = run.resumed.get("dual")
    estimates = deque([math.inf], _PATIENCE)
    while True:
        found = _step(run, cut, point, length, dual, min(_SLACK, estimates[-1]))
        if not found.is_solved:
            failures += 1
            if failures == _MOST_FAILURES:
                return point
            length /= _FAST_GROWTH
            continue
        trial = run.at(found.x)
        move = trial.x - point.x
        if not (trial.cost < math.inf and has_gradient(trial)):
            return point
        change = run.geometry.project(trial.x, trial.gradient - point.gradient)
        curvature = max(rp.inner(change, move), 0.0) / (rp.inner(move, move) or 1.0)
        rise = trial.cost - point.cost - rp.inner(point.gradient, move)
        dual = found.dual
        if rise > rp.inner(move, move) / length + point.noise:
            length = min(length / 2, 1 / (curvature or math.inf) or math.inf)
            continue

        point = trial
        size = norm(point.x) or size
        # The gradient's scale: the first of these that is not zero.
        force = curvature * size or abs(rp.inner(point.gradient, point.x)) / size or slope or 1.0
        residual = norm(change - move / length)  # the Lagrangian's gradient at the new point
        estimates.append(min(max(residual / force, found.gap / size), 1.0))
        length = min(_growth(found) * length, 1 / curvature if curvature else math.inf)
        estimate = max(estimates[-1], min(_GAP_WEIGHT * found.gap / size, 1.0))
        yield rp.Iterate(point, estimate, {"length": length, "dual": dual}, dual=dual)
        is_slow = len(estimates) == _PATIENCE and min(estimates) > estimates[0] / 10
        if (is_slow and not is_patient) or norm(move) <= EPSILON * size:
            return point


def _first_point(run: rp.Run, cut: Slice) -> rp.Point:
    """A start that misses the equations is often in other units than they are."""
    start = run.start
    if run.resumed or start.objective < math.inf:
        return start
    smaller = cut.fitting_multiple(start.x) * start.x
    if run.bounds and not run.bounds.hold(smaller):
        return start
    point = run.at(smaller)
    return point if point.cost < math.inf and has_gradient(point) else start


def _step(run: rp.Run, cut: Slice, point: rp.Point, length: float, dual: rp.Array | None, slack: float) -> SliceStep:
    v = point.x - length * run.geometry.project(point.x, point.gradient)
    return cut.prox(v, length, dual, lambda x: slack * min(norm(x - point.x), cut.least_norm or norm(x)))


def _growth(found: SliceStep) -> float:
    if found.steps <= _EASY:
        return _FAST_GROWTH
    return _GROWTH if found.steps < _HARD else 1.0
