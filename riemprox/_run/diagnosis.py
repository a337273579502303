"""How a run ended, in words. A status that claims something of the problem needs evidence."""

import math
from contextlib import suppress
from typing import NamedTuple

from .._base.deadline import OutOfTime
from .._base.errors import InfeasibleError, NonFiniteError
from .._check.check import Answer
from .._check.kinks import KINK, has_kink
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Bottomless, Point
from .._problem.result import Status
from ..toolkit._scaling import Underflow
from .limits import COUNTED

_REASONS = {
    Status.MAX_ITER: "the iteration limit was reached",
    Status.MAX_TIME: "the time limit was reached",
    Status.MAX_GRADIENTS: "the budget of gradients was spent",
    Status.TARGET: "the objective met its target",
    Status.INTERRUPTED: "it was interrupted",
    Status.CALLBACK: "the callback asked to stop",
    Status.NON_FINITE: "a value stopped being finite",
    Status.INFEASIBLE: "the constraints are infeasible",
    Status.STALLED: "the solver could make no more progress",
    Status.UNBOUNDED: "the objective falls without bound on feasible points; add a bound or a heavier penalty",
}
AT_ROUNDING = "that is the limit of rounding for this problem, so a smaller tol cannot be met"
SADDLE = "the point is a saddle, a maximum or an inflection, which this solver does not leave; solver='auto' does"
_LOST_FEASIBILITY = "the solver could not get back to the constraints; this is the best feasible point"


class Ending(NamedTuple):
    status: Status
    #: The cause, where more is known than the status says.
    detail: str = ""


def _iterations(count: int) -> str:
    return "1 iteration" if count == 1 else f"{count} iterations"


def message(ending: Ending, iterations: int, stationarity: float, tol: float) -> str:
    place = f"at stationarity {stationarity:.2e} (tol {tol:g})"
    if math.isnan(stationarity):
        place = "at a point that could not be checked"
    if ending.status is Status.CONVERGED:
        return f"Converged after {_iterations(iterations)}, {place}."
    return f"Stopped after {_iterations(iterations)}, {place}: {ending.detail or _REASONS[ending.status]}."


def proof(iterations: int, gap: float, tol: float) -> str:
    """The message of a run that has converged globally."""
    return (
        f"Converged globally after {_iterations(iterations)}, within {gap:.2e} of a proved lower bound (tol {tol:g})."
    )


def ending_for(error: BaseException) -> Ending:
    """For an error that a solver or an evaluation has raised to end the run."""
    if isinstance(error, KeyboardInterrupt):
        return Ending(Status.INTERRUPTED)
    if isinstance(error, OutOfTime):
        return Ending(Status.MAX_TIME)
    if isinstance(error, Underflow):
        return Ending(Status.STALLED, str(error))
    if isinstance(error, Bottomless):
        return Ending(Status.UNBOUNDED)
    if isinstance(error, InfeasibleError):
        return Ending(Status.INFEASIBLE, str(error))
    return Ending(Status.NON_FINITE, str(error))


def explained(run: Evaluator, ending: Ending, answer: Answer, latest: Point) -> Ending:
    """For a run that did not converge, and returns `answer`."""
    status, detail = ending
    if status is Status.INFEASIBLE and answer.point.objective < math.inf:
        return Ending(Status.STALLED, _LOST_FEASIBILITY)
    if status not in (Status.STALLED, *COUNTED, Status.NON_FINITE):
        return ending
    with suppress(NonFiniteError, OutOfTime):
        cause = run.geometry.degeneracy(latest.x, run.start.x) or run.geometry.degeneracy(answer.point.x, run.start.x)
        if not cause and detail != SADDLE and has_kink(run, answer.point):
            cause = KINK
        if cause and status is Status.STALLED:
            return Ending(status, cause)
        if cause:
            return Ending(status, f"{detail or _REASONS[status]}; {cause}")
        if status is Status.STALLED and not detail and answer.is_at_rounding:
            return Ending(status, AT_ROUNDING)
    return ending
