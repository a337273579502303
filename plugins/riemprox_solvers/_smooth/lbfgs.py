"""Limited-memory BFGS in the manifold's own metric, for problems with no penalty."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import riemprox as rp
from riemprox.costs import Smooth
from riemprox.geometry import Chart

from .._default.hand_over import HAND_OVER, with_hand_over
from .._points import has_gradient

#: Wolfe's second condition: a step is too short while this share of the slope is left. It then grows by at most this
#: factor, at most so many times.
_STILL_STEEP, _WIDEST, _MOST_LONGER = 0.9, 10.0, 8
#: The first step, as a share of the point's size.
_FIRST_STEP = 0.5
#: The secants miss the weakest directions, so the error is taken to be this many times what they show.
_UNSEEN = 3.0
#: The least curvature is taken over so many steps, since earlier ones may have crossed a plateau.
_RECENT = 30
#: Where the objective or the point vanishes, this share of the other is the scale.
_LEAST_SCALE = 1e-14


class _Place(NamedTuple):
    chart: Chart
    point: rp.Point
    #: In the chart's coordinates: the gradient, and the step that led here.
    gradient: rp.Array
    step: rp.Array


@dataclass(frozen=True)
class LBFGS(rp.Solver):
    """Limited-memory BFGS for a smooth problem, in the manifold's own metric and with the problem's preconditioner.

    Where it makes little headway, the Newton steps of `alm` take over, unless `hand_over` is false.

    Source: Nocedal (1980), "Updating Quasi-Newton Matrices with Limited Storage".
    """

    memory: int = rp.option(10, "Secant pairs kept.", at_least=1)
    hand_over: bool = rp.option(True, HAND_OVER)

    step_kind = None
    weights = ()
    needs = (rp.needs.NO_PENALTY,)
    leaves_saddles = takes_factors = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        return with_hand_over(run, partial(self._descend, run)) if self.hand_over else self._descend(run, run.start)

    def _descend(self, run: rp.Run, point: rp.Point) -> Iterator[rp.Iterate]:
        chart, memory = run.geometry.chart(point.x), rp.InverseHessian(self.memory)
        # A stand-in that is as precise is only cheaper.
        cost = rough if (rough := run.smooth.rough()).precision == run.smooth.precision else run.smooth
        here = _Place(chart, point, chart.gradient(point.gradient), point.x)
        # The first inverse Hessian is `stretch` times the preconditioner.
        stretch, curvatures, precondition = 1.0, deque[float](maxlen=_RECENT), run.preconditioner(chart)

        def first_guess(vector: rp.Array) -> rp.Array:
            return stretch * (precondition(vector) if precondition else vector)

        while True:
            direction = memory.times(-here.gradient, first_guess)
            slope = rp.inner(here.gradient, direction)
            if curvatures and slope <= 0:
                yield rp.Iterate(here.point, _estimate(here, -slope, min(curvatures)))
            first = slope < 0 and not curvatures
            length = _FIRST_STEP * (here.chart.size or 1.0) / rp.inner(direction, direction) ** 0.5 if first else 1.0
            if not (slope < 0 and (there := _search(run, cost, here, direction, slope, length))):
                if not (memory.count and slope):
                    return
                memory.forget()
                continue
            change, precondition = there.gradient - here.gradient, run.preconditioner(there.chart)
            if (curvature := rp.inner(there.step, change)) > 0:
                memory.learn(there.step, change, curvature)
                stretch = curvature / rp.inner(change, precondition(change) if precondition else change)
                curvatures.append(curvature / rp.inner(there.step, there.step))
            elif not curvatures:  # with no curvature seen yet, there is no estimate to wait for
                yield rp.Iterate(there.point, 1.0)
            here = there


def _estimate(here: _Place, gain: float, weakest: float) -> float:
    """The forward error, from what the next step is to gain and the least curvature that recent steps have met."""
    # The check's scale: the lesser of the point's squared length and the objective, unless that one vanishes.
    lesser, greater = sorted((weakest * here.chart.size**2, abs(here.point.cost)))
    return min(_UNSEEN * math.sqrt(gain / (lesser + _LEAST_SCALE * greater + 1e-300)), 1.0)


def _search(run: rp.Run, cost: Smooth, here: _Place, direction: rp.Array, slope: float, length: float) -> _Place | None:
    """A point that meets Wolfe's conditions, or at least the first."""
    longest, noise = here.chart.longest(direction), here.point.noise

    def share_left(there: _Place, length: float) -> float:
        return rp.inner(there.gradient, there.step) / length / slope

    def attempt(length: float) -> tuple[_Place | None, float]:
        chart, step = here.chart.moved(length * direction)
        point = run.at(chart.x, cost)
        if not (fall := here.point.cost - point.cost) >= -noise:
            return None, fall
        if not has_gradient(point):
            return None, -math.inf
        there = _Place(chart, point, chart.gradient(point.gradient), step)
        # Where the fall is all rounding, the trapezoidal rule gives it from the slopes at both ends.
        return there, fall if fall > noise else -length * slope * (1 + share_left(there, length)) / 2

    first, shortest = min(length, longest), 1e-16 * here.chart.size / math.sqrt(rp.inner(direction, direction))
    found, length = rp.backtrack(attempt, -slope, first, shortest=shortest) or (None, 0.0)
    for _ in range(_MOST_LONGER if length == first else 0):
        if not found or length == longest or (left := share_left(found, length)) <= _STILL_STEEP:
            break
        further, fall = attempt(length := min(length / max(1 - left, 1 / _WIDEST), longest))
        if not (further and fall > 0 and further.point.cost <= found.point.cost + noise):
            break
        found = further
    return found
