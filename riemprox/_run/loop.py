"""The one solve loop. It alone owns stopping, history, callbacks, time limits, Ctrl-C and checkpoints."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from time import perf_counter
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InfeasibleError, InputError, NonFiniteError, PluginError
from .._problem.result import Status
from .._steps.point import Point
from .checkpoint import Checkpoint, Saved
from .contracts import Solver
from .run import Iterate, Run
from .verdict import AUDIT_EVERY, ROUNDING, SADDLE, Verdict

COLUMNS = ("iteration", "objective", "stationarity", "seconds")
#: A start is seldom stationary, so a rough measure tells.
_START_SLACK = 0.2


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

    def drive(self, start: Callable[[], Array]) -> Outcome:
        self._begin(start)
        run, verdict = self.run, self.verdict
        try:
            status = self._iterate()
            if status is Status.MAX_ITER and self.iteration and not verdict.lower:
                verdict.examine(self._latest.point, math.inf, self.iteration)
            status, detail = Status.CONVERGED if verdict.answer else status, ""
        except KeyboardInterrupt:
            status, detail = Status.INTERRUPTED, ""
        except NonFiniteError as error:
            status, detail = Status.NON_FINITE, str(error)
        except InfeasibleError as error:
            status, detail = Status.INFEASIBLE, str(error)
        self._save()
        if verdict.answer:
            point, value = verdict.answer
        else:
            (point, value), rounded = verdict.salvage(self._best, self._seconds(), finish=self.iteration > 0)
            if (
                status in (Status.MAX_ITER, Status.STALLED)
                and value <= run.tol
                and point.objective < math.inf
                and not verdict.lower
                and self.iteration
            ):
                status = Status.CONVERGED
            elif status is Status.STALLED:
                detail = SADDLE if verdict.lower else verdict.obstacle or (ROUNDING if rounded else "")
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
        if objective == math.inf and not saved and run.penalty.provides("prox"):
            raise InputError("The penalty is infinite at x0. Start from a point that satisfies its constraint.")
        self.verdict = Verdict(run, type(self.solver).__name__)
        # The members of a team must do the same work, and their clocks differ.
        run.deadline = self.limits.deadline if run.problem.team.size == 1 else math.inf
        self._best, self._latest = run.start, Iterate(run.start, state=run.resumed)
        self.rows = self.rows or [(0, objective, math.nan, self._seconds())]

    def _iterate(self) -> Status:
        run, verdict = self.run, self.verdict
        measured = verdict.measure(run.start, _START_SLACK)
        value = measured.value(above=run.tol)
        if self.iteration == 0:
            self.rows[0] = (0, run.start.objective, value, self._seconds())
        if value <= (1 + _START_SLACK) * run.tol:
            verdict.examine(run.start, value, 0, None if measured.plain else measured)
        del measured
        iterates = iter(self.solver.iterate(run))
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
                verdict.examine(self._latest.point, math.inf, self.iteration)
                if verdict.lower:
                    continue
                return Status.STALLED
            point, estimate = self._record(item)
            wish = self._notify(point, estimate)
            if verdict.due(point, estimate, self.iteration):
                verdict.examine(point, estimate, self.iteration)
            if verdict.answer:
                break
            if self.checkpoint and self.iteration % self.checkpoint.every == 0:
                self._save()
            if self.iteration >= 8 and self.iteration.bit_length() > before.bit_length():
                run.rescale(point)
            status = self._limit(wish)
        return status or Status.CONVERGED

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
        if point.cost < math.inf and objective <= self._best.objective + point.noise:
            self._best = point
        last, now = self.rows[-1][3], self._seconds()
        for count, (value, guess) in enumerate(item.passed, 1):
            self.iteration += 1
            self.rows.append((self.iteration, value, guess, last + (now - last) * count / (len(item.passed) + 1)))
        self.rows.append((self.iteration + 1, objective, estimate, now))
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

    def _save(self) -> None:
        if self.checkpoint and self.iteration:
            latest, rows = self._latest, self.rows[: self.iteration + 1]
            self.checkpoint.save(Saved(self.iteration, latest.point.x, latest.state or {}, rows, self.run.counts))
