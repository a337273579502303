"""Sets a run's start, and refuses a problem that cannot be evaluated there."""

import math

import numpy as np

from .._base.arrays import Array
from .._base.claims import is_defined_below
from .._base.errors import InputError, NonFiniteError
from .._evaluation.evaluator import jacobian_at
from .._evaluation.point import Point
from .._problem.functions import Functions, require_repeatable
from ..costs import Smooth
from .run import Run


def _check_value(cost: Smooth, start: Point) -> None:
    """Solvers call `evaluate`, so a subclass that changed only `value` would get its parent's answer."""
    kind = type(cost)
    if is_defined_below(kind, "value", "evaluate", Smooth) and abs(cost.value(start.x) - start.cost) > start.noise:
        raise InputError(f"{kind.__name__}.value disagrees with `evaluate`. Override `evaluate` to change a cost.")


def start_at(run: Run, x: Array, *, resumed: bool) -> None:
    if run.bounds and not run.bounds.hold(x):
        inside = run.bounds.nearest(x, x)
        x, run.bounds = (inside, run.bounds) if inside is not None and run.geometry.contains(inside) else (x, None)
    run.start = run.at(x)
    tried = run.smooth.tried(x) if isinstance(run.smooth, Functions) else None
    if not tried:
        run.smooth.check(x)
    try:
        objective = run.start.objective
        run.start.gradient  # noqa: B018
    except NonFiniteError as error:
        raise InputError(f"The problem is not finite at the start: {error}.") from error
    _check_value(run.smooth, run.start)
    if tried:
        require_repeatable(x, tried, (run.start.cost, run.start.gradient))
    if objective == math.inf and not resumed and run.penalty.provides("prox"):
        raise InputError("The penalty is infinite at x0. Start from a point that satisfies its constraint.")
    if not resumed and not run.penalty.provides("prox"):
        here = jacobian_at(run, x).here
        if not (np.isfinite(here.value).all() and np.isfinite(here.pull(np.ones_like(here.value))).all()):
            raise InputError(
                "Composed's function or its derivative is not finite at the start. Give an x0 where both are, "
                "or keep the point in its domain with a Box."
            )
