"""`stationarity`: measures a point that comes from no run."""

import math
from collections import Counter
from typing import Any

from .._base.arrays import Array
from .._base.deadline import set_limit, tick
from .._base.errors import InputError, NonFiniteError
from .._check.certificate import certified
from .._check.multipliers import residuals_at
from .._check.residuals import Residuals
from .._check.scales import Scales
from .._evaluation.evaluator import jacobian_at
from .._problem.frameworks import compiling
from .._problem.problem import Problem, StagedProblem, factored, on_manifold, restated
from ..penalties._feasibility import infeasibility
from .restating import restated_point
from .run import Run


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a riemprox.Problem, not {type(problem).__module__}.{type(problem).__name__}. "
            "Build one with rp.Problem, rp.model or rp.Problem.from_pymanopt."
        )


def stationarity(problem: Problem, x: Any) -> float:
    """How far a point is from stationary, in relative terms: the measure that `tol` bounds."""
    require_problem(problem)
    with problem.team.working(Counter()), compiling():
        return stationarity_by(factored(restated(problem)), restated_point(problem, x, "x"))


def stationarity_by(problem: Problem, x: Any, cutoff: float = math.inf) -> float:
    """It raises `OutOfTime` at the moment `cutoff`."""
    packed = on_manifold(problem, x, "x")
    if isinstance(problem, StagedProblem):
        return max(stationarity_by(*each, cutoff) for each in problem.conditions(problem.geometry.unpack(packed)))
    if problem.bounds and not problem.bounds.hold(packed):  # the cost is not asked for out there
        run, inside = Run(problem), problem.bounds.nearest(packed, packed)
        outside = min(infeasibility(run.split.outer, jacobian_at(run, packed).here, packed), 1.0)
        return 1.0 if inside is None or outside == 1 else max(outside, _value(problem, inside, cutoff))
    return _value(problem, packed, cutoff)


def residuals_of(problem: Problem, x: Array, cutoff: float) -> Residuals:
    run = Run(problem, tol=0.0)
    run.smooth = run.smooth.for_measuring()
    set_limit(run, math.inf, cutoff)
    tick(run)
    run.smooth.check(x)
    return residuals_at(Scales(run, run.at(x)), thorough=True)


def _value(problem: Problem, x: Array, cutoff: float) -> float:
    try:
        check = residuals_of(problem, x, cutoff)
        return min(check.value(), certified(check.run, check.point).at_most)
    except NonFiniteError as error:
        raise InputError(f"The problem is not finite at x: {error}.") from error
