"""Damped Newton steps on the multiplier of the tangent subproblem, and their line search."""

from collections.abc import Callable
from typing import NamedTuple

from .._base.arrays import Array, Operator, inner, norm
from .._base.deadline import TimeLimit
from .._evaluation.step import Step
from .._linalg.line_search import slope_root


class _Rules(NamedTuple):
    #: A factorization is used again while each step cuts the gap to this share.
    reuse_below: float
    #: How accurately an iterative inverse solves: well within that rate.
    accuracy: float


#: An inexact solve needs few digits, so slow steps beat a new factorization.
_INEXACT = _Rules(0.3, 0.1)
#: An exact one wants Newton's own rate.
_EXACT = _Rules(1e-3, 1e-3)
#: The Jacobian is singular when supports are disjoint, so it is shifted by this share of the gap at first.
_FIRST_DAMPING = 1e-3
#: The least shift that still lets a Cholesky factorization succeed.
_LEAST_SHIFT = 1e-13
#: A step that is cut below this length was damped too little.
_SHORT_STEP = 0.3
#: A whole one that leaves this share of the gap was damped too much.
_SLOW_STEP = 0.25
_DAMPING_FACTOR = 10
#: Only rounding is left if, below this gap,
_TINY_GAP = 1e-13
#: so many steps in a row
_MOST_IDLE = 3
#: each leave this share of it.
_IDLE_CONTRACTION = 0.9
#: The search accepts a slope from this share of the first, which is well on the way down,
_STILL_STEEP = 0.5
#: to this one, which is barely past the bottom.
_OVERSHOT = -0.05
_MOST_TRIALS = 25


class Newton:
    """Improves `step`. Only the latest step is held, because each has two large arrays."""

    def __init__(
        self,
        step: Step,
        inverse: Operator | None,
        evaluate: Callable[[Array], Step],
        solved: Callable[[Step], bool],
        invert: Callable[[Step, float, float], Operator],
        *,
        inexact: bool,
    ) -> None:
        self.step = step
        self._inverse = inverse
        self._evaluate = evaluate
        self._solved = solved
        self._invert = invert
        self._rules = _INEXACT if inexact else _EXACT
        self._damping = _FIRST_DAMPING

    def iterate(self, max_iter: int, limit: TimeLimit) -> int:
        """Step until the subproblem is solved, and return the number of steps."""
        idle = 0
        for taken in range(max_iter):
            gap = norm(self.step.gap)
            if not gap > 0 or self._solved(self.step) or idle == _MOST_IDLE or (taken and limit.late()):
                return taken
            contraction = self._advance(gap)
            idle = idle + 1 if contraction > _IDLE_CONTRACTION and gap < _TINY_GAP else 0
        return max_iter

    def _advance(self, gap: float) -> float:
        """Take one step, and return the share of the gap that it leaves."""
        fresh = self._inverse is None
        if self._inverse is None:
            shift = max(self._damping * min(gap, 1.0), _LEAST_SHIFT)
            self._inverse = self._invert(self.step, shift, self._rules.accuracy)
        length = self._search(-self._inverse(self.step.gap))
        contraction = norm(self.step.gap) / gap
        if fresh and length < _SHORT_STEP:
            self._damping *= _DAMPING_FACTOR
        elif fresh and length == 1 and contraction > _SLOW_STEP:
            self._damping /= _DAMPING_FACTOR
        if contraction > self._rules.reuse_below:
            self._inverse = None
        return contraction

    def _search(self, direction: Array) -> float:
        """Move to near the minimum along `direction`. Slopes stay accurate where values would not."""
        multiplier = self.step.multiplier
        initial = inner(self.step.gap, direction)
        halved = norm(self.step.gap) / 2

        def probe(length: float) -> tuple[float, None] | None:
            del self.step
            self.step = self._evaluate(multiplier + length * direction)
            slope = inner(self.step.gap, direction)
            level = not (slope < _STILL_STEEP * initial or slope > _OVERSHOT * initial)
            good = level or not initial < 0 or self._solved(self.step) or (length == 1 and norm(self.step.gap) < halved)
            return None if good else (slope, None)

        return slope_root(probe, initial, _MOST_TRIALS)
