"""Sets where a run starts, and refuses a problem that cannot be evaluated there."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.claims import is_defined_below
from .._base.errors import InputError, NonFiniteError
from .._evaluation.evaluator import forget_multiplier, jacobian_at
from .._evaluation.point import Point
from .._problem.trial import require_repeatable
from ..costs import Smooth
from .checkpoint import Saved
from .contracts import Solver
from .run import Run


def _check_value(cost: Smooth, start: Point) -> None:
    """Solvers call `evaluate`, so a subclass that changed only `value` would get its parent's answer."""
    kind = type(cost)
    if is_defined_below(kind, "value", "evaluate", Smooth) and abs(cost.value(start.x) - start.cost) > start.noise:
        raise InputError(f"{kind.__name__}.value disagrees with `evaluate`. Override `evaluate` to change a cost.")


def start_at(run: Run, solver: Solver, source: Saved | Callable[[], Array]) -> None:
    """From a checkpoint, or from the point that `source` makes."""
    if isinstance(source, Saved):
        run.resumed = source.state
        run.counts |= Counter(source.counts)
    solver.prepare(run)
    x = source.x if isinstance(source, Saved) else source()
    if run.bounds and not run.bounds.hold(x):
        inside = run.bounds.nearest(x, x)
        if inside is not None and run.geometry.contains(inside):
            x = inside
        else:
            run.bounds = None
    run.start = run.at(x)
    _require_finite_cost(run)
    if not isinstance(source, Saved):
        _require_finite_penalty(run)


def restart_at(run: Run, point: Point) -> None:
    """The solver begins again, and what it knew of the last place is forgotten."""
    run.start = point
    run.resumed = {}
    forget_multiplier(run)


def _require_finite_cost(run: Run) -> None:
    start = run.start
    first = run.smooth.check(start.x)
    try:
        start.objective  # noqa: B018
        start.gradient  # noqa: B018
    except NonFiniteError as error:
        raise InputError(f"The problem is not finite at the start: {error}.") from error
    _check_value(run.smooth, start)
    if first:
        require_repeatable(start.x, first, (start.cost, start.gradient))


def _require_finite_penalty(run: Run) -> None:
    if run.penalty.provides("prox"):
        if run.start.objective == math.inf:
            raise InputError("The penalty is infinite at x0. Start from a point that satisfies its constraint.")
        return
    here = jacobian_at(run, run.start.x).here
    if not (np.isfinite(here.value).all() and np.isfinite(here.pull(np.ones_like(here.value))).all()):
        raise InputError(
            "Composed's function or its derivative is not finite at the start. Give an x0 where both are, "
            "or keep the point in its domain with a Box."
        )
