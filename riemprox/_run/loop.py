"""The one solve loop. It alone changes the run: its parts only record, schedule, measure and explain."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, norm
from .._base.deadline import OutOfTime, without_cutoff
from .._base.errors import InfeasibleError, NonFiniteError, PluginError
from .._check.check import Answer
from .._check.verdict import Verdict, at_origin, judge
from .._evaluation.point import Bottomless, Point, in_double, twin, with_values_of
from .._problem.batches import Batch
from .._problem.result import Status
from ..toolkit._scaling import Underflow
from .checkpoint import Checkpoint, Saved
from .contracts import Solver
from .diagnosis import AT_ROUNDING, SADDLE, Ending, explained
from .history import HandOver, History, Row
from .limits import Limits
from .log import IterationLog
from .passes import Passes
from .run import Iterate, Run, check_of, renew_estimates
from .runaway import Runaway
from .salvage import better_answers
from .schedule import Schedule
from .start import start_at

#: A start is seldom stationary, so it is checked only if its estimate is within this many times `tol`.
_NEAR = 100
#: From this iteration on, the solver's estimates are renewed whenever the count of iterations has doubled.
_FIRST_RENEWAL = 8


class Outcome(NamedTuple):
    x: Array
    objective: float
    stationarity: float
    ending: Ending
    rows: list[Row]
    hand_overs: list[HandOver]
    #: The subgradient of the outer penalty, where one is known.
    dual: Array | None = None


class Loop:
    def __init__(
        self,
        run: Run,
        solver: Solver,
        limits: Limits,
        checkpoint: Checkpoint | None,
        start: Callable[[], Array],
        log: IterationLog | None = None,
    ) -> None:
        self.run, self.solver, self.limits, self.checkpoint, self.log = run, solver, limits, checkpoint, log
        saved = checkpoint.resume() if checkpoint else None
        if saved:
            run.resumed = saved.state
            run.counts |= type(run.counts)(saved.counts)
        solver.prepare(run)
        start_at(run, saved.x if saved else start(), resumed=bool(saved))
        rows: list[Row] = saved.rows if saved else [(0, run.start.objective, math.nan, limits.clock.seconds())]
        self.history = History(Iterate(run.start, state=run.resumed), rows, saved.hand_overs if saved else [])
        self.check, self.schedule = check_of(run), Schedule(run, run.start, audited=solver.audited)
        self.runaway, self.passes = Runaway(self.check), Passes(run)
        #: What the last check found.
        self.verdict = Verdict()
        limits.enforce(run)

    def drive(self, first: Callable[[], object]) -> Outcome:
        """`first` is called before the first iteration, when Ctrl-C already leaves a result."""
        try:
            first()
            ending = self._iterate()
        except (KeyboardInterrupt, OutOfTime, NonFiniteError, InfeasibleError) as error:
            ending = _ending_for(error)
        self._save()
        with self._measuring():
            if answer := self.verdict.answer:
                ending = Ending(Status.CONVERGED)
            else:
                answer, ending = self._salvage(ending)
            with without_cutoff(self.run):
                objective = answer.point.objective
        history, dual = self.history, self.run.dual if answer.dual is None else answer.dual
        return Outcome(answer.point.x, objective, answer.stationarity, ending, history.rows, history.hand_overs, dual)

    def _iterate(self) -> Ending:
        history, requested_stop = self.history, None
        self._examine_start()
        iterates = iter(self.solver.iterate(self.run))
        while not self.verdict.answer:
            if status := self.limits.reached(self.run, history.iterations, requested_stop):
                if status is Status.MAX_ITER:
                    self._examine_last()
                return Ending(status)
            if self.verdict.obstacle:
                return Ending(Status.STALLED, self.verdict.obstacle)
            if self.verdict.lower:
                if not self.solver.leaves_saddles:
                    return Ending(Status.STALLED, SADDLE)
                iterates = self._restart(self.verdict.lower)

            if (iterate := self._next(iterates)) is None:
                fault = self.run.fault
                self._examine_last()
                if self.verdict.undecided:
                    return Ending(Status.NON_FINITE, fault) if fault else Ending(Status.STALLED)
                continue  # to act on that verdict
            before = history.iterations
            with self._measuring():
                estimate = self._record(iterate)
                self._show(iterate)
                requested_stop = self.limits.notify(self.run, iterate.point.x, history.rows[-1])
                if estimate is not None:
                    if self.schedule.due(history.latest.point, estimate, history.iterations):
                        self._examine(history.latest.point, estimate)
                    self.passes.made()
                    if not self.verdict.answer and (ending := self.runaway.ending(history.latest.point, history.best)):
                        return ending
            self._save_and_renew(iterate, before)
        return Ending(Status.CONVERGED)

    def _next(self, iterates: Iterator[Any]) -> Iterate | None:
        """The solver's next iterate, or None if it can get no further."""
        run = self.run
        item = next(iterates, StopIteration)
        if item is StopIteration:
            return None
        item = run.at(item.copy()) if isinstance(item, np.ndarray) else item
        item = Iterate(item) if isinstance(item, Point) else item
        if not isinstance(item, Iterate) or not isinstance(item.point, Point):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded {item!r:.60}, not an iterate.")
        return item

    def _restart(self, lower: Point) -> Iterator[Any]:
        run, self.verdict = self.run, Verdict()
        run.start, run.resumed, run.multiplier = lower, {}, None
        return chain([Iterate(lower, estimate=1.0, method=self.history.latest.method)], self.solver.iterate(run))

    def _record(self, iterate: Iterate) -> float | None:
        """Returns the estimate of its stationarity; None if it is not worth a pass over the data to evaluate it."""
        run, history, seconds = self.run, self.history, self.limits.clock.seconds()
        if self.limits.clock.pauses:
            # What is evaluated off the clock must not reach the solver for free.
            iterate = replace(iterate, point=twin(iterate.point))
        promising = self.schedule.promising(iterate.estimate)
        if self.passes.can_skip(iterate) and not promising:
            history.record_unevaluated(iterate, run.at(iterate.point.x), seconds)
            return None
        if isinstance(iterate.point.smooth, Batch):
            guess = iterate.estimate if promising else None
            iterate = Iterate(run.at(iterate.point.x), guess, iterate.state, method=iterate.method)
        estimate = run.stationarity(iterate.point) if iterate.estimate is None else iterate.estimate
        history.record(iterate, estimate, seconds)
        return estimate

    def _show(self, iterate: Iterate) -> None:
        if self.log:
            self.log.offer(self.run, iterate.point, self.history.rows[-1], iterate.method)

    def _save_and_renew(self, iterate: Iterate, before: int) -> None:
        """Saves a checkpoint and renews the solver's estimates, when those are due."""
        history, done = self.history, self.history.iterations
        if self.checkpoint and done % self.checkpoint.every == 0:
            self._save()
        doubled = done >= _FIRST_RENEWAL and done.bit_length() > before.bit_length()
        if doubled and not (history.latest_is_unevaluated or self.verdict.answer):
            renew_estimates(
                self.run, history.latest.point if isinstance(iterate.point.smooth, Batch) else iterate.point
            )

    def _examine_start(self) -> None:
        run, history = self.run, self.history
        with self._measuring():
            self._require_on_manifold(run.start)
            value, multiplier = self.check.estimate(run.start)
            run.multiplier = run.multiplier if multiplier is None else multiplier
            if value <= _NEAR * run.tol:
                value = self._examine(run.start, math.inf).stationarity
            if not history.iterations:
                history.rows[0] = (0, run.start.objective, value, self.limits.clock.seconds())
            self._show(history.latest)

    def _examine_last(self) -> None:
        """The solver's estimate may not have known that it was done."""
        if self.history.iterations and not (self.verdict.lower or self.history.latest_is_unevaluated):
            with self._measuring():
                self._examine(self.history.latest.point, math.inf)

    def _examine(self, iterate: Point, estimate: float) -> Answer:
        """Polishes and measures an iterate, and sets the verdict."""
        check, tol, given = self.check, self.run.tol, iterate
        iterate = check.in_double(iterate)
        self._require_on_manifold(iterate)
        answer = Answer(iterate, math.inf)
        if candidate := check.polish(iterate if given is iterate else with_values_of(given, iterate.x)):
            if not check.iterates_are_feasible:
                self.history.keep_polished(candidate.point)
            answer = check.measure(candidate)
        if answer.stationarity > tol and self.schedule.collapsed:
            answer = at_origin(check) or answer
        if not self.limits.finish and answer.stationarity <= tol:
            # In a comparison, polishing must not do the solver's work for it. So its move counts as the error.
            moved = norm(answer.point.x - iterate.x) / (max(norm(iterate.x), norm(self.run.start.x)) or 1.0)
            answer = Answer(iterate, moved) if moved > tol else answer

        self.verdict = judge(check, answer, given, self.history.iterations)
        if self.verdict.undecided:
            self.schedule.missed(estimate, answer.stationarity)
            rounded = answer.stationarity > tol and answer.residuals and answer.residuals.at_rounding
            if rounded and self.schedule.note_rounding(answer.stationarity):
                self.verdict = Verdict(obstacle=AT_ROUNDING)
        return answer

    def _require_on_manifold(self, point: Point) -> None:
        geometry = self.run.geometry
        if not geometry.distance(point.x) <= 1e-10 * max(geometry.norm(point.x), 1.0):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded a point off the manifold.")

    def _salvage(self, ending: Ending) -> tuple[Answer, Ending]:
        check, history = self.check, self.history
        self.limits.allow_for_ending(self.run, interrupted=ending.status is Status.INTERRUPTED)
        if self.runaway.feasible:
            history.keep_polished(self.runaway.feasible)
        history.best = check.in_double(history.best)
        answer = Answer(history.best)
        try:
            with suppress(NonFiniteError, OutOfTime):
                for better in better_answers(check, history, polish=self.limits.finish):
                    answer = better
                # The best point need not be the last, and may pass where that did not.
                unsure = ending.status in (Status.MAX_ITER, Status.STALLED) and not self.verdict.lower
                if unsure and history.iterations and judge(check, answer, answer.point, history.iterations).answer:
                    self._require_on_manifold(answer.point)
                    return answer, Ending(Status.CONVERGED)
            return answer, explained(check, ending, answer, history.latest.point)
        except KeyboardInterrupt:
            return answer, Ending(Status.INTERRUPTED)

    def _is_progress(self) -> bool:
        """A way down from a saddle is, and the solver pays for finding it."""
        return bool(self.verdict.lower) and self.solver.leaves_saddles

    def _measuring(self) -> Any:
        return self.limits.measuring(self.run, self._is_progress)

    def _save(self) -> None:
        if self.checkpoint and (history := self.history).iterations:
            x, state = in_double(self.run.geometry, history.latest.point.x), history.latest.state or {}
            self.checkpoint.save(Saved(history.iterations, x, state, history.rows, self.run.counts, history.hand_overs))


def _ending_for(error: BaseException) -> Ending:
    if isinstance(error, KeyboardInterrupt):
        return Ending(Status.INTERRUPTED)
    if isinstance(error, OutOfTime):
        return Ending(Status.MAX_TIME)
    if isinstance(error, Underflow):
        return Ending(Status.STALLED, str(error))
    if isinstance(error, Bottomless):
        return Ending(Status.UNBOUNDED)
    return Ending(Status.INFEASIBLE if isinstance(error, InfeasibleError) else Status.NON_FINITE, str(error))
