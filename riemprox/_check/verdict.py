"""Chooses the check for a problem's class, and says what a measured point means for the run."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.arrays import SQUARABLE
from .._base.errors import NonFiniteError, PluginError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point, largest_entry
from .certificate import is_smooth
from .check import Answer, Candidate, Check
from .composite import CompositeCheck
from .estimates import Estimates
from .proximal import ProximalCheck
from .second_order import beyond
from .smooth import SmoothCheck

_TINY_UNITS = "the point is so small that its squares underflow, and it cannot be checked; use larger units"


def check_for(run: Evaluator, estimates: Estimates) -> Check:
    if not run.penalty.split().inner.identity:
        return CompositeCheck(run)
    return (SmoothCheck if is_smooth(run) else ProximalCheck)(run, estimates)


class Verdict(NamedTuple):
    """At most one of the fields is set. With none, the run goes on as it is."""

    #: The run has converged to this.
    answer: Answer | None = None
    #: The point is stationary but no minimum, and this one is lower.
    lower: Point | None = None
    #: Why going on is pointless.
    obstacle: str | None = None

    @property
    def undecided(self) -> bool:
        return not (self.answer or self.lower or self.obstacle)


def judge(check: Check, answer: Answer, iterate: Point, iterations: int) -> Verdict:
    """`answer` was polished from `iterate`, which took so many iterations to reach."""
    run, stationary = check.run, answer.stationarity <= check.run.tol
    # A matrix that loses rank leaves its manifold. An open set's boundary may be approached as closely as `tol` asks.
    # A degenerate start is no obstacle, since the first step may mend it.
    may_have_left = not run.geometry.is_open and (stationary or iterations > 0)
    if may_have_left and (obstacle := run.geometry.degeneracy(answer.point.x, run.start.x)):
        return Verdict(obstacle=obstacle)
    if not (stationary and check.confirms(answer)):
        return Verdict()
    if _has_no_squares(run.start) and _has_no_squares(answer.point):
        return Verdict(obstacle=_TINY_UNITS)
    lower, cause = beyond(check, answer, iterate, iterations)
    if lower or cause:
        return Verdict(lower=lower, obstacle=cause)
    return Verdict(answer)


def _has_no_squares(point: Point) -> bool:
    return 0 < largest_entry(point) < 1 / SQUARABLE


def at_origin(check: Check) -> Answer | None:
    """Relative tests cannot pass when the minimizer is zero, so this measures x = 0 itself. None if it fails too."""
    run, zero = check.run, np.zeros_like(check.run.start.x)
    with suppress(NonFiniteError, PluginError, np.linalg.LinAlgError):
        if run.geometry.degeneracy(zero, run.start.x) or not (origin := check.feasible(run.at(zero), zero)):
            return None
        answer = check.measure(Candidate(origin))
        return answer if answer.stationarity <= run.tol else None
    return None
