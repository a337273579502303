"""What a run returns when it stops without converging: its best point, polished and measured as time allows."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._base.deadline import OutOfTime, without_cutoff
from .._base.errors import NonFiniteError
from .._check.certificate import WELL_BEYOND
from .._check.check import Answer, Candidate, Check
from .._check.composite import meets_constraints
from .._evaluation.point import Point, with_thinned_hessian
from .history import History


def better_answers(check: Check, history: History, best: Point, *, polish: bool) -> Iterator[Answer]:
    """Each improves on the last, so that whatever cuts the work short leaves the best so far."""
    run = check.run
    if history.latest_is_unevaluated:
        # It is likely to be far better than the last one that was evaluated, so this pass is made even if late.
        with without_cutoff(run), suppress(NonFiniteError):
            best = min(history.latest.point, best, key=lambda point: point.objective)
        yield Answer(best)
    if polish and history.iterations:
        best = _polished_best(check, best) if check.iterates_are_feasible else _lowest_feasible(check, history, best)
    yield Answer(best)

    exact = check.exact(best)
    # Over many rows, a Hessian from a few of them is enough to show a clear miss.
    thinned = _thinned(check, exact)
    if thinned is not exact:
        residuals = check.residuals(Candidate(thinned))
        value = residuals.value()
        if value > WELL_BEYOND * run.tol:
            yield Answer(exact, value, residuals)
            return
    residuals = check.residuals(Candidate(exact))
    # The whole measure needs a Newton step, which may not fit in the time left. Without it, only a miss is certain.
    first_order = residuals.value(above=0.0)
    yield Answer(exact, first_order if first_order > run.tol else math.nan, residuals)
    yield Answer(exact, residuals.value(), residuals)


def _thinned(check: Check, point: Point) -> Point:
    """A run on batches is not to spend dozens of passes on saying how far short it fell."""
    return with_thinned_hessian(point) if check.run.counts["batches"] else point


def _polished(check: Check, point: Point) -> Point | None:
    with suppress(OutOfTime, NonFiniteError):
        if candidate := check.polish(_thinned(check, point)):
            return candidate.point
    with suppress(OutOfTime, NonFiniteError):
        return check.polish_quickly(point)
    return None


def _polished_best(check: Check, best: Point) -> Point:
    """Exact zeros are worth a rise of the objective, though not above the start's."""
    found = best.objective < math.inf and _polished(check, best)
    if not found:
        return best
    ceiling = best.objective + best.noise
    if np.count_nonzero(found.x) < np.count_nonzero(best.x):
        ceiling = max(check.run.start.objective, best.objective)
    return found if found.objective <= ceiling else best


def _lowest_feasible(check: Check, history: History, best: Point) -> Point:
    """Of all points that polishing has given, and the best iterate if that meets the constraints by itself."""
    latest = history.latest.point
    polished = [history.polished]
    if best is not latest and best.objective < math.inf:
        polished.append(_polished(check, best))
    polished.append(_polished(check, latest))
    lowest = min(filter(None, reversed(polished)), key=lambda point: point.objective, default=best)
    if best.objective < lowest.objective - best.noise and meets_constraints(check.run, best.x):
        return best
    return lowest
