"""The time limit of a whole analysis. Searches ask it whether to settle for what they have."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

from riemprox import ConvergenceWarning, checks
from riemprox.support import TimeLimit, warn

LATE = "The time limit was reached"
BEST_SO_FAR = "these are the best features that had been found by then"

_NEVER = TimeLimit()
_limit = ContextVar("limit", default=_NEVER)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within another limit, the earlier one holds."""
    limit = _limit.get()
    if seconds not in (None, math.inf):
        own = TimeLimit(checks.number("max_time", seconds))
        if own.deadline < limit.deadline:
            limit = own
    token = _limit.set(limit)
    try:
        yield
    finally:
        _limit.reset(token)


def late() -> bool:
    return _limit.get().late()


def time_left() -> dict[str, float]:
    """As an argument of `solve`; none without a limit."""
    if _limit.get() is _NEVER:
        return {}
    return {"max_time": max(_limit.get().deadline - perf_counter(), 0.0)}


def warn_if_late(outcome: str) -> None:
    if late():
        warn(f"{LATE}, so {outcome}.", category=ConvergenceWarning)
