"""Damped Newton steps on the multiplier of the tangent subproblem, and their line search."""

from collections.abc import Callable

from .._base.arrays import Array, Operator, inner, norm
from .._evaluation.step import Step
from .._linalg.line_search import slope_root

#: A factorization is used again while each step cuts the gap to this share. An inexact solve needs few
#: digits, so slow steps beat a new factorization; an exact one wants Newton's own rate.
_INEXACT_CONTRACTION, _EXACT_CONTRACTION = 0.3, 1e-3
#: How accurately an iterative inverse solves, for an inexact and an exact solve: well within those rates.
_INEXACT_ACCURACY, _EXACT_ACCURACY = 0.1, 1e-3
#: The Jacobian is singular when supports are disjoint, so it is shifted by this share of the gap at first.
_FIRST_DAMPING = 1e-3
#: The least shift that still lets a Cholesky factorization succeed.
_LEAST_SHIFT = 1e-13
#: A step cut below this length was damped too little; a whole one that leaves this much gap, too much.
_SHORT_STEP, _SLOW_STEP, _DAMPING_FACTOR = 0.3, 0.25, 10
#: Below this gap, so many steps in a row that leave this share of it mean that only rounding is left.
_TINY_GAP, _MOST_IDLE, _IDLE_CONTRACTION = 1e-13, 3, 0.9
#: The search accepts slopes between these shares of the first: well on the way down, or barely past the bottom.
_STILL_STEEP, _OVERSHOT = 0.5, -0.05
_MOST_TRIALS = 25


class Newton:
    """Improves `step`. Only the latest step is held, because each has two large arrays."""

    step: Step

    def __init__(
        self,
        evaluate: Callable[[Array], Step],
        solved: Callable[[Step], bool],
        invert: Callable[[Step, float, float], Operator],
        late: Callable[[], bool],
        *,
        inexact: bool,
    ) -> None:
        self._evaluate, self._solved, self._invert, self._late = evaluate, solved, invert, late
        self._accuracy = _INEXACT_ACCURACY if inexact else _EXACT_ACCURACY
        self._reuse_below = _INEXACT_CONTRACTION if inexact else _EXACT_CONTRACTION
        self._damping = _FIRST_DAMPING
        self.inverse: Operator | None = None

    def iterate(self, max_iter: int) -> int:
        """Step until the subproblem is solved, and return the number of steps."""
        idle = 0
        for taken in range(max_iter):
            gap = norm(self.step.gap)
            if not gap > 0 or self._solved(self.step) or idle == _MOST_IDLE or (taken and self._late()):
                return taken
            contraction = self._advance(gap)
            idle = idle + 1 if contraction > _IDLE_CONTRACTION and gap < _TINY_GAP else 0
        return max_iter

    def _advance(self, gap: float) -> float:
        """Take one step, and return the share of the gap that it leaves."""
        fresh = self.inverse is None
        if self.inverse is None:
            self.inverse = self._invert(self.step, max(self._damping * min(gap, 1.0), _LEAST_SHIFT), self._accuracy)
        length = self._search(-self.inverse(self.step.gap))
        contraction = norm(self.step.gap) / gap
        if fresh and length < _SHORT_STEP:
            self._damping *= _DAMPING_FACTOR
        elif fresh and length == 1 and contraction > _SLOW_STEP:
            self._damping /= _DAMPING_FACTOR
        if contraction > self._reuse_below:
            self.inverse = None
        return contraction

    def _search(self, direction: Array) -> float:
        """Move to near the minimum along `direction`. Slopes stay accurate where values would not."""
        multiplier, initial, halved = self.step.multiplier, inner(self.step.gap, direction), norm(self.step.gap) / 2

        def probe(length: float) -> tuple[float, None] | None:
            del self.step
            self.step = self._evaluate(multiplier + length * direction)
            slope = inner(self.step.gap, direction)
            level = not (slope < _STILL_STEEP * initial or slope > _OVERSHOT * initial)
            good = level or not initial < 0 or self._solved(self.step) or (length == 1 and norm(self.step.gap) < halved)
            return None if good else (slope, None)

        return slope_root(probe, initial, _MOST_TRIALS)
