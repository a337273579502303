"""Translates between a problem and its `Restatement`, so that users see points and values of their own problem only."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import norm
from .._problem.problem import Problem, Restatement, on_manifold
from .._problem.result import Result, Status
from .diagnosis import AT_ROUNDING
from .limits import Progress


def restated_point(problem: Problem, x: Any, name: str) -> Any:
    """A user's point, for the problem that solvers get."""
    if not problem.restatement:
        return x
    return problem.restatement.forward(problem.geometry.unpack(on_manifold(problem, x, name)))


def restated_callback(restatement: Restatement, callback: Callable[[Progress], Any]) -> Callable[[Progress], Any]:
    def translated(now: Progress) -> Any:
        return callback(replace(now, x=restatement.backward(now.x), objective=restatement.factor * now.objective))

    return translated


@np.errstate(over="ignore")  # in extreme units, a sum of squares may be infinite
def given_result(problem: Problem, result: Result, tol: float) -> Result:
    """The result of `problem`, from that of its restatement."""
    restatement = problem.restatement
    assert restatement
    x, geometry = restatement.backward(result.x), restatement.problem.geometry
    found = geometry.pack(result.x)
    if result.converged and norm(geometry.pack(restatement.forward(x)) - found) > tol * norm(found):
        message = f"Stopped at a minimum that its own coordinates round too coarsely: {AT_ROUNDING}."
        result = replace(result, status=Status.STALLED, message=message)
    return replace(
        result,
        x=x,
        objective=restatement.factor * result.objective,
        history=result.history | {"objective": restatement.factor * result.history["objective"]},
        multipliers=restatement.multipliers(result.multipliers or []),
    )
