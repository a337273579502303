"""`stationarity`: measures a point that comes from no run."""

import math
from collections import Counter
from typing import Any

from .._base.arrays import Array
from .._base.deadline import set_limit, tick
from .._base.errors import InputError, NonFiniteError
from .._check.certificate import certified
from .._check.check import Candidate
from .._check.multipliers import residuals_at, scales_at
from .._check.residuals import Residuals
from .._evaluation.evaluator import jacobian_at
from .._problem.frameworks import compiling
from .._problem.points import on_manifold
from .._problem.problem import Problem
from .._problem.result import relative_gap
from .._problem.staged import StagedProblem
from ..penalties._feasibility import infeasibility
from .lower_bound import is_disproved, offered
from .posing import Posed
from .run import Run, check_of


def stationarity(problem: Problem, x: Any) -> float:
    """How far a point is from stationary, in relative terms: the measure that `tol` bounds."""
    posed = Posed(problem)
    with problem.team.working(Counter()), compiling():
        return stationarity_by(posed.problem.factored(), posed.point(x, "x") if problem.restatement else x)


def stationarity_by(problem: Problem, x: Any, cutoff: float = math.inf) -> float:
    """It raises `OutOfTime` at the moment `cutoff`."""
    packed = on_manifold(problem, x, "x")
    value = _by_conditions(problem, packed, cutoff)
    point = problem.geometry.unpack(packed)
    bound = offered(problem, point)
    if bound is None or is_disproved(bound, objective := problem.objective(point)):
        return value
    return min(value, relative_gap(objective, bound))


def _by_conditions(problem: Problem, packed: Array, cutoff: float) -> float:
    if isinstance(problem, StagedProblem):
        return max(stationarity_by(*each, cutoff) for each in problem.conditions(problem.geometry.unpack(packed)))
    if problem.counts:
        return _value(problem, packed, cutoff) if problem.counts.are_met(packed) else 1.0
    if not problem.bounds or problem.bounds.hold(packed):
        return _value(problem, packed, cutoff)
    # The cost is not asked for beyond the bounds.
    run = Run(problem)
    violation = infeasibility(run.split.outer, jacobian_at(run, packed).here, packed)
    inside = problem.bounds.nearest(packed, packed)
    if inside is None or violation >= 1:
        return 1.0
    return max(violation, _value(problem, inside, cutoff))


def residuals_of(problem: Problem, x: Array, cutoff: float) -> Residuals:
    run = Run(problem, tol=0.0)
    run.smooth = run.smooth.for_measuring()
    set_limit(run, math.inf, cutoff)
    tick(run)
    run.smooth.check(x)
    if problem.counts:
        return check_of(run).residuals(Candidate(run.at(x)))
    return residuals_at(scales_at(run, run.at(x)), thorough=True)


def _value(problem: Problem, x: Array, cutoff: float) -> float:
    try:
        residuals = residuals_of(problem, x, cutoff)
        return min(residuals.value(), certified(residuals.run, residuals.point).at_most)
    except NonFiniteError as error:
        raise InputError(f"The problem is not finite at x: {error}.") from error
