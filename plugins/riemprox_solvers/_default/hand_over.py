"""Hands a run over from a first-order method to the Newton steps of `alm`, once those do more for their work.

Work is counted in "products": evaluations of the cost, and products with its Hessian. It is never timed, so that runs
are repeatable.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

import riemprox as rp

from .._lagrangian.multipliers import Multipliers
from .._points import has_gradient

Method = Callable[[rp.Point], Iterator[rp.Iterate]]

HAND_OVER = "Let other methods take over where they do better. False gives this method alone."
#: Products before the first review. Each later one comes when their number has doubled.
_FIRST_REVIEW = 60
#: A trial of Newton's steps gets this share of the products so far, or as many as the first review.
_TRIAL_SHARE = 0.1
#: There is no trial while the first-order method is on course to finish within this many times the trial's products.
_SOON = 6
#: Under a penalty whose slope is above this share of `L |x|`, proximal steps need about so many products to find the
#: support, and look slow until they have. No trial comes before those.
_STRONG_PENALTY, _TO_FIND_SUPPORT = 1e-3, 2000
#: An estimate this far below `tol`, at a point that the check did not accept, does not see the error that is left.
_MISLEADING = 0.01


class Uninterrupted(rp.Iterate):
    """One from a stage that no trial should interrupt. Its products do not count."""


class _Mark(NamedTuple):
    """The least objective and estimate after so many products."""

    products: int
    objective: float
    estimate: float


class _Record:
    """A method's iterates from a point, and how fast they have made progress."""

    def __init__(self, run: rp.Run, method: Method, start: rp.Point) -> None:
        self._run, self.iterates, self.point = run, method(start), start
        self._marks, self.ended = [_Mark(0, start.objective, math.inf)], False

    def advance(self, budget: float) -> Generator[rp.Iterate, None, int]:
        """Its iterates for about so many more products, and then the number that it took."""
        run, marks, first = self._run, self._marks, self._marks[-1].products
        while (last := marks[-1]).products < first + budget:
            before = _products(run)
            if (item := next(self.iterates, None)) is None:
                self.ended = True
                break
            if not isinstance(item, Uninterrupted):
                products = last.products + max(_products(run) - before, 1)
                objective = min(last.objective, item.point.objective)
                estimate = item.estimate or 1.0  # None and zero only ask for a check
                marks.append(_Mark(products, objective, min(last.estimate, estimate)))
            yield item
            self.point = item.point if not run.bounds or has_gradient(item.point) else self.point
        return marks[-1].products - first

    def _after(self, share: float) -> _Mark:
        products = share * self._marks[-1].products
        return self._marks[bisect_right(self._marks, products, key=lambda mark: mark.products) - 1]

    def pace(self, since: float) -> float:
        """The objective's fall for a product, beyond rounding, after this share of its products."""
        now, then = self._marks[-1], self._after(since)
        return max(then.objective - now.objective - self.point.noise, 0.0) / max(now.products - then.products, 1)

    def forecast(self) -> float:
        """The products that it has yet to take, if its estimate falls at the rate of their second half."""
        now, then, tol = self._marks[-1], self._after(0.5), self._run.tol
        if not 0 < tol < now.estimate < (earlier := min(then.estimate, 1.0)):
            return math.inf
        return math.log(now.estimate / tol) / math.log(earlier / now.estimate) * (now.products - then.products)


def with_hand_over(run: rp.Run, first_order: Method) -> Iterator[rp.Iterate]:
    if not run.smooth.second_order:
        yield from first_order(run.start)
        return

    def while_it_helps(point: rp.Point) -> Iterator[rp.Iterate]:
        return _until_misled(run, first_order(point))

    def newton(point: rp.Point) -> Iterator[rp.Iterate]:
        return _newton(run, point)

    leader, spent = _Record(run, while_it_helps, run.start), 0
    while True:
        spent += yield from leader.advance(max(spent, _FIRST_REVIEW))
        budget = max(_TRIAL_SHARE * spent, _FIRST_REVIEW)
        if leader.ended:
            break
        if spent < _TO_FIND_SUPPORT and _may_be_finding_support(run, leader.point):
            continue
        if leader.point.x.size <= budget:  # an exact Newton step then costs less than a trial
            break
        if leader.forecast() <= _SOON * budget:
            continue
        trial = _Record(run, newton, leader.point)
        spent += yield from trial.advance(1)  # the first step also finds the scaling, so it is not in the budget
        spent += yield from trial.advance(budget)
        if trial.pace(since=0.0) >= leader.pace(since=0.5):
            del leader  # with its large arrays
            yield from trial.iterates
            return
        if trial.pace(since=0.0):  # slower, but its progress is kept
            leader = _Record(run, while_it_helps, trial.point)
    if not (leader.ended and run.fault):  # a method that ended where the cost fails leaves that to be reported
        point = leader.point
        del leader
        yield from newton(point)


def _products(run: rp.Run) -> int:
    return run.counts["costs"] + run.counts["hessian_products"]


def _may_be_finding_support(run: rp.Run, point: rp.Point) -> bool:
    """Whether the penalty is strong enough to select one."""
    if run.penalty.vanishes:
        return False
    # A weight that knows a column of low curvature takes longer steps in it, so there a smaller slope will do.
    least = float(np.min(run.weight.diagonal(run, point))) / run.lipschitz if run.weight else 1.0
    return run.well_scaled(point, _STRONG_PENALTY * min(least, 1.0))


def _until_misled(run: rp.Run, iterates: Iterator[rp.Iterate]) -> Iterator[rp.Iterate]:
    try:
        for item in iterates:
            yield item
            if item.estimate is not None and item.estimate < _MISLEADING * run.tol:
                return
    except rp.NonFiniteError:
        # A proximal step can land on a bound where the cost has no slope, as `x log x` does. Newton's steps back off.
        if not run.bounds:
            raise
        run.fault = None


def _newton(run: rp.Run, point: rp.Point) -> Iterator[rp.Iterate]:
    for item in Multipliers(run, run.at(point.x)).iterate():
        item.method = "alm"
        yield item
