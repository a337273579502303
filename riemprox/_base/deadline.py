"""Time limits: that of a run, as the code that evaluates the problem sees it, and those of searches."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class OutOfTime(BaseException):
    """Ends whatever is evaluating the problem, as Ctrl-C does. The loop catches it."""


class TimeLimit:
    """It ends so many `seconds` from now, or with None, never."""

    def __init__(self, seconds: float | None = None) -> None:
        #: When inner iterations should give up, on the clock of `time.perf_counter`.
        self.deadline = math.inf if seconds is None else perf_counter() + seconds
        self._cutoff = math.inf

    def late(self) -> bool:
        """Whether the time limit has passed, so that an inner iteration should return what it has."""
        return perf_counter() > self.deadline


def set_limit(limit: TimeLimit, deadline: float, cutoff: float) -> None:
    """From the `deadline` on it is late, and from the `cutoff` on, evaluating the problem ends the run."""
    limit.deadline = deadline
    limit._cutoff = cutoff


def tick(limit: TimeLimit) -> None:
    """Every evaluation of the cost or of a derivative calls this."""
    if perf_counter() > limit._cutoff:
        raise OutOfTime


@contextmanager
def without_cutoff(limit: TimeLimit) -> Iterator[None]:
    """For the few evaluations that an answer cannot do without."""
    cutoff = limit._cutoff
    limit._cutoff = math.inf
    try:
        yield
    finally:
        limit._cutoff = cutoff
