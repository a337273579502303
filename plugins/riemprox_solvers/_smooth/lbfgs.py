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

#: Wolfe's conditions: the share of the promised fall to deliver, and the share of the slope that may be left.
_DECREASE, _STILL_STEEP = 1e-4, 0.9
#: A search changes its length by at most this factor a trial, for at most so many trials each way.
_WIDEST, _MOST_LONGER, _MOST_SHORTER = 10.0, 8, 40
#: The first step, as a share of the point's size.
_FIRST_STEP = 0.5
#: The secants miss the weakest directions, so the error is taken to be this many times what they show.
_UNSEEN = 3.0
#: The weakest curvature is the least over this many steps. At an optimum of zero, this share of it is the scale.
_RECENT, _LEAST_SCALE = 30, 1e-14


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
        stretch, curvatures, precondition = 0.0, deque[float](maxlen=_RECENT), run.preconditioner(chart)

        def first_guess(vector: rp.Array) -> rp.Array:
            return (stretch or 1.0) * (precondition(vector) if precondition else vector)

        while True:
            direction = memory.times(-here.gradient, first_guess)
            slope = rp.inner(here.gradient, direction)
            if curvatures and slope <= 0:
                yield rp.Iterate(here.point, _estimate(here, -slope, curvatures))
            length = (
                1.0
                if stretch or not slope
                else _FIRST_STEP * (here.chart.size or 1.0) / rp.inner(direction, direction) ** 0.5
            )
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
            elif not curvatures:
                yield rp.Iterate(there.point, 1.0)
            here = there


def _estimate(here: _Place, gain: float, curvatures: deque[float]) -> float:
    """The forward error, from what the next step is to gain."""
    square, value = here.chart.size**2, abs(here.point.cost)
    scale = min(min(curvatures) * square, value) + _LEAST_SCALE * max(curvatures[-1] * square, value)
    return min(_UNSEEN * math.sqrt(gain / (scale or 1e-300)), 1.0)


def _search(run: rp.Run, cost: Smooth, here: _Place, direction: rp.Array, slope: float, length: float) -> _Place | None:
    """A point that meets Wolfe's conditions, or at least the first. Where values drown in rounding, slopes decide."""
    longest, noise, found = here.chart.longest(direction), here.point.noise, None
    length, longer, shorter = min(length, longest), 0, 0
    while shorter < _MOST_SHORTER:
        chart, step = here.chart.moved(length * direction)
        point = run.at(chart.x, cost)
        fall = here.point.cost - point.cost
        if (fall >= -_DECREASE * length * slope or abs(fall) <= noise) and has_gradient(point):
            gradient = chart.gradient(point.gradient)
            left = rp.inner(gradient, step) / length / slope
            fall = fall if fall > noise else -length * slope * (1 + left) / 2
            if fall > 0 and not (found and point.cost > found.point.cost + noise):
                found = _Place(chart, point, gradient, step)
                if left <= _STILL_STEEP or shorter or length == longest or longer == _MOST_LONGER:
                    break
                length, longer = min(length / max(1 - left, 1 / _WIDEST), longest), longer + 1
                continue
        if found or length * math.sqrt(rp.inner(direction, direction)) < 1e-16 * here.chart.size:
            break
        # The minimum of the parabola through the two values and the slope.
        share = (
            length * slope / (2 * (length * slope + fall)) if fall > -math.inf and length * slope + fall < 0 else 0.0
        )
        length, shorter = length * min(max(share, 1 / _WIDEST), 0.5), shorter + 1
    return found
