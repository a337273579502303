"""The one solve loop. It alone owns stopping, history, callbacks, time limits, Ctrl-C and checkpoints."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NonFiniteError, PluginError
from .._problem.result import Status
from .checkpoint import Checkpoint, Saved
from .contracts import Solver
from .measure import finish, measure
from .point import Point
from .run import Iterate, Run

COLUMNS = ("iteration", "objective", "stationarity", "seconds")
#: The loop measures this often even if the solver's estimate gives it no reason to.
_AUDIT_EVERY = 250


@dataclass(frozen=True)
class Progress:
    """What a callback receives. `stationarity` is the solver's running estimate."""

    iteration: int
    x: Any
    objective: float
    stationarity: float
    seconds: float


@dataclass(frozen=True)
class Limits:
    max_iter: int
    began: float
    deadline: float
    callbacks: Sequence[Callable[[Progress], Any]]


@dataclass(frozen=True)
class Outcome:
    x: Array
    objective: float
    stationarity: float
    status: Status
    detail: str
    rows: list[tuple[float, ...]]


class Loop:
    def __init__(self, run: Run, solver: Solver, limits: Limits, checkpoint: Checkpoint | None) -> None:
        self.run, self.solver, self.limits, self.checkpoint = run, solver, limits, checkpoint
        self.rows: list[tuple[float, ...]] = []
        self.iteration = 0
        self._threshold = run.tol
        self._answer: tuple[Point, float] | None = None

    def drive(self, start: Callable[[], Array]) -> Outcome:
        self._begin(start)
        detail = ""
        try:
            status = self._iterate()
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except NonFiniteError as error:
            status, detail = Status.NON_FINITE, str(error)
        self._save()
        point, value = self._answer or self._salvage()
        if self._answer is None and value <= self.run.tol and status in (Status.MAX_ITER, Status.STALLED):
            status = Status.CONVERGED
        self.rows[self.iteration :] = [(self.iteration, point.objective, value, self._seconds())]
        return Outcome(point.x, point.objective, value, status, detail, self.rows)

    def _seconds(self) -> float:
        return perf_counter() - self.limits.began

    def _begin(self, start: Callable[[], Array]) -> None:
        run = self.run
        saved = self.checkpoint.resume() if self.checkpoint else None
        if saved:
            run.resumed, self.iteration, self.rows = saved.state, saved.iteration, saved.rows
            run.counts |= type(run.counts)(saved.counts)
        self.solver.prepare(run)
        run.start = run.at(saved.x if saved else start())
        run.smooth.check(run.start.x)
        try:
            objective = run.start.objective
            run.start.gradient  # noqa: B018
        except NonFiniteError as error:
            raise InputError(f"The problem is not finite at the start: {error}.") from error
        if objective == math.inf and not saved:
            raise InputError("The penalty is infinite at x0. Start from a point that satisfies its constraint.")
        self._best, self._latest = run.start, Iterate(run.start, state=run.resumed)
        self.rows = self.rows or [(0, objective, math.nan, self._seconds())]

    def _iterate(self) -> Status:
        run = self.run
        value = run.stationarity(run.start)
        if self.iteration == 0:
            self.rows[0] = (0, run.start.objective, value, self._seconds())
        if value <= run.tol and self._certify(run.start, value):
            return Status.CONVERGED
        iterates = iter(self.solver.iterate(run))
        status = self._limit(None)
        while status is None:
            item = next(iterates, StopIteration)
            if item is StopIteration:
                return Status.STALLED
            point, estimate = self._record(item)
            wish = self._notify(point, estimate)
            due = estimate <= self._threshold or self.iteration % _AUDIT_EVERY == 0
            if due and self._certify(point, estimate):
                return Status.CONVERGED
            if self.checkpoint and self.iteration % self.checkpoint.every == 0:
                self._save()
            if self.iteration >= 8 and self.iteration.bit_count() == 1:
                run.rescale(point)
            status = self._limit(wish)
        return status

    def _record(self, item: Any) -> tuple[Point, float]:
        run = self.run
        if isinstance(item, np.ndarray):
            item = run.at(item.copy())
        if isinstance(item, Point):
            item = Iterate(item)
        if not isinstance(item, Iterate) or not isinstance(item.point, Point):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded {item!r:.60}, not an iterate.")
        point = item.point
        estimate = run.stationarity(point) if item.estimate is None else item.estimate
        objective = point.objective
        if self._best is not point and (self._best is run.start or objective > self._best.objective):
            self._best.lighten()
        # Among points that rounding cannot tell apart, the latest is the most nearly stationary.
        if objective < math.inf and objective <= self._best.objective + point.noise:
            self._best = point
        self.rows.append((self.iteration + 1, objective, estimate, self._seconds()))
        self.iteration, self._latest = self.iteration + 1, item
        return point, estimate

    def _notify(self, point: Point, estimate: float) -> Status | None:
        if not self.limits.callbacks:
            return None
        x = self.run.geometry.unpack(point.x.copy())
        progress = Progress(self.iteration, x, point.objective, estimate, self._seconds())
        try:
            answers = [callback(progress) for callback in self.limits.callbacks]
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        return Status.CALLBACK if any(answer is True or answer is np.True_ for answer in answers) else None

    def _limit(self, wish: Status | None) -> Status | None:
        if wish is None and perf_counter() >= self.limits.deadline:
            wish = Status.MAX_TIME
        agreed = self.run.problem.team.agree(wish)
        return agreed or (Status.MAX_ITER if self.iteration >= self.limits.max_iter else None)

    def _measured(self, point: Point) -> float:
        value = measure(self.run, point, self.run.rescale(point)).value
        if not self.run.geometry.distance(point.x) <= 1e-10 * max(self.run.geometry.norm(point.x), 1.0):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded a point off the manifold.")
        return value

    def _certify(self, point: Point, estimate: float) -> bool:
        """Finish the point and measure it. If it falls short, learn how far to trust the estimate."""
        finished = finish(self.run, point, self.run.scale(point))
        value = self._measured(finished) if finished else math.inf
        if finished and value <= self.run.tol:
            self._answer = finished, value
        elif estimate <= self._threshold:
            self._threshold = estimate * min(max(0.9 * self.run.tol / value, 0.2), 0.8)
        return self._answer is not None

    def _salvage(self) -> tuple[Point, float]:
        """The best point so far, finished if that does it no harm and the cost still works."""
        point, value = self._best, math.nan
        with suppress(NonFiniteError, KeyboardInterrupt):
            if point.smooth is not self.run.smooth:
                exact = self.run.at(point.x)
                point = exact if exact.objective < math.inf else point
            value = self._measured(point)
            finished = finish(self.run, point, self.run.scale(point)) if self.iteration else None
            if finished and finished.objective <= point.objective + point.noise:
                point, value = finished, self._measured(finished)
        return point, value

    def _save(self) -> None:
        if self.checkpoint and self.iteration:
            latest, rows = self._latest, self.rows[: self.iteration + 1]
            self.checkpoint.save(Saved(self.iteration, latest.point.x, latest.state or {}, rows, self.run.counts))
