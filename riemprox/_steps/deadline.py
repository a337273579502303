"""A run's time limit, as the code that evaluates the problem sees it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class OutOfTime(BaseException):
    """Ends whatever is evaluating the problem, as Ctrl-C does. The loop catches it."""


class Timed:
    def __init__(self) -> None:
        #: When inner iterations should give up, on the clock of `time.perf_counter`.
        self.deadline = math.inf
        self._cutoff = math.inf

    def late(self) -> bool:
        """Whether the time limit has passed, so that an inner iteration should return what it has."""
        return perf_counter() > self.deadline


def cut_off(run: Timed, moment: float) -> None:
    """From then on, evaluating the problem ends the run."""
    run._cutoff = moment


def tick(run: Timed) -> None:
    """Every evaluation of the cost or of a derivative calls this."""
    if perf_counter() > run._cutoff:
        raise OutOfTime


@contextmanager
def without_deadline(run: Timed) -> Iterator[None]:
    """For the few evaluations that an answer cannot do without."""
    cutoff, run._cutoff = run._cutoff, math.inf
    try:
        yield
    finally:
        run._cutoff = cutoff
