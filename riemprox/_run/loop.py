"""The one solve loop. It takes iterates from a solver, has some of them checked, and decides when the run ends.

A run has converged when `_examine` gets a verdict with an answer. `_check/verdict.py` says what that takes,
unless the problem's own lower bound proves the answer (`lower_bound.py`).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from .._base.arrays import Array, norm
from .._base.deadline import OutOfTime, within_work, without_cutoff
from .._base.errors import InfeasibleError, NonFiniteError, PluginError
from .._check.check import Answer
from .._check.verdict import Verdict, at_origin, judge
from .._evaluation.point import Point, in_double, twin, with_values_of
from .._problem.result import Status
from .checkpoint import Checkpoint, Saved
from .contracts import Solver
from .diagnosis import AT_ROUNDING, SADDLE, Ending, ending_for, explained
from .history import History, Outcome, Row
from .limits import COUNTED, Limits
from .log import IterationLog
from .lower_bound import LowerBound
from .passes import Passes
from .run import Iterate, Run, check_of, renew_estimates
from .runaway import Runaway
from .salvage import better_answers, feasible_point
from .schedule import Schedule
from .start import restart_at, start_at
from .target import on_target

#: A start is seldom stationary, so it is checked only if its estimate is within this many times `tol`.
_NEAR = 100
#: From this iteration on, the solver's estimates are renewed whenever the count of iterations has doubled.
_FIRST_RENEWAL = 8
#: A point that is further from the manifold than this share of its size is no rounding of one on it.
_OFF_MANIFOLD = 1e-10
#: With less work than this for its ending, a run at `max_iter` leaves its last iterate to the check of its best one.
_SECOND_CHECK = 1000
#: The endings that come from outside: those at a moment, which leave little time, and the others.
_SUDDEN = (Status.MAX_TIME, Status.INTERRUPTED)
_STOPS = (*_SUDDEN, *COUNTED, Status.CALLBACK, Status.TARGET)
#: These endings are reported even if the answer meets the target.
ABOVE_ALL = (Status.INTERRUPTED, Status.UNBOUNDED)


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
        self.run = run
        self.solver = solver
        self.limits = limits
        self.checkpoint = checkpoint
        self.log = log
        saved = checkpoint.resume() if checkpoint else None
        start_at(run, solver, saved or start)
        if saved:
            self.history = History(Iterate(run.start, state=run.resumed), saved.rows, saved.hand_overs)
        else:
            first: Row = (0, run.start.objective, math.nan, limits.clock.seconds())
            self.history = History(Iterate(run.start), [first], [])
        self.check = check_of(run)
        self.schedule = Schedule(run, audited=solver.audited)
        self.runaway = Runaway(self.check)
        self.passes = Passes(run)
        self.bound = LowerBound(self.check)
        #: What the last check found.
        self.verdict = Verdict()
        #: The iterate that has met the target.
        self._on_target: Point | None = None
        limits.enforce(run)

    def drive(self, first: Callable[[], object]) -> Outcome:
        """`first` is called before the first iteration, when Ctrl-C already leaves a result."""
        try:
            first()
            ending = self._iterate()
        except (KeyboardInterrupt, OutOfTime, NonFiniteError, InfeasibleError) as error:
            ending = ending_for(error)
        self._save()
        with self._measuring():
            answer = self.verdict.answer
            if answer:
                ending = Ending(Status.CONVERGED)
            else:
                answer, ending = self._salvage(ending)
            with without_cutoff(self.run):
                objective = answer.point.objective
                # Polishing may have met the target where no iterate did.
                if ending.status not in ABOVE_ALL and on_target(self.check, answer.point, self.limits.target):
                    ending = Ending(Status.TARGET)
        dual = self.run.dual if answer.dual is None else answer.dual
        history = self.history
        records = history.rows, history.hand_overs
        return Outcome(answer.point.x, objective, answer.stationarity, ending, *records, dual, self.bound.value)

    def _iterate(self) -> Ending:
        history = self.history
        requested_stop = None
        with self._measuring():
            if self._meets_target(self.run.start):
                return Ending(Status.TARGET)
        self._examine_start()
        iterates = iter(self.solver.iterate(self.run))
        while not self.verdict.answer:
            if status := self.limits.reached(self.run, history.iterations, requested_stop):
                if status in COUNTED:
                    self._examine_at_limit()
                return Ending(status)
            if self.verdict.obstacle:
                return Ending(Status.STALLED, self.verdict.obstacle)
            if self.verdict.lower:
                if not self.solver.leaves_saddles:
                    return Ending(Status.STALLED, SADDLE)
                iterates = self._restart(self.verdict.lower)

            iterate = self._next(iterates)
            if iterate is None:
                fault = self.run.fault
                self._examine_last()
                if self.verdict.undecided:
                    return Ending(Status.NON_FINITE, fault) if fault else Ending(Status.STALLED)
                continue  # to act on that verdict

            with self._measuring():
                estimate = self._record(iterate)
                if self.log:
                    self.log.offer(self.run, iterate.point, history.rows[-1], iterate.method)
                requested_stop = self.limits.notify(self.run, iterate.point.x, history.rows[-1])
                if estimate is not None and self._meets_target(history.latest.point):
                    return Ending(Status.TARGET)
                if estimate is not None and (ending := self._review(history.latest.point, estimate)):
                    return ending
            self._save_and_renew(iterate)
        return Ending(Status.CONVERGED)

    def _next(self, iterates: Iterator[Any]) -> Iterate | None:
        """The solver's next iterate, or None if it can get no further."""
        item = next(iterates, StopIteration)
        if item is StopIteration:
            return None
        if isinstance(item, np.ndarray):
            item = self.run.at(item.copy())
        if isinstance(item, Point):
            item = Iterate(item)
        if not isinstance(item, Iterate) or not isinstance(item.point, Point):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded {item!r:.60}, not an iterate.")
        self.run.remember(item.multiplier, item.dual)
        return item

    def _restart(self, lower: Point) -> Iterator[Any]:
        self.verdict = Verdict()
        restart_at(self.run, lower)
        first = Iterate(lower, estimate=1.0, method=self.history.latest.method)
        return chain([first], self.solver.iterate(self.run))

    def _record(self, iterate: Iterate) -> float | None:
        """Returns the estimate of its stationarity; None if it is not worth a pass over the data to evaluate it."""
        run = self.run
        seconds = self.limits.clock.seconds()
        if self.limits.clock.pauses:
            # What is evaluated off the clock must not reach the solver for free.
            iterate = replace(iterate, point=twin(iterate.point))
        promising = self.schedule.promising(iterate.estimate)
        if self.passes.can_skip(iterate) and not promising:
            self.history.record_unevaluated(iterate, run.at(iterate.point.x), seconds)
            return None
        if iterate.point.smooth.is_batch:
            guess = iterate.estimate if promising else None
            iterate = Iterate(run.at(iterate.point.x), guess, iterate.state, method=iterate.method)
        estimate = run.stationarity(iterate.point) if iterate.estimate is None else iterate.estimate
        self.history.record(iterate, estimate, seconds)
        return estimate

    def _meets_target(self, point: Point) -> bool:
        found = on_target(self.check, point, self.limits.target)
        if found:
            self._require_on_manifold(found)
        self._on_target = found
        return found is not None

    def _review(self, point: Point, estimate: float) -> Ending | None:
        """Checks an iterate if that is due. Returns an ending if the iterates have run away."""
        done = self.history.iterations
        if self.schedule.due(point, estimate, done) or self.bound.review(point, done):
            self._examine(point, estimate)
        self.passes.made()
        if self.verdict.answer:
            return None
        return self.runaway.ending(point, self.history.best)

    def _save_and_renew(self, iterate: Iterate) -> None:
        """Saves a checkpoint and renews the solver's estimates, when those are due."""
        history = self.history
        done = history.iterations
        if self.checkpoint and done % self.checkpoint.every == 0:
            self._save()
        has_doubled = done >= _FIRST_RENEWAL and done.bit_count() == 1
        if has_doubled and not (history.latest_is_unevaluated or self.verdict.answer):
            point = history.latest.point if iterate.point.smooth.is_batch else iterate.point
            renew_estimates(self.run, point)

    def _examine_start(self) -> None:
        run = self.run
        with self._measuring():
            self._require_on_manifold(run.start)
            stationarity, multiplier = self.check.estimate(run.start)
            run.remember(multiplier)
            # Where a cost needs a preconditioner, a step along the gradient is short however far the minimum is.
            if stationarity <= _NEAR * run.tol and not run.smooth.preconditioned:
                stationarity = self._examine(run.start, math.inf).stationarity
            self.history.record_start(stationarity, self.limits.clock.seconds())
            if self.log:
                self.log.offer(run, run.start, self.history.rows[-1], None)

    def _examine_last(self) -> None:
        """The solver's estimate may not have known that it was done."""
        if self.history.iterations and not (self.verdict.lower or self.history.latest_is_unevaluated):
            with self._measuring():
                self._examine(self.history.latest.point, math.inf)

    def _examine_at_limit(self) -> None:
        work = self.limits.work_for_ending(self.run)
        if work < _SECOND_CHECK:
            return
        try:
            with within_work(self.run, work, strictly=True):
                self._examine_last()
        except OutOfTime:
            if self.limits.is_late():
                raise

    def _examine(self, iterate: Point, estimate: float) -> Answer:
        """Checks an iterate, and sets the verdict."""
        answer = self._polished_and_measured(iterate)
        if answer.stationarity <= self.run.tol and self.bound.proved(answer.point):
            self.verdict = Verdict(answer)
            return answer
        self.verdict = judge(self.check, answer, iterate, self.history.iterations)
        if self.verdict.undecided:
            self.schedule.missed(estimate, answer.stationarity)
            is_rounding = answer.stationarity > self.run.tol and answer.is_at_rounding
            if is_rounding and self.schedule.note_rounding(answer.stationarity):
                self.verdict = Verdict(obstacle=AT_ROUNDING)
        return answer

    def _polished_and_measured(self, iterate: Point) -> Answer:
        check = self.check
        tol = self.run.tol
        point = check.in_double(iterate)
        self._require_on_manifold(point)
        answer = Answer(point, math.inf)
        candidate = check.polish(point if point is iterate else with_values_of(iterate, point.x))
        if candidate:
            if not check.iterates_are_feasible:
                self.history.keep_polished(candidate.point)
            answer = self.bound.proved(candidate.point) or check.measure(candidate)
        if answer.stationarity > tol and self.schedule.collapsed:
            answer = at_origin(check) or answer
        if not self.limits.finish and answer.stationarity <= tol:
            # In a comparison, polishing must not do the solver's work for it. So its move counts as the error.
            moved = norm(answer.point.x - point.x) / (max(norm(point.x), norm(self.run.start.x)) or 1.0)
            if moved > tol:
                return Answer(point, moved)
        return answer

    def _require_on_manifold(self, point: Point) -> None:
        geometry = self.run.geometry
        if not geometry.distance(point.x) <= _OFF_MANIFOLD * max(geometry.norm(point.x), 1.0):
            raise PluginError(f"The solver {type(self.solver).__name__} yielded a point off the manifold.")

    def _salvage(self, ending: Ending) -> tuple[Answer, Ending]:
        """The best answer of a run that has not converged, and why it ended."""
        check = self.check
        history = self.history
        limits = self.limits
        work = limits.work_for_ending(self.run) if ending.status in _STOPS else math.inf
        if self.runaway.feasible:
            history.keep_polished(self.runaway.feasible)
        answer = Answer(self._on_target or check.in_double(history.best))
        target = limits.target if self._on_target else None
        try:
            if ending.status in _SUDDEN and limits.finish:
                with limits.restoring(self.run):
                    answer = Answer(feasible_point(check, history) or answer.point)
            limits.allow_for_ending(self.run, interrupted=ending.status is Status.INTERRUPTED)
            with suppress(NonFiniteError, OutOfTime):
                for better in better_answers(check, history, answer.point, work, polish=limits.finish, target=target):
                    answer = better
                # The best point need not be the last, and may pass where that did not.
                may_pass = ending.status in (*COUNTED, Status.STALLED) and not self.verdict.lower
                if may_pass and history.iterations and self._passes(answer, work):
                    return answer, Ending(Status.CONVERGED)
            if ending.status in (*COUNTED, Status.STALLED):
                with without_cutoff(self.run):
                    if proved := self.bound.proved(check.exact(answer.point)):
                        return proved, Ending(Status.CONVERGED)
            return answer, explained(self.run, ending, answer, history.latest.point)
        except KeyboardInterrupt:
            return answer, Ending(Status.INTERRUPTED)

    def _passes(self, answer: Answer, work: float) -> bool:
        with within_work(self.run, work, strictly=True):
            verdict = judge(self.check, answer, answer.point, self.history.iterations)
        if verdict.answer:
            self._require_on_manifold(answer.point)
        return bool(verdict.answer)

    def _found_way_down(self) -> bool:
        """That is progress, so the solver pays for finding it."""
        return bool(self.verdict.lower) and self.solver.leaves_saddles

    def _measuring(self) -> AbstractContextManager[None]:
        return self.limits.measuring(self.run, charged=self._found_way_down)

    def _save(self) -> None:
        history = self.history
        if self.checkpoint and history.iterations:
            x = in_double(self.run.geometry, history.latest.point.x)
            state = history.latest.state or {}
            self.checkpoint.save(Saved(history.iterations, x, state, history.rows, self.run.counts, history.hand_overs))
