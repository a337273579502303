"""What can stop a run from outside: its limits and its callbacks. And the clock that its time limit is on."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .._problem.result import Status
from .._steps.deadline import cut_off
from .._steps.evaluator import Evaluator
from .._steps.point import in_double
from .trace import Trace

#: Seconds after the last iteration at which polishing the best point gives up, and at which measuring it does.
_TO_POLISH, TO_MEASURE = 0.1, 0.2


def time_to_iterate(max_time: float) -> float:
    """Iterations end early enough for the ending to fit in `max_time`, unless that takes over half of it."""
    return max(max_time - TO_MEASURE, max_time / 2)


@dataclass(frozen=True)
class Progress:
    """What a callback receives after each iteration."""

    #: Counted from one.
    iteration: int
    #: The iterate, in pymanopt's form.
    x: Any
    #: Its cost plus its penalty. After a batch, the solver's estimate or NaN.
    objective: float
    #: The solver's running estimate.
    stationarity: float
    #: Since the call began.
    seconds: float


@dataclass
class Limits:
    max_iter: int
    began: float
    deadline: float
    callbacks: Sequence[Callable[[Progress], Any]]
    #: `solve`'s argument `finish`: whether polishing may move the solver's point by more than `tol`.
    finish: bool = True
    #: In a study, `began` and `deadline` are on this clock, which stands still while the loop measures.
    trace: Trace | None = None

    def now(self) -> float:
        return self.trace.now() if self.trace else perf_counter()

    def seconds(self) -> float:
        return self.now() - self.began

    def notify(self, run: Evaluator, x: Any, row: Sequence[float]) -> Status | None:
        """Calls the callbacks with an iterate and its row of the history. Returns the status that one asks for."""
        if not self.callbacks:
            return None
        x = in_double(run.geometry, x.copy())
        progress = Progress(int(row[0]), run.geometry.unpack(x), row[1], row[2], self.seconds())
        try:
            answers = [callback(progress) for callback in self.callbacks]
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        return Status.CALLBACK if any(answer is True or answer is np.True_ for answer in answers) else None

    def reached(self, run: Evaluator, iterations: int, requested_stop: Status | None) -> Status | None:
        """`requested_stop` is what a callback has asked for. The members of a team all get the same answer."""
        if requested_stop is None and self.now() >= self.deadline:
            requested_stop = Status.MAX_TIME
        return run.problem.team.agree(requested_stop) or (Status.MAX_ITER if iterations >= self.max_iter else None)

    def enforce(self, run: Evaluator, deadline: float | None = None) -> None:
        """From the deadline on, evaluating the problem ends the run."""
        moment = (self.deadline if deadline is None else deadline) + (self.trace.unclocked if self.trace else 0.0)
        # The members of a team must do the same work, and their clocks differ.
        run.deadline = moment if run.problem.team.size == 1 else math.inf
        cut_off(run, run.deadline)

    def allow_for_ending(self, run: Evaluator, interrupted: bool) -> None:
        """A run that has stopped gets a moment more, to polish and measure its best point."""
        if run.problem.team.size == 1:
            limit = min(run.deadline, perf_counter() if interrupted else math.inf)
            run.deadline = limit + _TO_POLISH
            cut_off(run, limit + TO_MEASURE)

    def measuring(self, run: Evaluator, charged: Callable[[], bool]) -> AbstractContextManager[None]:
        """In a study, what is done meanwhile is not held against the solver, unless it is `charged` in the end."""
        return self._paused(run, self.trace, charged) if self.trace else nullcontext()

    @contextmanager
    def _paused(self, run: Evaluator, trace: Trace, charged: Callable[[], bool]) -> Iterator[None]:
        trace.pause(run.counts)
        self.enforce(run, math.inf)
        try:
            yield
        finally:
            trace.resume(run.counts, charged=charged())
            self.enforce(run)
