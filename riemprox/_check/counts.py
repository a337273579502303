"""The check for a penalty that counts nonzeros. Near a point, a count only says which entries must stay zero.

So a point that meets its counts is judged as an answer of the problem in which those entries are held at zero.
"""

import math
from collections.abc import Callable

from .._base.arrays import Array
from .._base.deadline import share_limits
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from ..toolkit._lipschitz import Estimates
from .check import Answer, Candidate, Check
from .composite import meets_constraints
from .plateau import Beyond
from .residuals import Residuals
from .second_order import beyond


class CountCheck(Check):
    iterates_are_feasible = False

    def __init__(self, run: Evaluator, check_for: Callable[[Evaluator, Estimates], Check]) -> None:
        super().__init__(run)
        assert run.problem.counts
        self._counts = run.problem.counts
        self._check_for = check_for

    def _local(self, free: Array, point: Point) -> tuple[Check, Point]:
        """The check of the problem in which only these groups may be nonzero, and the point as one of that problem."""
        problem = self.run.problem.uncounted(self._counts.held(free))
        run = Evaluator(problem, self.run.tol, self.run.counts)
        share_limits(self.run, run)
        run.start = run.at(point.x).estimated(point.cost, point.gradient)
        if self._counts.has_others:
            run.dual = self.run.dual
        else:
            run.multiplier = self._counts.normal_part(point.x, point.gradient)
        return self._check_for(run, Estimates(run)), run.start

    def estimate(self, start: Point) -> tuple[float, Array | None]:
        """Nearly every support has a local minimum, so none is taken before the solver has looked for a better one."""
        return math.inf, None

    def polish(self, point: Point) -> Candidate | None:
        x = self._counts.nearby(point.x)
        if x is None:
            return None
        near = self.exact(point) if x is point.x else self.run.at(x)
        if self._counts.has_others and near.cost < math.inf and not meets_constraints(self.run, x):
            check, there = self._local(self._counts.counting.used(x), near)
            restored = check.polish_quickly(there)
            x = restored.x if restored else None
        found = self.feasible(near, x)
        return Candidate(found) if found else None

    def polish_quickly(self, point: Point) -> Point | None:
        found = self.polish(point)
        return found.point if found else None

    def residuals(self, candidate: Candidate) -> Residuals:
        point = candidate.point
        counting = self._counts.counting
        if self._counts.are_met(point.x):
            free = self._counts.free(point.x, point.gradient)
        else:  # the other entries then show by how much it misses
            free = counting.highest(counting.sizes(point.x))
        check, there = self._local(free, point)
        residuals = check.residuals(Candidate(there))
        residuals.multipliers = self._counts.multipliers(residuals.dual)
        return residuals

    def confirms(self, answer: Answer) -> bool:
        return self._counts.are_met(answer.point.x) and meets_constraints(self.run, answer.point.x)

    def beyond(self, answer: Answer, iterate: Point, iterations: int) -> Beyond:
        """As for any other problem, but within the support."""
        assert answer.residuals
        run = answer.residuals.run
        there = answer.residuals.point
        share_limits(self.run, run)
        lower, cause = beyond(self._check_for(run, Estimates(run)), answer._replace(point=there), there, iterations)
        lowest = lower and self.run.at(lower.x)
        return Beyond(lowest if lowest and lowest.objective < answer.point.objective else None, cause)
