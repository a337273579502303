"""How a run is judged converged. A solver's own estimate only says when to look.

1. `Check.polish` moves the iterate on to the exact zeros and constraints that it has come near.
2. `Check.measure` finds the stationarity there, under the exact cost: by `certificate.py` if there is no penalty and
   that suffices, and otherwise by `residuals.py`. It must be at most `tol`.
3. `judge` asks whether the point is still on the manifold, meets its constraints to rounding, and has no lower point
   or plateau beside it (`second_order.py`).
4. After the loop, `slips.py` compares the user's derivatives and prox with their values. A slip undoes the verdict.

There is a check for each class of problem: `smooth.py`, `proximal.py`, `composite.py` and `counts.py`.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.arrays import SQUARABLE
from .._base.errors import NonFiniteError, PluginError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point, largest_entry
from ..toolkit._lipschitz import Estimates
from .certificate import is_smooth
from .check import Answer, Candidate, Check
from .composite import CompositeCheck
from .counts import CountCheck
from .proximal import ProximalCheck
from .second_order import beyond
from .smooth import SmoothCheck

_TINY_UNITS = "the point is so small that its squares underflow, and it cannot be checked; use larger units"


def check_for(run: Evaluator, estimates: Estimates) -> Check:
    if run.problem.counts:
        return CountCheck(run, check_for)
    if not run.penalty.split().inner.identity:
        return CompositeCheck(run)
    if is_smooth(run):
        return SmoothCheck(run, estimates)
    return ProximalCheck(run, estimates)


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
    run = check.run
    stationary = answer.stationarity <= run.tol
    # A matrix that loses rank leaves its manifold. An open set's boundary may be approached as closely as `tol` asks.
    # A degenerate start is no obstacle, since the first step may mend it.
    may_have_left = not run.geometry.is_open and (stationary or iterations > 0)
    obstacle = may_have_left and run.geometry.degeneracy(answer.point.x, run.start.x)
    if obstacle:
        return Verdict(obstacle=obstacle)
    if not (stationary and check.confirms(answer)):
        return Verdict()
    if _has_no_squares(run.start) and _has_no_squares(answer.point):
        return Verdict(obstacle=_TINY_UNITS)
    if obstacle := _collapse(run, answer.point):
        return Verdict(obstacle=obstacle)
    search = check.beyond if isinstance(check, CountCheck) else partial(beyond, check)
    lower, cause = search(answer, iterate, iterations)
    if lower or cause:
        return Verdict(lower=lower, obstacle=cause)
    return Verdict(answer)


def _collapse(run: Evaluator, point: Point) -> str | None:
    """On thin factors, a point is stationary well before a kink has quite removed a rank, which lowers it further."""
    if run.penalty.vanishes:
        return None
    x = run.geometry.collapsed(point.x, run.start.x)
    if np.array_equal(x, point.x) or not run.at(x).objective < point.objective:
        return None
    return run.geometry.degeneracy(x, run.start.x)


def _has_no_squares(point: Point) -> bool:
    return 0 < largest_entry(point) < 1 / SQUARABLE


def at_origin(check: Check) -> Answer | None:
    """Relative tests cannot pass when the minimizer is zero, so this measures x = 0 itself. None if it fails too."""
    run = check.run
    zero = np.zeros_like(run.start.x)
    with suppress(NonFiniteError, PluginError, np.linalg.LinAlgError):
        origin = not run.geometry.degeneracy(zero, run.start.x) and check.feasible(run.at(zero), zero)
        if not origin:
            return None
        answer = check.measure(Candidate(origin))
        return answer if answer.stationarity <= run.tol else None
    return None
