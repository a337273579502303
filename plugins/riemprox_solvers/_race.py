"""Lets a first-order method and Newton steps take turns. Whichever lowers the objective more for a product leads."""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import riemprox as rp

from ._multipliers import LONGEST_STEP, MOST_PRODUCTS, Multipliers
from ._smoothed import has_gradient

Method = Callable[[rp.Point], Iterator[rp.Iterate]]

#: Products before the first review. Each later one comes when their number has doubled.
_FIRST_REVIEW = 60
#: A trial gets this share of the products so far, and at least as many as the first review.
_TRIAL_SHARE = 0.1
#: No trial comes while the leader is on course to finish within this multiple of its products so far.
_SOON = 4
#: A penalty whose force is above this share of `L |x|` acts within so many products. No trial comes before those.
_FIRM, _PATIENCE = 1e-3, 2000
#: An estimate this far below `tol`, on a point that the loop did not accept, is blind to what is left.
_MISLEADING = 0.01


def _products(run: rp.Run) -> int:
    return run.counts["costs"] + run.counts["hessian_products"]


@dataclass(slots=True)
class Rated(rp.Iterate):
    #: What the objective would be without the dust that a retraction leaves in the zeros.
    merit: float = math.inf


class Unrivalled(rp.Iterate):
    """One from a stage that no trial of Newton steps should interrupt. Its products do not count."""


class _Mark(NamedTuple):
    """The least objective and estimate after so many products."""

    products: int
    objective: float
    estimate: float


class _Runner:
    """One method from one start, and its record."""

    def __init__(self, run: rp.Run, method: Method, start: rp.Point, objective: float) -> None:
        self._run, self.method, self._iterates = run, method, method(start)
        self.point, self._marks, self._multiplier = start, [_Mark(0, objective, 1.0)], run.multiplier
        self.ended = False

    @property
    def products(self) -> int:
        return self._marks[-1].products

    @property
    def objective(self) -> float:
        return self._marks[-1].objective

    def advance(self, budget: float, least_estimate: float = 0.0) -> Iterator[rp.Iterate]:
        """Its iterates, for about so many more products."""
        run, until = self._run, self.products + budget
        run.multiplier = self._multiplier
        while self.products < until and not self.ended:
            before, item = _products(run), next(self._iterates, None)
            if item is None:
                self.ended = True
                break
            if isinstance(item, Unrivalled):
                yield item
                self.point = item.point
                continue
            last, estimate = self._marks[-1], 1.0 if item.estimate is None else item.estimate
            products = last.products + max(_products(run) - before, 1)
            merit = item.merit if isinstance(item, Rated) else item.point.objective
            if len(self._marks) == 1:
                self._marks[0] = last = last._replace(estimate=estimate)
            self._marks.append(_Mark(products, min(last.objective, merit), min(last.estimate, estimate)))
            yield item
            self.point = item.point if not run.bounds or has_gradient(item.point) else self.point
            self.ended = estimate < least_estimate
        self._multiplier = run.multiplier

    def _after(self, share: float) -> _Mark:
        return self._marks[bisect_right(self._marks, share * self.products, key=lambda mark: mark.products) - 1]

    @property
    def will_finish(self) -> bool:
        """Whether its estimate, falling as it did lately, will reach `tol` before long."""
        now, then, tol = self._marks[-1], self._after(0.5), self._run.tol
        # On the way to an optimum of zero, only the objective shows the rate.
        vanishing = math.sqrt(now.objective / then.objective) if now.objective > 0 else 1.0
        return tol < now.estimate and now.estimate * min(now.estimate / then.estimate, vanishing) ** (2 * _SOON) <= tol

    @property
    def closing_pace(self) -> float:
        """The fall of the estimate's logarithm for a product, lately; zero for one that claims to be done."""
        now, then = self._marks[-1], self._after(0.5)
        return math.log(then.estimate / now.estimate) / self.products if now.estimate > self._run.tol else 0.0

    def fall(self, since: float) -> float:
        """That of the objective beyond rounding, after this share of its products."""
        return max(self._after(since).objective - self._marks[-1].objective - self.point.noise, 0.0)

    @property
    def expected_pace(self) -> float:
        """The fall for a product that its last two quarters point to."""
        last, both = self.fall(0.75), self.fall(0.5)
        return last and last * min(last / max(both - last, last), 1.0) / (self.products / 4)


def _is_firm(run: rp.Run, point: rp.Point) -> bool:
    if run.penalty.vanishes:
        return False
    # A weight that knows a weak column takes longer steps on it.
    weakest = float(np.min(run.weight.diagonal(run, point))) / run.lipschitz if run.weight else 1.0
    return run.well_scaled(point, _FIRM * min(weakest, 1.0))


def raced(run: rp.Run, first_order: Method) -> Iterator[rp.Iterate]:
    """The leader's iterates, and now and then those of a trial of the other method."""

    def cheap(point: rp.Point) -> Iterator[rp.Iterate]:
        # A proximal step can land on a bound where the cost has no slope, as `x log x` does. Newton's steps back off.
        try:
            yield from first_order(point)
        except rp.NonFiniteError:
            if not run.bounds:
                raise
            run.fault = None

    def newton(point: rp.Point) -> Iterator[rp.Iterate]:
        before, method = _products(run), Multipliers(run, run.at(point.x), _FIRST_REVIEW, LONGEST_STEP)
        for item in method.iterate():
            yield item
            # No step takes more products than those before it, so that a trial keeps near its budget.
            method.newton.max_cg = int(np.clip(_products(run) - before, _FIRST_REVIEW, MOST_PRODUCTS))

    def spell(runner: _Runner, budget: float) -> Generator[rp.Iterate, None, int]:
        before = runner.products
        yield from runner.advance(budget, _MISLEADING * run.tol * (runner.method is cheap))
        return runner.products - before

    leader, spent, tried = _Runner(run, cheap, run.start, run.start.objective), 0, 0
    while True:
        spent += yield from spell(leader, max(spent, _FIRST_REVIEW) if run.smooth.second_order else math.inf)
        if leader.ended:
            break
        patient = leader.method is cheap and spent < _PATIENCE and _is_firm(run, leader.point)
        if patient or leader.will_finish or tried > 2 * _TRIAL_SHARE * spent + _FIRST_REVIEW:
            continue
        rival = _Runner(run, newton if leader.method is cheap else cheap, leader.point, leader.objective)
        spent += yield from spell(rival, max(_TRIAL_SHARE * spent, _FIRST_REVIEW))
        pace, expected = rival.fall(0.0) / max(rival.products, 1), leader.expected_pace
        # Where both falls drown in rounding, only the estimates can tell.
        ahead = pace > expected if pace or expected else rival.closing_pace >= leader.closing_pace
        if ahead and not (rival.ended and rival.method is cheap):
            leader = rival
            continue
        tried += rival.products
        leader = _Runner(run, leader.method, rival.point, rival.objective) if pace and leader.method is cheap else leader
    if leader.method is cheap and run.smooth.second_order and not run.fault:
        point = leader.point
        del leader  # with its large arrays
        yield from newton(point)
