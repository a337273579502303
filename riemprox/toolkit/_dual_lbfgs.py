"""L-BFGS on the multiplier of the tangent subproblem. From a good guess, an inexact step takes a few evaluations."""

from collections.abc import Callable

from .._base.arrays import Array, Steps, inner
from .._evaluation.step import Step
from .._linalg.lbfgs import InverseHessian

_MEMORY = 6
#: Supports change slowly, so one preconditioner serves this many subproblems.
_PRECONDITIONER_LIFE = 6
#: A move has overshot if its slope has turned to this share of the first: the curvature condition of Wolfe.
_OVERSHOT = 0.8
#: The slope is only piecewise linear, so interpolation may shorten a move to no less than this share.
_DEEPEST_CUT = 0.1


class QuasiNewton:
    """Proposes multipliers, for one subproblem after another. The dual's gradient is a step's `gap`."""

    def __init__(self) -> None:
        #: The inverse of the diagonal of the dual's Hessian, and the subproblems that it has served.
        self._preconditioner: Steps = 0.0
        self._age = _PRECONDITIONER_LIFE
        #: The multiplier and the gap that the last subproblem ended with.
        self._last: tuple[Array, Array] | None = None
        #: Within this subproblem: the last move with the gap where it began, and what the moves have shown.
        self._move: tuple[Array, Array] | None = None
        self._pairs: InverseHessian | None = None
        self._stretch = 1.0

    def begin(self, guess: Array) -> Array:
        """Starts a subproblem. A guess that is the last one's multiplier first takes a step against the gap it left."""
        self._move = self._pairs = None
        self._age += 1
        if self._last and guess.dtype is not self._last[0].dtype:
            self._preconditioner = 0.0
            self._age = _PRECONDITIONER_LIFE
        if self._last and guess is self._last[0]:
            return guess - self._preconditioner * self._last[1]
        return guess

    def end(self, step: Step) -> None:
        self._last = step.multiplier, step.gap

    def next_multiplier(self, step: Step, diagonal: Callable[[Step], Steps]) -> Array:
        """After the one that gave `step`. `diagonal` finds that of the dual's Hessian."""
        if self._age >= _PRECONDITIONER_LIFE:
            self._preconditioner = 1 / diagonal(step)
            self._age = 0
        if self._move:
            move, gap = self._move
            first_slope = inner(gap, move)
            slope = inner(step.gap, move)
            if slope > -_OVERSHOT * first_slope:
                share = max(first_slope / (first_slope - slope), _DEEPEST_CUT)
                self._move = share * move, gap
                return step.multiplier + (share - 1) * move
            if slope > first_slope:
                self._learn(move, step.gap - gap, slope - first_slope)
        if self._pairs:
            initial = self._stretch * self._preconditioner
            move = -self._pairs.times(step.gap, lambda vector: initial * vector)
        else:
            move = -self._preconditioner * step.gap
        self._move = move, step.gap
        return step.multiplier + move

    def _learn(self, move: Array, change: Array, curvature: float) -> None:
        self._pairs = self._pairs or InverseHessian(_MEMORY)
        self._pairs.learn(move, change, curvature)
        self._stretch = curvature / (inner(change, self._preconditioner * change) or curvature)
