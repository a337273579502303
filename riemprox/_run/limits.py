"""What can stop a run from outside: its limits and its callbacks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from .. import checks
from .._base.deadline import set_limit, work_done
from .._base.errors import InputError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import in_double
from .._problem.problem import Problem
from .._problem.result import Status
from .clock import Clock

#: Seconds after the last iteration at which polishing the best point gives up.
_TO_POLISH = 0.1
#: And at which measuring it does.
TO_MEASURE = 0.2
#: After Ctrl-C, a run that has no feasible point gets these seconds first. Without one, all its work would be lost.
_TO_RESTORE = 2.0
#: Each stage of a stopped run's ending gets this share of the work before the stop,
_SHARE = 0.2
#: or passes over so many entries if that is more, which nobody has to wait for.
_FREE_ENTRIES = 2e6
#: Python's overhead in a unit of work is about that of a pass over so many entries.
_OVERHEAD = 1000
#: Once a budget of gradients is spent nothing is free, and each stage gets only this share.
_BEYOND_BUDGET = 0.02
#: The limits on counted work, which end a run at an iterate and leave it time for a last check.
COUNTED = (Status.MAX_ITER, Status.MAX_GRADIENTS)


def stop_rules(
    tol: Any = 0.0, max_iter: Any = 0, max_time: Any = None, target: Any = None, max_gradients: Any = None
) -> dict[str, Any]:
    """These arguments of `solve`, checked, as a result records them."""
    rules = {
        "tol": checks.number("tol", tol),
        "max_iter": checks.count("max_iter", max_iter, 0),
        "max_time": None if max_time in (None, math.inf) else checks.number("max_time", max_time),
    }
    if target is not None:
        if isinstance(target, bool) or not isinstance(target, Real) or not math.isfinite(target):
            raise InputError(f"target must be a finite number, not {target!r}. Only in a study can it name methods.")
        rules["target"] = float(target)
    if max_gradients is not None:
        rules["max_gradients"] = checks.count("max_gradients", max_gradients, 0)
    return rules


def gradients_in(problem: Problem, counts: Mapping[str, int]) -> float:
    """The work in gradients. A product with the Hessian costs about one, and so do batches that add up to all rows."""
    whole = counts.get("gradients", 0) + counts.get("hessian_products", 0)
    rows = problem.f.samples
    return whole + counts.get("batch_samples", 0) / rows if rows else whole


def time_to_iterate(max_time: float | None, clock: Clock) -> float:
    """Iterations end early enough for the ending to fit in `max_time`, unless that takes over half of it."""
    if max_time is None:
        return math.inf
    if clock.pauses:  # the ending is off such a clock
        return max_time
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
    #: The work so far, as in `Result.counts`.
    counts: Mapping[str, int] = field(default_factory=dict)


@dataclass
class Limits:
    max_iter: int
    clock: Clock
    #: The seconds on that clock at which iterations end.
    deadline: float
    callbacks: Sequence[Callable[[Progress], Any]]
    #: `solve`'s argument `finish`: whether polishing may move the solver's point by more than `tol`.
    finish: bool = True
    #: For the whole call, by `gradients_in`.
    max_gradients: float = math.inf
    #: The objective at which a run ends, in the units of the problem that it solves.
    target: float | None = None

    def is_spent(self, problem: Problem) -> bool:
        return self.max_gradients < math.inf and gradients_in(problem, self.clock.counts()) >= self.max_gradients

    def is_late(self) -> bool:
        return self.clock.seconds() >= self.deadline

    def end_now(self) -> None:
        self.deadline = min(self.deadline, self.clock.seconds())

    def notify(self, run: Evaluator, x: Any, row: Sequence[float]) -> Status | None:
        """Calls the callbacks with an iterate and its row of the history. Returns the status that one asks for."""
        if not self.callbacks:
            return None
        point = run.geometry.unpack(in_double(run.geometry, x.copy()))
        progress = Progress(int(row[0]), point, row[1], row[2], self.clock.seconds(), self.clock.counts())
        try:
            answers = [callback(progress) for callback in self.callbacks]
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        if any(answer is True or answer is np.True_ for answer in answers):
            return Status.CALLBACK
        return None

    def reached(self, run: Evaluator, iterations: int, requested_stop: Status | None) -> Status | None:
        """`requested_stop` is what a callback has asked for. The members of a team all get the same answer."""
        if requested_stop is None and self.is_late():
            requested_stop = Status.MAX_TIME
        agreed = run.problem.team.agree(requested_stop)
        if agreed:
            return agreed
        # Members count alike, so these need no message.
        if self.is_spent(run.problem):
            return Status.MAX_GRADIENTS
        if iterations >= self.max_iter:
            return Status.MAX_ITER
        return None

    def enforce(self, run: Evaluator) -> None:
        """From the deadline on, evaluating the problem ends the run."""
        if run.problem.team.size == 1:  # the members of a team must do the same work, and their clocks differ
            moment = self.clock.moment(self.deadline)
            set_limit(run, moment, moment)

    def allow_for_ending(self, run: Evaluator, interrupted: bool) -> None:
        """A run that has stopped gets a moment more, to polish and measure its best point."""
        if run.problem.team.size == 1:
            moment = min(run.deadline, perf_counter()) if interrupted else run.deadline
            set_limit(run, moment + _TO_POLISH, moment + TO_MEASURE)

    @contextmanager
    def restoring(self, run: Evaluator) -> Iterator[None]:
        """The time in which a run that has stopped may look for a feasible point."""
        deadline = run.deadline
        if run.problem.team.size == 1:
            cutoff = min(deadline + TO_MEASURE, perf_counter() + _TO_RESTORE)
            set_limit(run, cutoff, cutoff)
        try:
            yield
        finally:
            set_limit(run, deadline, deadline)

    def work_for_ending(self, run: Evaluator) -> float:
        """For each stage of it, in a run that stops now. It has no limit off the clock, or in a team."""
        if self.clock.pauses or run.problem.team.size > 1:
            return math.inf
        if self.is_spent(run.problem):
            return _BEYOND_BUDGET * work_done(run)
        entries = run.start.x.size
        if run.dual is not None:
            entries += np.size(run.dual)
        return max(_SHARE * work_done(run), _FREE_ENTRIES / (entries + _OVERHEAD))

    def measuring(self, run: Evaluator, charged: Callable[[], bool] = bool) -> AbstractContextManager[None]:
        """On a clock that pauses, what is done meanwhile is not held against the solver, unless it is `charged`."""
        return self._paused(run, charged) if self.clock.pauses else nullcontext()

    @contextmanager
    def _paused(self, run: Evaluator, charged: Callable[[], bool]) -> Iterator[None]:
        set_limit(run, math.inf, math.inf)
        try:
            with self.clock.paused(charged):
                yield
        finally:
            self.enforce(run)
