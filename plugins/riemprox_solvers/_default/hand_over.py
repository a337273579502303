"""Hands a run over from a first-order method to `alm`, once its second-order steps do more for their work.

Work is counted in "products": evaluations of the cost, and products with its Hessian. It is never timed, so that runs
are repeatable. The first-order method leads, and is reviewed whenever the products have doubled. The first of these
rules that applies decides:

    it has ended, or its estimate misleads     alm takes over, unless it ended because the cost fails
    it may still be finding the support        it goes on
    there are few unknowns                     alm takes over
    it is on course to finish soon             it goes on
    otherwise                                  alm gets a trial, and takes over if the objective falls as fast

Once alm has taken over, the run ends where it does. Only a new start, off a saddle or from a checkpoint, begins with
the first-order method again. The iterates of a trial are the run's, like any others.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import riemprox as rp

from .._lagrangian.alm import ALM
from .._points import has_gradient

Method = Callable[[rp.Point], Iterator[rp.Iterate]]

HAND_OVER = "Let other methods take over where they do better. False gives this method alone."
#: Products before the first review.
_FIRST_REVIEW = 60
#: A trial gets this share of the products so far, or as many as the first review. That bounds what trials can waste.
_TRIAL_SHARE = 0.1
#: To finish soon is to need no more than this many times a trial's products.
_SOON = 6
#: A penalty whose slope is above this share of `L max|x_i|` selects a support.
_STRONG_PENALTY = 1e-3
#: Proximal steps need about so many products to find that, and look slow until they have.
_TO_FIND_SUPPORT = 2000
#: An estimate this far below `tol`, at a point that the check did not accept, does not see the error that is left.
_MISLEADING = 0.01


class Uninterrupted(rp.Iterate):
    """One from a stage that no trial should interrupt. Its products do not count."""


def with_hand_over(run: rp.Run, first_order: Method, patience: int = 0) -> Iterator[rp.Iterate]:
    """`patience` puts off the first review until so many products."""
    if run.smooth.second_order:
        rest = yield from _lead(run, first_order, max(patience, _FIRST_REVIEW))
        yield from rest  # by now, the first-order method's large arrays are freed
    else:
        yield from first_order(run.start)


def _lead(run: rp.Run, first_order: Method, first_review: int) -> Generator[rp.Iterate, None, Iterable[rp.Iterate]]:
    """The iterates until alm takes over. Returns those that are to follow."""
    leader = _Record(run, _while_it_helps(run, first_order, run.start), run.start)
    spent = 0
    while True:
        spent += yield from leader.advance(max(spent, first_review))
        budget = max(_TRIAL_SHARE * spent, _FIRST_REVIEW)
        if leader.failed:
            return ()  # the loop reports the cost's fault
        if leader.ended:
            break
        if spent < _TO_FIND_SUPPORT and _selects_support(run, leader.point):
            continue
        if leader.point.x.size <= budget:  # an exact Newton step then costs less than a trial
            break
        if leader.forecast() <= _SOON * budget:
            continue
        trial = _Record(run, by_alm(run, leader.point), leader.point)
        spent += yield from trial.advance(1)  # the first step also finds the scaling, so it is not in the budget
        spent += yield from trial.advance(budget)
        pace = trial.pace(since=0.0)
        if pace >= leader.pace(since=0.5):
            return trial.iterates
        if pace > 0:  # slower, but its progress is kept
            leader = _Record(run, _while_it_helps(run, first_order, trial.point), trial.point)
    return by_alm(run, leader.point)


def _while_it_helps(run: rp.Run, first_order: Method, start: rp.Point) -> Generator[rp.Iterate, None, bool]:
    """Its iterates, until one misleads. Returns whether it ended because the cost fails."""
    try:
        for item in first_order(start):
            yield item
            if item.estimate is not None and item.estimate < _MISLEADING * run.tol:
                break
    except rp.NonFiniteError:
        # A proximal step can land on a bound where the cost has no slope, as `x log x` does. alm backs off.
        if run.bounds:
            return False
        raise
    return bool(run.fault)


def by_alm(run: rp.Run, point: rp.Point, error: float = 1.0) -> Iterator[rp.Iterate]:
    point = run.at(point.x)  # under the exact cost, not a stand-in
    for item in ALM(memory=0).iterate_from(run, point, error=error):
        yield replace(item, method="alm")


def _selects_support(run: rp.Run, point: rp.Point) -> bool:
    """Whether the penalty is strong enough to."""
    if run.penalty.vanishes:
        return False
    share = _STRONG_PENALTY
    if run.weight:
        # A weight that knows a column of low curvature takes longer steps in it, so there a smaller slope will do.
        least = float(np.min(run.weight.diagonal(run, point)))
        share *= min(least / run.lipschitz, 1.0)
    return run.well_scaled(point, share)


class _Mark(NamedTuple):
    """The least objective and estimate after so many products."""

    products: int
    objective: float
    estimate: float


class _Record:
    """A method's iterates from a point, and how fast they have made progress."""

    def __init__(self, run: rp.Run, iterates: Iterator[rp.Iterate], start: rp.Point) -> None:
        self._run = run
        self._marks = [_Mark(0, start.objective, math.inf)]
        self.iterates = iterates
        #: The latest point from which another method could go on.
        self.point = start
        #: Whether the iterates have run out, and whether they then returned that the cost fails.
        self.ended = self.failed = False

    def _products(self) -> int:
        return self._run.counts["costs"] + self._run.counts["hessian_products"]

    def advance(self, budget: float) -> Generator[rp.Iterate, None, int]:
        """Its iterates for about so many more products. Returns the number that it took."""
        first = last = self._marks[-1]
        while last.products < first.products + budget:
            before = self._products()
            try:
                item = next(self.iterates)
            except StopIteration as end:
                self.ended = True
                self.failed = end.value
                break
            if not isinstance(item, Uninterrupted):
                last = _Mark(
                    last.products + max(self._products() - before, 1),
                    min(last.objective, item.point.objective),
                    min(last.estimate, item.estimate or 1.0),  # None and zero only ask for a check
                )
                self._marks.append(last)
            yield item
            if not self._run.bounds or has_gradient(item.point):
                self.point = item.point
        return last.products - first.products

    def _after(self, share: float) -> _Mark:
        products = share * self._marks[-1].products
        return self._marks[bisect_right(self._marks, products, key=lambda mark: mark.products) - 1]

    def pace(self, since: float) -> float:
        """The objective's fall for a product, beyond rounding, after this share of its products."""
        then = self._after(since)
        now = self._marks[-1]
        fall = max(then.objective - now.objective - self.point.noise, 0.0)
        return fall / max(now.products - then.products, 1)

    def forecast(self) -> float:
        """The products that it has yet to take, if its estimate falls at the rate of their second half."""
        then = self._after(0.5)
        now = self._marks[-1]
        earlier = min(then.estimate, 1.0)
        tol = self._run.tol
        if not 0 < tol < now.estimate < earlier:
            return math.inf
        return math.log(now.estimate / tol) / math.log(earlier / now.estimate) * (now.products - then.products)
