"""The best lower bound that a problem has offered during a run, and whether it proves a point to be the minimum."""

import math
from numbers import Real
from typing import Any

from .._base.arrays import EPSILON
from .._base.errors import InputError
from .._check.check import Answer, Check
from .._evaluation.evaluator import finite_part
from .._evaluation.point import Point
from .._problem.problem import Problem
from .._problem.result import relative_gap

#: An answer may miss its constraints by rounding, so a true bound may be above its objective by this share.
_ROUNDING = EPSILON**0.5
#: The objective is reviewed after so many iterations,
_FIRST_REVIEW = 10
#: and whenever they have grown by this factor, so that a dear bound is asked for only a few times.
_SPACING = 1.5


def offered(problem: Problem, x: Any) -> float | None:
    """The problem's bound at a point in pymanopt's form. None if it has no proof there."""
    bound: Any = problem.lower_bound(x) if problem.lower_bound else None
    if bound is None:
        return None
    if getattr(bound, "shape", None) == ():
        bound = bound.item()
    if isinstance(bound, bool) or not isinstance(bound, Real):
        raise InputError(f"lower_bound must return a number or None, not {bound!r:.60}.")
    return float(bound) if math.isfinite(bound) else None


def highest(*bounds: float | None) -> float | None:
    return max((bound for bound in bounds if bound is not None), default=None)


def is_disproved(bound: float, objective: float) -> bool:
    return bound > objective + _ROUNDING * abs(objective)


class LowerBound:
    def __init__(self, check: Check) -> None:
        self._check = check
        self._run = check.run
        self.value: float | None = None
        self._asked_at: Point | None = None
        self._next_review = float(_FIRST_REVIEW)
        self._reviewed = math.inf

    def review(self, point: Point, iteration: int) -> bool:
        """Takes in an iterate, and returns whether to check it, because the objective has settled.

        At a degenerate minimum, it does so long before the point.
        """
        if not self._run.problem.lower_bound or iteration < self._next_review:
            return False
        self._next_review = _SPACING * iteration
        objective = finite_part(self._run, point) if self._run.penalty.constrains else point.objective
        change = abs(self._reviewed - objective)
        self._reviewed = objective
        return change <= self._run.tol * abs(objective) or self.closes(point)

    def closes(self, point: Point) -> bool:
        """Whether what is known already leaves a gap within `tol`."""
        if self.value is None or is_disproved(self.value, point.objective):
            return False
        return relative_gap(point.objective, self.value) <= self._run.tol

    def proved(self, point: Point) -> Answer | None:
        """The point with its gap for a measure, if it keeps its constraints and that is within `tol`."""
        run = self._run
        if not (run.problem.lower_bound and point.objective < math.inf):
            return None
        if point is not self._asked_at:
            self._asked_at = point
            self.value = highest(self.value, offered(run.problem, run.geometry.unpack(point.x.copy())))
        if not (self.closes(point) and self._check.confirms(Answer(point))):
            return None
        return Answer(point, relative_gap(point.objective, self.value))
