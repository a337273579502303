"""The time limit of a whole analysis. Searches ask it whether to settle for what they have."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

from riemprox import checks

_deadline = ContextVar("deadline", default=math.inf)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within another limit, the earlier one holds."""
    seconds = math.inf if seconds is None or seconds == math.inf else checks.number("max_time", seconds)
    token = _deadline.set(min(_deadline.get(), perf_counter() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def late() -> bool:
    return perf_counter() > _deadline.get()


def time_left() -> dict[str, float]:
    """As an argument of `solve`; none without a limit."""
    return {"max_time": max(_deadline.get() - perf_counter(), 0.0)} if _deadline.get() < math.inf else {}
