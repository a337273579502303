"""`solve`. One call may be several runs: starts, stages of a problem, a chain of solvers."""

import copy
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .. import _kernels, checks
from .._base.arrays import Array
from .._base.deadline import OutOfTime
from .._base.errors import ConvergenceWarning, InputError, explaining_memory
from .._problem.frameworks import compiling
from .._problem.functions import WithoutHessian
from .._problem.origin import Recorder
from .._problem.problem import Problem, StagedProblem, factored, multipliers_of, on_manifold, random_start, restated
from .._problem.result import Result, Status
from .checkpoint import Checkpoint, Origin
from .clock import Clock
from .diagnosis import REASONS, Ending
from .history import COLUMNS, HandOver, Row
from .limits import TO_MEASURE, Limits, Progress, time_to_iterate
from .log import IterationLog
from .loop import Loop, Outcome
from .measure import require_problem, residuals_of, stationarity_by
from .method import Method, chain
from .progress import progress_bar
from .restating import given_result, restated_callback, restated_point
from .run import Run
from .slips import Slips

#: After one of these, no further run may iterate.
_FINAL = (Status.MAX_TIME, Status.INTERRUPTED, Status.CALLBACK)


@dataclass(eq=False, repr=False)
class _Call:
    """What the runs of one call share."""

    specs: tuple[Any, Any, Any]
    tol: float
    limits: Limits
    seed: int
    checkpoint: Path | None
    checkpoint_every: int
    origin: Origin | None
    slips: Slips
    counts: Counter[str] = field(default_factory=Counter)
    config: dict[str, Any] = field(default_factory=dict)
    halted: Status | None = None
    runs: int = 0
    log: IterationLog | None = None

    def best_of(self, problem: Problem, x0: Any, n_starts: int) -> Outcome:
        outcomes = [self.staged(problem, x0)]
        rng = np.random.default_rng([self.seed, 1]) if n_starts > 1 else None
        while rng and len(outcomes) < n_starts and not self.halted:
            if problem.team.size == 1 and self.limits.is_late():
                break
            try:
                start = random_start(problem, rng)
                outcomes.append(self.staged(problem, problem.geometry.unpack(start)))
            except KeyboardInterrupt:  # before its loop began
                self.halted = Status.INTERRUPTED
        self.counts["starts"] = len(outcomes)
        return min(outcomes, key=lambda outcome: outcome.objective)

    def staged(self, problem: Problem, x0: Any) -> Outcome:
        if not isinstance(problem, StagedProblem):
            return self.chained(problem, x0)
        stages, outcomes = problem.stages(x0), []
        try:
            stage, start = next(stages)
            while True:
                skipped = self.halted and start is not None
                outcomes.append(self._untouched(stage, start) if skipped else self.staged(stage, start))
                stage, start = stages.send(self.result(stage, outcomes[-1]))
        except StopIteration as done:
            x = done.value
        value, dual, clock, cutoff = math.nan, None, self.limits.clock, math.inf
        with suppress(OutOfTime), ExitStack() as stack:
            if clock.pauses:
                stack.enter_context(clock.paused())
            elif problem.team.size == 1:
                cutoff = clock.moment(self.limits.deadline) + TO_MEASURE
            value = stationarity_by(problem, x, cutoff)
            dual = residuals_of(problem, problem.geometry.pack(x), cutoff).dual
        failed = next((each.ending for each in outcomes if each.ending.status is not Status.CONVERGED), None)
        ending = failed or Ending(Status.CONVERGED if value <= self.tol else Status.STALLED)
        return Outcome(problem.geometry.pack(x), problem.objective(x), value, ending, *_joined(outcomes), dual)

    def _untouched(self, problem: Problem, start: Any) -> Outcome:
        """A stage that there is no time for keeps its start."""
        assert self.halted
        rows: list[Row] = [(0, math.nan, math.nan, 0)]
        return Outcome(problem.geometry.pack(start), math.nan, math.nan, Ending(self.halted), rows, [])

    def chained(self, problem: Problem, x0: Any) -> Outcome:
        methods = chain(problem, *self.specs)
        outcomes: list[Outcome] = []
        x = None if x0 is None else on_manifold(problem, x0, "x0")
        for method in methods:
            outcomes.append(self.run(problem, method, x))
            x = outcomes[-1].x
            if self.halted or outcomes[-1].ending.status in (Status.NON_FINITE, Status.UNBOUNDED):
                break
        if "hessian" in self.slips.found and outcomes[-1].ending.status is Status.CONVERGED:
            # A rough Hessian may guide the steps, but the check measures with it too. So the run goes on without it.
            exact = copy.copy(problem)
            exact.f = WithoutHessian(problem.f)
            outcomes.append(self.run(exact, methods[-1], x))
        self.config |= methods[-1].config
        if len(methods) > 1:
            self.config["chain"] = [method.config | method.limits for method in methods]
        rows, hand_overs = _joined(outcomes) if len(outcomes) > 1 else (outcomes[0].rows, outcomes[0].hand_overs)
        return outcomes[-1]._replace(rows=rows, hand_overs=hand_overs)

    def run(self, problem: Problem, method: Method, x: Array | None) -> Outcome:
        tol = method.limits.get("tol", self.tol)
        max_iter = 0 if self.halted else method.limits.get("max_iter", self.limits.max_iter)
        run = Run(
            problem,
            method.subproblem,
            method.weight,
            tol=tol,
            seed=self.seed,
            counts=self.counts,
        )
        self.runs += 1
        checkpoint = None
        if self.checkpoint and self.origin and not self.halted:
            path = self.checkpoint.with_name(self.checkpoint.name + (f".{self.runs}" if self.runs > 1 else ""))
            checkpoint = Checkpoint(path, self.checkpoint_every, run, method, self.origin)

        def start() -> Array:
            return problem.geometry.pack(problem.start(self.seed)) if x is None else x

        name = method.config["solver"]["name"]
        loop = Loop(run, method.solver, replace(self.limits, max_iter=max_iter), checkpoint, start, self.log)
        if self.log:
            self.log.begin(name)

        def look_at_start() -> None:
            if self.runs == 1:
                with self.limits.measuring(run, bool):
                    self.slips.look_at_start(run)

        outcome = loop.drive(first=look_at_start)
        if outcome.ending.status in (Status.CONVERGED, Status.STALLED, Status.MAX_ITER):
            with self.limits.measuring(run, bool):
                self.limits.allow_for_ending(run, interrupted=False)
                outcome = outcome._replace(ending=self.slips.judged(run, outcome))
        status = outcome.ending.status
        if status in _FINAL:
            self.halted = status
        if status is Status.INTERRUPTED:
            self.limits.deadline = min(self.limits.deadline, self.limits.clock.seconds())
        # Here the list begins with the solver itself, so that runs can be joined.
        hand_overs = [(iteration, other or name) for iteration, other in [(1, name), *outcome.hand_overs]]
        ending = Ending(self.halted) if self.halted else outcome.ending
        return outcome._replace(ending=ending, hand_overs=list(hand_overs))

    def result(self, problem: Problem, outcome: Outcome) -> Result:
        iterations = int(outcome.rows[-1][0])
        ending = f"{iterations} iterations, at stationarity {outcome.stationarity:.2e} (tol {self.tol:g})"
        if math.isnan(outcome.stationarity):
            ending = f"{iterations} iterations, at a point that could not be checked"
        status, detail = outcome.ending
        if status is Status.CONVERGED:
            message = f"Converged after {ending}."
        else:
            message = f"Stopped after {ending}: {detail or REASONS[status]}."
        history = dict(zip(COLUMNS, np.array(outcome.rows).T.copy(), strict=True))
        history["iteration"] = history["iteration"].astype(int)
        return Result(
            x=problem.geometry.unpack(outcome.x),
            objective=float(outcome.objective),
            stationarity=float(outcome.stationarity),
            iterations=iterations,
            status=status,
            message=" ".join([message, *self.slips.found.values()]),
            seconds=self.limits.clock.seconds(),
            history=history,
            counts={"costs": 0, "gradients": 0, "inner_iterations": 0} | self.counts,
            config=dict(self.config),
            multipliers=multipliers_of(problem, outcome.x, outcome.dual),
            violation=problem.violation(problem.geometry.unpack(outcome.x)),
            hand_overs=[now for then, now in pairwise(outcome.hand_overs) if now[1] != then[1]],
        )


