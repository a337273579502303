"""What a run returns when it stops without converging: its best point, polished and measured as time and work allow."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._base.deadline import OutOfTime, within_work, without_cutoff
from .._base.errors import NonFiniteError
from .._check.certificate import WELL_BEYOND
from .._check.check import Answer, Candidate, Check
from .._check.composite import meets_constraints
from .._evaluation.evaluator import finite_part
from .._evaluation.point import Point, with_thinned_hessian
from .history import History
from .target import on_target

#: For `g(c(x))`, polishing zeroes all that is within the iterate's error, which in an early one may be nearly every
#: entry. So it may undo no more than this share of the run's progress.
_UNDONE = 0.1


def feasible_point(check: Check, history: History) -> Point | None:
    """For a run that has none. It comes before all else, which could use up the time."""
    if check.iterates_are_feasible or not history.iterations or history.polished or history.best.objective < math.inf:
        return None
    return _polished_quickly(check, history.latest.point)


def better_answers(
    check: Check, history: History, best: Point, work: float, *, polish: bool, target: float | None = None
) -> Iterator[Answer]:
    """Each improves on the last, so that whatever cuts them short leaves the best so far. Each gets so much `work`.

    `target` is one that `best` meets. Then so do they all.
    """
    run = check.run
    if history.latest_is_unevaluated and target is None:
        # It is likely to be far better than the last one that was evaluated, so this pass is made even if late.
        with without_cutoff(run), suppress(NonFiniteError):
            best = min(history.latest.point, best, key=lambda point: point.objective)
        yield Answer(best)
    candidate = Candidate(best)
    if polish and history.iterations:
        if check.iterates_are_feasible:
            candidate = _polished_best(check, best, work)
        else:
            candidate = Candidate(_lowest_feasible(check, history, best, work))
        if target is not None and not on_target(check, candidate.point, target):
            candidate = Candidate(best)
    yield Answer(candidate.point)

    exact = check.exact(candidate.point)
    if not (candidate.scales and candidate.scales.point is exact):  # otherwise, what polishing found still holds
        candidate = Candidate(exact)
    # Over many rows, a Hessian from a few of them is enough to show a clear miss.
    thinned = _thinned(check, exact)
    if thinned is not exact:
        with within_work(run, work):
            residuals = check.residuals(Candidate(thinned))
        value = residuals.value()
        if value > WELL_BEYOND * run.tol:
            yield Answer(exact, value, residuals)
            return
    with within_work(run, work):
        residuals = check.residuals(candidate)
    # The whole measure needs a Newton step, which may not fit in what is left. Without it, only a miss is certain.
    first_order = residuals.value(above=0.0)
    yield Answer(exact, first_order if first_order > run.tol else math.nan, residuals)
    with within_work(run, work, strictly=True):
        value = residuals.value()
    yield Answer(exact, value, residuals)


def _thinned(check: Check, point: Point) -> Point:
    """A run on batches is not to spend dozens of passes on saying how far short it fell."""
    return with_thinned_hessian(point) if check.run.counts["batches"] else point


def _polished(check: Check, point: Point, work: float) -> Candidate | None:
    with suppress(OutOfTime, NonFiniteError), within_work(check.run, work):
        if candidate := check.polish(_thinned(check, point)):
            return candidate
    rough = _polished_quickly(check, point)
    return Candidate(rough) if rough else None


def _polished_quickly(check: Check, point: Point) -> Point | None:
    with suppress(OutOfTime, NonFiniteError):
        return check.polish_quickly(point)
    return None


def _polished_best(check: Check, best: Point, work: float) -> Candidate:
    """Exact zeros are worth a rise of the objective, though not above the start's."""
    found = best.objective < math.inf and _polished(check, best, work)
    if not found:
        return Candidate(best)
    ceiling = best.objective + best.noise
    if np.count_nonzero(found.point.x) < np.count_nonzero(best.x):
        share = 1.0 if check.run.split.inner.identity else _UNDONE
        ceiling += share * max(check.run.start.objective - best.objective, 0.0)
    return found if found.point.objective <= ceiling else Candidate(best)


def _has_lost_progress(check: Check, iterate: Point, polished: Point) -> bool:
    """To its new zeros. The constraints are left out of the objective, since the iterate need not meet them."""
    if np.count_nonzero(polished.x) >= np.count_nonzero(iterate.x):
        return False
    run = check.run
    with without_cutoff(run):
        reached = finite_part(run, iterate)
        progress = abs(finite_part(run, run.start) - reached)
    return polished.objective > reached + _UNDONE * progress


def _lowest_feasible(check: Check, history: History, best: Point, work: float) -> Point:
    """Of all points that polishing has given, and the best iterate if that meets the constraints by itself."""
    latest = history.latest.point
    candidates = []
    if best is not latest and best.objective < math.inf:
        candidates.append(_polished(check, best, work))
    last = _polished(check, latest, work)
    candidates.append(last)
    polished = [history.polished, *(each.point for each in candidates if each)]
    if last and _has_lost_progress(check, latest, last.point):
        polished.append(_polished_quickly(check, latest))
    lowest = min(filter(None, reversed(polished)), key=lambda point: point.objective, default=best)
    if best.objective < lowest.objective - best.noise and meets_constraints(check.run, best.x):
        return best
    return lowest
