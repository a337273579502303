"""The one solve loop. It alone owns stopping, history, callbacks, time limits, Ctrl-C and checkpoints."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import chain
from time import perf_counter
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InfeasibleError, NonFiniteError, PluginError
from .._problem.batches import Batch
from .._problem.result import Status
from .._steps.point import Bottomless, OutOfTime, Point, cut_off, is_evaluated, twin, unhurried
from .checkpoint import Checkpoint, Saved
from .contracts import Solver
from .passes import Passes
from .run import Iterate, Run, renew_scale
from .runaway import Runaway
from .start import start_at
from .trace import Trace
from .verdict import AUDIT_EVERY, SADDLE, Answer, Verdict

COLUMNS = ("iteration", "objective", "stationarity", "seconds")
REASONS = {
    Status.MAX_ITER: "the iteration limit was reached",
    Status.MAX_TIME: "the time limit was reached",
    Status.INTERRUPTED: "it was interrupted",
    Status.CALLBACK: "the callback asked to stop",
    Status.STALLED: "the solver could make no more progress",
    Status.UNBOUNDED: "the objective falls without bound on feasible points; add a bound or a heavier penalty",
}
#: Seconds past a limit or Ctrl-C after which finishing the best point gives up, and after which checking it does.
_TO_FINISH, TO_CHECK = 0.1, 0.2
_ON_THE_CLOCK = nullcontext()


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


@dataclass(frozen=True)
class Limits:
    max_iter: int
    began: float
    deadline: float
    callbacks: Sequence[Callable[[Progress], Any]]
    finish: bool = True
    #: In a study, `began` and `deadline` are on this clock.
    trace: Trace | None = None

    def now(self) -> float:
        return self.trace.now() if self.trace else perf_counter()


@dataclass(frozen=True)
class Outcome:
    x: Array
    objective: float
    stationarity: float
    status: Status
    detail: str
    rows: list[tuple[float, ...]]
    #: The subgradient of the outer penalty, where one is known.
    dual: Array | None = None


class Loop:
    _best: Point
    _latest: Iterate

    def __init__(self, run: Run, solver: Solver, limits: Limits, checkpoint: Checkpoint | None) -> None:
        self.run, self.solver, self.limits, self.checkpoint = run, solver, limits, checkpoint
        self.rows: list[tuple[float, ...]] = []
        self.iteration = 0
        #: Only for a mean over rows; and whether the latest iterate was left unevaluated.
        self._passes: Passes | None = None
        self._spared = False

    def drive(self, start: Callable[[], Array]) -> Outcome:
        self._begin(start)
        run, verdict = self.run, self.verdict
        status, detail = self._ending()
        stopped = perf_counter()
        self._save()
        with self._measuring():
            if not (answer := verdict.answer):
                answer, status, detail = self._salvaged(status, detail, stopped)
            point, value, dual = answer
            with unhurried(run):
                objective = point.objective
        rows = self.rows[: self.iteration + 1]
        return Outcome(point.x, objective, value, status, detail, rows, run.dual if dual is None else dual)

    def _salvaged(self, status: Status, detail: str, stopped: float) -> tuple[Answer, Status, str]:
        run, verdict = self.run, self.verdict
        if run.problem.team.size == 1:
            limit = min(run.deadline, stopped if status is Status.INTERRUPTED else math.inf)
            run.deadline = limit + _TO_FINISH
            cut_off(run, limit + TO_CHECK)
        if self._spared:
            self._weigh_latest()
        unsure = status in (Status.MAX_ITER, Status.STALLED)
        answer = verdict.salvage(self._best, self._latest.point, self.iteration, may_converge=unsure)
        status, detail = (Status.CONVERGED, "") if verdict.answer else self._explained(status, detail, answer.point)
        return (answer, Status.INTERRUPTED, "") if verdict.interrupted else (answer, status, detail)

    def _weigh_latest(self) -> None:
        """It is likely to be far better than the last one that was evaluated, so this pass is made even if late."""
        with unhurried(self.run), suppress(NonFiniteError):
            try:
                if self._latest.point.objective <= self._best.objective:
                    self._best = self._latest.point
            except KeyboardInterrupt:
                self.verdict.interrupted = True

    def _measuring(self) -> AbstractContextManager[None]:
        return self._off_the_clock(self.limits.trace) if self.limits.trace else _ON_THE_CLOCK

    @contextmanager
    def _off_the_clock(self, trace: Trace) -> Iterator[None]:
        trace.pause(self.run.counts)
        self._allow(math.inf)
        try:
            yield
        finally:
            # A way down from a saddle is progress, which the solver pays for.
            trace.resume(self.run.counts, charged=bool(self.verdict.lower) and self.solver.leaves_saddles)
            self._allow(self.limits.deadline)

    def _allow(self, deadline: float) -> None:
        run, trace = self.run, self.limits.trace
        # The members of a team must do the same work, and their clocks differ.
        run.deadline = deadline + (trace.unclocked if trace else 0.0) if run.problem.team.size == 1 else math.inf
        cut_off(run, run.deadline)

    def _ending(self) -> tuple[Status, str]:
        try:
            status = self._iterate()
            if status is Status.MAX_ITER and self.iteration and not (self.verdict.lower or self._spared):
                with self._measuring():
                    self.verdict.examine(self._latest.point, math.inf, self.iteration)
            return Status.CONVERGED if self.verdict.answer else status, ""
        except KeyboardInterrupt:
            return Status.INTERRUPTED, ""
        except OutOfTime:
            return Status.MAX_TIME, ""
        except Bottomless:
            return Status.UNBOUNDED, ""
        except NonFiniteError as error:
            return Status.NON_FINITE, str(error)
        except InfeasibleError as error:
            return Status.INFEASIBLE, str(error)

    def _explained(self, status: Status, detail: str, point: Point) -> tuple[Status, str]:
        """A status needs evidence, and a run that got no further says why if it can."""
        verdict = self.verdict
        if status is Status.INFEASIBLE and point.objective < math.inf:
            return Status.STALLED, "the solver could not get back to the constraints; this is the best feasible point"
        if status is Status.UNBOUNDED and not verdict.has_feasible(self._runaway.was_feasible):
            return Status.STALLED, "the iterates diverge, and no feasible point of an ordinary size was found"
        if status not in (Status.STALLED, Status.MAX_ITER, Status.NON_FINITE):
            return status, detail
        if cause := verdict.cause(point, self._latest.point):
            return status, cause if status is Status.STALLED else f"{detail or REASONS[status]}; {cause}"
        if status is Status.STALLED:
            return status, SADDLE if verdict.lower else verdict.obstacle or ""
        return status, detail

    def _seconds(self) -> float:
        return self.limits.now() - self.limits.began

    def _begin(self, start: Callable[[], Array]) -> None:
        run = self.run
        saved = self.checkpoint.resume() if self.checkpoint else None
        if saved:
            run.resumed, self.iteration, self.rows = saved.state, saved.iteration, saved.rows
            run.counts |= type(run.counts)(saved.counts)
        self.solver.prepare(run)
        start_at(run, saved.x if saved else start(), resumed=bool(saved))
        self.verdict = Verdict(run, type(self.solver).__name__, finish=self.limits.finish)
        self._allow(self.limits.deadline)
        self._best, self._latest = run.start, Iterate(run.start, state=run.resumed)
        self._runaway = Runaway(run, self.verdict)
        self.rows = self.rows or [(0, run.start.objective, math.nan, self._seconds())]

    def _iterate(self) -> Status:
        run, verdict = self.run, self.verdict
        with self._measuring():
            value = verdict.begin()
            if self.iteration == 0:
                self.rows[0] = (0, run.start.objective, value, self._seconds())
            if self.limits.trace:
                self.limits.trace.offer(run.start.x, 0, self._seconds())
        iterates, self._passes = iter(self.solver.iterate(run)), Passes(run) if run.problem.f.samples else None
        status = None if verdict.answer else self._limit(None)
        while status is None and not verdict.answer:
            if verdict.obstacle or (verdict.lower and not self.solver.leaves_saddles):
                return Status.STALLED
            if verdict.lower:
                run.start, run.resumed, run.multiplier, verdict.lower = verdict.lower, {}, None, None
                iterates = chain([Iterate(run.start, 1.0)], self.solver.iterate(run))
            before, watched = self.iteration, self.limits.callbacks or self.checkpoint
            run.burst = 1 if watched else min(self.limits.max_iter - before, AUDIT_EVERY - before % AUDIT_EVERY)
            item = next(iterates, StopIteration)
            if item is StopIteration:
                if run.fault:
                    raise NonFiniteError(run.fault)
                with self._measuring():
                    verdict.examine(self._latest.point, math.inf, self.iteration)
                if verdict.lower:
                    continue
                return Status.STALLED
            with self._measuring():
                found = self._as_iterate(item)
                wish, ending = self._take(found)
            if ending:
                return ending
            if self.checkpoint and self.iteration % self.checkpoint.every == 0:
                self._save()
            if self.iteration >= 8 and self.iteration.bit_length() > before.bit_length() and not self._spared:
                renew_scale(run, self._latest.point if isinstance(found.point.smooth, Batch) else found.point)
            status = self._limit(wish)
        return status or Status.CONVERGED

    def _as_iterate(self, item: Any) -> Iterate:
        if isinstance(item, np.ndarray):
            item = self.run.at(item.copy())
        if isinstance(item, Point):
            item = Iterate(item)
        if not isinstance(item, Iterate) or not isinstance(item.point, Point):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded {item!r:.60}, not an iterate.")
        return item

    def _take(self, item: Iterate) -> tuple[Status | None, Status | None]:
        """Record and judge an iterate. Returns what a callback wishes, and the status that ends the run now."""
        run, verdict, passes = self.run, self.verdict, self._passes
        if trace := self.limits.trace:
            # What is evaluated off the clock must not reach the solver for free.
            item = Iterate(twin(item.point), item.estimate, item.state, item.passed)
            trace.offer(item.point.x, 1 + len(item.passed), self._seconds())
        hopeful = verdict.hopes(item.estimate)
        self._spared = bool(passes and passes.spare(item) and not hopeful)
        if self._spared:
            return self._record_roughly(item), None
        if isinstance(item.point.smooth, Batch):
            item = Iterate(run.at(item.point.x), item.estimate if hopeful else None, item.state)
        point, estimate = self._record(item)
        wish = self._notify(point.x, point.objective, estimate)
        if verdict.due(point, estimate, self.iteration):
            verdict.examine(point, estimate, self.iteration)
        if passes:
            passes.made()
        return wish, Status.CONVERGED if verdict.answer else self._runaway.status(point, self._best)

    def _record_roughly(self, item: Iterate) -> Status | None:
        """With what the solver's batches say of it, or NaN."""
        point = item.point
        objective = point.objective if is_evaluated(point) else math.nan
        estimate = math.nan if item.estimate is None else item.estimate
        self.rows.append((self.iteration + 1, objective, estimate, self._seconds()))
        self.iteration, self._latest = self.iteration + 1, Iterate(self.run.at(point.x), estimate, item.state)
        return self._notify(point.x, objective, estimate)

    def _record(self, item: Iterate) -> tuple[Point, float]:
        run, point = self.run, item.point
        estimate = run.stationarity(point) if item.estimate is None else item.estimate
        objective = point.objective
        if self._best is not point and (self._best is run.start or objective > self._best.objective):
            self._best.lighten()
        # Among points that rounding cannot tell apart, the latest is the most nearly stationary.
        if point.cost < math.inf and objective <= self._best.objective + point.noise:
            self._best = point
        last, now = self.rows[-1][3], self._seconds()
        for count, (value, guess) in enumerate(item.passed, 1):
            self.iteration += 1
            self.rows.append((self.iteration, value, guess, last + (now - last) * count / (len(item.passed) + 1)))
        self.rows.append((self.iteration + 1, objective, estimate, now))
        self.iteration, self._latest = self.iteration + 1, item
        return point, estimate

    def _notify(self, x: Array, objective: float, estimate: float) -> Status | None:
        if not self.limits.callbacks:
            return None
        progress = Progress(self.iteration, self.run.geometry.unpack(x.copy()), objective, estimate, self._seconds())
        try:
            answers = [callback(progress) for callback in self.limits.callbacks]
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        return Status.CALLBACK if any(answer is True or answer is np.True_ for answer in answers) else None

    def _limit(self, wish: Status | None) -> Status | None:
        if wish is None and self.limits.now() >= self.limits.deadline:
            wish = Status.MAX_TIME
        agreed = self.run.problem.team.agree(wish)
        return agreed or (Status.MAX_ITER if self.iteration >= self.limits.max_iter else None)

    def _save(self) -> None:
        if self.checkpoint and self.iteration:
            latest, rows = self._latest, self.rows[: self.iteration + 1]
            self.checkpoint.save(Saved(self.iteration, latest.point.x, latest.state or {}, rows, self.run.counts))