def _joined(outcomes: list[Outcome]) -> tuple[list[Row], list[HandOver]]:
    """The histories of consecutive runs, numbered as one. A run that made no iteration handed nothing over."""
    rows, hand_overs = outcomes[0].rows[:1], list[HandOver]()
    for outcome in outcomes:
        done = len(rows) - 1
        hand_overs += [(done + first, method) for first, method in outcome.hand_overs if first < len(outcome.rows)]
        rows += [(done + row[0], *row[1:]) for row in outcome.rows[1:]]
    return rows, hand_overs


def solve(
    problem: Problem,
    solver: Any = "auto",
    subproblem: Any = "auto",
    weight: Any = "auto",
    *,
    x0: Any = None,
    tol: float = 1e-5,
    max_iter: int = 10_000,
    max_time: float | None = None,
    seed: int = 0,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    n_starts: int = 1,
    kernels: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int = 100,
    finish: bool = True,
    verbose: bool = False,
    warn: bool = True,
    charge_checks: bool = True,
) -> Result:
    """Minimize the problem's objective.

    `solver`, `subproblem` and `weight` are each a name, a dict with "name" and options, or an instance.
    A list of solvers is a chain, in which each starts from the last one's answer. `x0` is a point or a
    `Result`. `tol` bounds the relative stationarity. `callback` stops the run by returning True.
    `n_starts` adds seeded random starts and keeps the lowest objective. `checkpoint` is a file that
    the run saves itself to, and resumes from if it exists. With `finish=False`, a run that stops early
    returns the solver's own best iterate, without the step that makes its zeros and constraints exact.
    `verbose` prints a table of the iterations on standard error. With `warn=False`, only the result tells of a
    run that stopped early. With `charge_checks=False`, as in a study, the seconds, the counts and `max_time` leave out
    the loop's own checks and callbacks.
    """
    require_problem(problem)
    counts: Counter[str] = Counter()
    clock = Clock(counts, pauses=not charge_checks)
    with problem.team.working(counts), explaining_memory(), compiling(), ExitStack() as stack:
        for name, flag in (("finish", finish), ("verbose", verbose)):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {flag!r}.")
        stop = {
            "tol": checks.number("tol", tol),
            "max_iter": checks.count("max_iter", max_iter, 0),
            "max_time": None if max_time in (None, math.inf) else checks.number("max_time", max_time),
        }
        seed, n_starts = checks.count("seed", seed, 0), checks.count("n_starts", n_starts)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {callback!r}.")
        given, problem = problem, restated(problem)
        if given.restatement:
            x0 = None if x0 is None else restated_point(given, x0, "x0")
            callback = callback and restated_callback(given.restatement, callback)
        if (form := factored(problem)) is not problem:
            methods = chain(problem, solver, subproblem, weight)
            problem = form if all(method.solver.takes_factors for method in methods) else problem
        if x0 is not None:
            x0 = problem.geometry.unpack(on_manifold(problem, x0, "x0"))
        callbacks = [callback] if callback else []
        if progress and problem.team.rank == 0:
            callbacks.append(stack.enter_context(progress_bar(tol)))
        deadline = math.inf if max_time is None else max_time if clock.pauses else time_to_iterate(max_time)
        call = _Call(
            specs=(solver, subproblem, weight),
            tol=float(tol),
            limits=Limits(max_iter, clock, deadline, callbacks, bool(finish)),
            seed=seed,
            checkpoint=None if checkpoint is None else Path(checkpoint),
            checkpoint_every=checks.count("checkpoint_every", checkpoint_every),
            origin=None if checkpoint is None else Origin.of(problem, x0, seed),
            slips=Slips(quiet=not warn),
            counts=counts,
            log=IterationLog() if verbose and problem.team.rank == 0 else None,
        )
        call.config = {"model": given.origin, "penalty": Recorder().penalty(given.penalty)}
        call.config |= {"stop": stop, "seed": seed, "n_starts": n_starts} | ({} if finish else {"finish": False})
        call.config["kernels"] = stack.enter_context(_kernels.chosen(kernels))
        outcome = call.best_of(problem, x0, n_starts)
    result = call.result(problem, outcome)
    if given.restatement:
        result = given_result(given, result, call.tol)
    if call.log:
        call.log.say(result.message)
    if warn:
        warn_unless_converged(result)
    return result


def warn_unless_converged(result: Result) -> None:
    if not result.converged and result.status is not Status.CALLBACK:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
