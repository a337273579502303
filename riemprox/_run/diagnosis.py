"""How a run ended, in words. A status that claims something of the problem needs evidence."""

import math
from contextlib import suppress
from typing import NamedTuple

from .._base.deadline import OutOfTime
from .._base.errors import NonFiniteError
from .._check.check import Answer, Check
from .._check.kinks import KINK, has_kink
from .._evaluation.point import Point
from .._problem.result import Status

REASONS = {
    Status.MAX_ITER: "the iteration limit was reached",
    Status.MAX_TIME: "the time limit was reached",
    Status.INTERRUPTED: "it was interrupted",
    Status.CALLBACK: "the callback asked to stop",
    Status.NON_FINITE: "a value stopped being finite",
    Status.INFEASIBLE: "the constraints are infeasible",
    Status.STALLED: "the solver could make no more progress",
    Status.UNBOUNDED: "the objective falls without bound on feasible points; add a bound or a heavier penalty",
}
AT_ROUNDING = "that is the limit of rounding for this problem, so a smaller tol cannot be met"
SADDLE = "the point is a saddle, a maximum or an inflection, which this solver does not leave; solver='auto' does"


class Ending(NamedTuple):
    status: Status
    #: The cause, where more is known than the status says.
    detail: str = ""


def explained(check: Check, ending: Ending, answer: Answer, latest: Point) -> Ending:
    """For a run that did not converge, and returns `answer`."""
    run, (status, detail) = check.run, ending
    if status is Status.INFEASIBLE and answer.point.objective < math.inf:
        return Ending(
            Status.STALLED, "the solver could not get back to the constraints; this is the best feasible point"
        )
    if status not in (Status.STALLED, Status.MAX_ITER, Status.NON_FINITE):
        return ending
    with suppress(NonFiniteError, OutOfTime):
        cause = run.geometry.degeneracy(latest.x, run.start.x) or run.geometry.degeneracy(answer.point.x, run.start.x)
        if cause := cause or (KINK if detail != SADDLE and has_kink(run, answer.point) else None):
            return Ending(status, cause if status is Status.STALLED else f"{detail or REASONS[status]}; {cause}")
        if status is Status.STALLED and not detail and answer.residuals and answer.residuals.at_rounding:
            return Ending(status, AT_ROUNDING)
    return ending
