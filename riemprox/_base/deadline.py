"""Time limits: that of a run, as the code that evaluates the problem sees it, and those of searches.

A run's ending also has a limit on its work, which is counted so that runs are repeatable. The unit is an evaluation,
a product with a derivative, or an inner iteration.
"""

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
        self._work = 0
        #: The work at which inner iterations should give up, and that at which evaluating ends the run.
        self._work_deadline = self._work_cutoff = math.inf

    def late(self) -> bool:
        """Whether the limit has passed, so that an inner iteration should return what it has. Ask once in each."""
        self._work += 1
        return self._work > self._work_deadline or perf_counter() > self.deadline


def set_limit(limit: TimeLimit, deadline: float, cutoff: float) -> None:
    """From the `deadline` on it is late, and from the `cutoff` on, evaluating the problem ends the run."""
    limit.deadline = deadline
    limit._cutoff = cutoff


def share_limits(limit: TimeLimit, other: TimeLimit) -> None:
    """The `other`, which does a part of the work, gets what is left of these."""
    set_limit(other, limit.deadline, limit._cutoff)
    other._work_deadline = limit._work_deadline - limit._work + other._work
    other._work_cutoff = limit._work_cutoff - limit._work + other._work


def work_done(limit: TimeLimit) -> int:
    return limit._work


def affords(limit: TimeLimit, work: float) -> bool:
    """For a task that cannot be cut short, such as one with factorizations."""
    return limit._work + work <= limit._work_deadline


@contextmanager
def within_work(limit: TimeLimit, work: float, *, strictly: bool = False) -> Iterator[None]:
    """After so much more work it is late. `strictly`, nothing is cut short: evaluating raises `OutOfTime` instead."""
    before = limit._work_deadline, limit._work_cutoff
    end = limit._work + work
    limit._work_deadline = math.inf if strictly else end
    limit._work_cutoff = end if strictly else math.inf
    try:
        yield
    finally:
        limit._work_deadline, limit._work_cutoff = before


def tick(limit: TimeLimit) -> None:
    """Every evaluation of the cost or of a derivative calls this."""
    limit._work += 1
    if limit._work > limit._work_cutoff or perf_counter() > limit._cutoff:
        raise OutOfTime


@contextmanager
def without_cutoff(limit: TimeLimit) -> Iterator[None]:
    """For the few evaluations that an answer cannot do without."""
    before = limit._cutoff, limit._work_cutoff
    limit._cutoff = limit._work_cutoff = math.inf
    try:
        yield
    finally:
        limit._cutoff, limit._work_cutoff = before
