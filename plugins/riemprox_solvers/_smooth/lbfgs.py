"""Limited-memory BFGS in the manifold's own metric, for problems with no penalty."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import riemprox as rp
from riemprox.costs import Smooth
from riemprox.geometry import Chart

from .._default.hand_over import HAND_OVER, with_hand_over
from .._points import has_gradient

#: Wolfe's second condition: a step is too short while this share of the slope is left.
_STILL_STEEP = 0.9
#: It then grows towards the secant's root, but by at most this factor, since the slope need not be linear,
_WIDEST = 10.0
#: and at most so many times.
_MOST_LONGER = 8
#: A step that is this share of the point does not change it.
_ROUNDING = 1e-16
#: The first step, as a share of the point's size.
_FIRST_STEP = 0.5
#: The secants miss the weakest directions, so the error is taken to be this many times what they show.
_UNSEEN = 3.0
#: The least curvature is taken over so many steps, since earlier ones may have crossed a plateau.
_RECENT = 30
#: Where the objective or the point vanishes, this share of the other is the scale.
_LEAST_SCALE = 1e-14
#: Pairs are not transported, so they mislead once the point has moved by this share of its size on a curved manifold.
_FARTHEST_PAIR = 0.5
#: A step that changes the slope by less than this share has met no curvature. Its pair would send the next one far.
_LEAST_BEND = 1e-8
#: Newton steps are not tried until so many gradients have been taken for each unknown,
_PATIENCE_PER_UNKNOWN = 5
#: or so many in all, which take about as long as the trial would.
_MOST_PATIENCE = 200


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
        if self.hand_over:
            patience = min(_PATIENCE_PER_UNKNOWN * run.start.x.size, _MOST_PATIENCE)
            return with_hand_over(run, partial(self._descend, run), patience)
        return self._descend(run, run.start)

    def _descend(self, run: rp.Run, point: rp.Point) -> Iterator[rp.Iterate]:
        chart = run.geometry.chart(point.x)
        memory = rp.InverseHessian(self.memory)
        cost = run.smooth.rough()
        if cost.precision != run.smooth.precision:  # a stand-in will do only if it is as precise
            cost = run.smooth
        here = _Place(chart, point, chart.gradient(point.gradient), point.x)
        curvatures = deque[float](maxlen=_RECENT)
        lengths = deque[float](maxlen=self.memory)
        is_curved = run.geometry.quotient or not chart.euclidean or run.geometry.constraint(point.x, point.x).size
        # The first inverse Hessian is `stretch` times the preconditioner.
        stretch = 1.0
        precondition = run.preconditioner(chart) or (lambda vector: vector)

        def first_guess(vector: rp.Array) -> rp.Array:
            return stretch * precondition(vector)

        while True:
            direction = memory.times(-here.gradient, first_guess)
            slope = rp.inner(here.gradient, direction)
            if curvatures and slope <= 0:
                yield rp.Iterate(here.point, _estimate(here, -slope, min(curvatures)))
            there = None
            if slope < 0:
                length = 1.0
                if not curvatures:
                    length = _FIRST_STEP * (here.chart.size or 1.0) / rp.inner(direction, direction) ** 0.5
                there = _search(run, cost, here, direction, slope, length)
            if not there:
                if not (memory.count and slope):
                    return
                memory.forget()
                continue

            change = there.gradient - here.gradient
            precondition = run.preconditioner(there.chart) or there.chart.fitted(there.step, change) or precondition
            curvature = rp.inner(there.step, change)
            if curvature > _LEAST_BEND * abs(rp.inner(there.step, here.gradient)):
                square = rp.inner(there.step, there.step)
                lengths.appendleft(math.sqrt(square))
                memory.learn(there.step, change, curvature)
                if is_curved:
                    _forget_distant(memory, lengths, _FARTHEST_PAIR * there.chart.size)
                stretch = curvature / rp.inner(change, precondition(change))
                curvatures.append(curvature / square)
            elif not curvatures:  # with no curvature seen yet, there is no estimate to wait for
                yield rp.Iterate(there.point, 1.0)
            here = there


def _forget_distant(memory: rp.InverseHessian, lengths: Iterable[float], reach: float) -> None:
    """Keeps the newest pair, and those within `reach` along the way. `lengths` are the steps', from the newest."""
    near = bisect_right(list(accumulate(lengths)), reach)
    memory.forget(max(memory.count - max(near, 1), 0))


def _estimate(here: _Place, gain: float, weakest: float) -> float:
    """The forward error, from what the next step is to gain and the least curvature that recent steps have met."""
    # The check's scale: the lesser of the point's squared length and the objective, unless that one vanishes.
    lesser, greater = sorted((weakest * here.chart.size**2, abs(here.point.cost)))
    return min(_UNSEEN * math.sqrt(gain / (lesser + _LEAST_SCALE * greater + 1e-300)), 1.0)


def _search(run: rp.Run, cost: Smooth, here: _Place, direction: rp.Array, slope: float, length: float) -> _Place | None:
    """A point that meets Wolfe's conditions, or at least the first."""
    longest = here.chart.longest(direction)
    noise = here.point.noise

    def share_left(there: _Place, length: float) -> float:
        return rp.inner(there.gradient, there.step) / length / slope

    def attempt(length: float) -> tuple[_Place | None, float]:
        chart, step = here.chart.moved(length * direction)
        point = run.at(chart.x, cost)
        fall = here.point.cost - point.cost
        if not fall >= -noise:
            return None, fall
        if not has_gradient(point):
            return None, -math.inf
        there = _Place(chart, point, chart.gradient(point.gradient), step)
        if fall <= noise:  # it is all rounding, so the trapezoidal rule gives it from the slopes at both ends
            fall = -length * slope * (1 + share_left(there, length)) / 2
        return there, fall

    first = min(length, longest)
    shortest = _ROUNDING * here.chart.size / math.sqrt(rp.inner(direction, direction))
    found, length = rp.backtrack(attempt, -slope, first, shortest=shortest) or (None, 0.0)
    if not found or length != first:
        return found
    for _ in range(_MOST_LONGER):
        left = share_left(found, length)
        if length == longest or left <= _STILL_STEEP:
            break
        length = min(length / max(1 - left, 1 / _WIDEST), longest)
        further, fall = attempt(length)
        if not (further and fall > 0 and further.point.cost <= found.point.cost + noise):
            break
        found = further
    return found
