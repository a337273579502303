"""One method's run in a race, and what its record says about its pace. Work is counted in products, never in time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import riemprox as rp

from .._points import has_gradient

Method = Callable[[rp.Point], Iterator[rp.Iterate]]


def products(run: rp.Run) -> int:
    return run.counts["costs"] + run.counts["hessian_products"]


@dataclass(slots=True)
class WithMerit(rp.Iterate):
    #: What the objective would be without a retraction's fill-in of the zeros.
    merit: float = math.inf


class Uninterrupted(rp.Iterate):
    """One from a stage that no trial should interrupt. Its products do not count."""


class _Mark(NamedTuple):
    """The least objective and estimate after so many products."""

    products: int
    objective: float
    estimate: float


class Contender:
    def __init__(self, run: rp.Run, method: Method, start: rp.Point, objective: float) -> None:
        self._run, self.method, self._iterates = run, method, method(start)
        self.point, self._marks, self._multiplier = start, [_Mark(0, objective, 1.0)], run.multiplier
        self.ended = False

    @property
    def steps(self) -> int:
        return len(self._marks) - 1

    @property
    def products(self) -> int:
        return self._marks[-1].products

    @property
    def objective(self) -> float:
        return self._marks[-1].objective

    def advance(self, budget: float) -> Generator[rp.Iterate, None, int]:
        """Its iterates for about so many more products, and then the number that it took."""
        run, first = self._run, self.products
        run.multiplier = self._multiplier
        while self.products < first + budget:
            before = products(run)
            if (item := next(self._iterates, None)) is None:
                self.ended = True
                break
            if not isinstance(item, Uninterrupted):
                self._mark(item, max(products(run) - before, 1))
            yield item
            self.point = item.point if not run.bounds or has_gradient(item.point) else self.point
        self._multiplier = run.multiplier
        return self.products - first

    def _mark(self, item: rp.Iterate, spent: int) -> None:
        merit = item.merit if isinstance(item, WithMerit) else item.point.objective
        last, estimate = self._marks[-1], 1.0 if item.estimate is None else item.estimate
        if not self.steps:
            self._marks[0] = last = last._replace(estimate=estimate)
        self._marks.append(_Mark(last.products + spent, min(last.objective, merit), min(last.estimate, estimate)))

    def _after(self, share: float) -> _Mark:
        return self._marks[bisect_right(self._marks, share * self.products, key=lambda mark: mark.products) - 1]

    def _fall(self, since: float) -> float:
        """That of the objective beyond rounding, after this share of its products."""
        return max(self._after(since).objective - self.objective - self.point.noise, 0.0)

    @property
    def pace(self) -> float:
        """The objective's fall for a product."""
        return self._fall(0.0) / max(self.products, 1)

    @property
    def expected_pace(self) -> float:
        """The pace that its last two quarters point to."""
        last, both = self._fall(0.75), self._fall(0.5)
        return last and last**2 / max(both - last, last) / (self.products / 4)

    @property
    def claims_done(self) -> bool:
        return self._marks[-1].estimate <= self._run.tol

    @property
    def closing_pace(self) -> float:
        """The fall of the estimate's logarithm for a product, lately."""
        now, then = self._marks[-1], self._after(0.5)
        if self.claims_done or not self.steps:
            return 0.0
        # On the way to an optimum of zero, only the objective shows the rate.
        vanishing = math.sqrt(then.objective / now.objective) if now.objective > 0 else 1.0
        return math.log(max(then.estimate / now.estimate, vanishing)) / (now.products - then.products)

    @property
    def forecast(self) -> float:
        """The products that it has yet to take at that pace."""
        pace, tol = self.closing_pace, self._run.tol
        return math.log(self._marks[-1].estimate / tol) / pace if pace and tol else math.inf
