"""The runs that one call of `solve` makes: for each start, for each stage of the problem, for each link of a chain."""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.deadline import OutOfTime
from .._problem.functions import WithoutHessian
from .._problem.points import on_manifold, random_start
from .._problem.problem import Problem, multipliers_of
from .._problem.result import Result, Status, relative_gap
from .._problem.staged import LastStage, StagedProblem
from .checkpoint import Checkpoints
from .diagnosis import Ending, message, proof
from .history import COLUMNS, HandOver, Outcome, Row
from .limits import COUNTED, TO_MEASURE, Limits
from .log import IterationLog
from .loop import ABOVE_ALL, Loop
from .lower_bound import highest, offered
from .measure import residuals_of, stationarity_by
from .method import Method, chain
from .posing import Posed
from .run import Run
from .slips import Slips

#: After one of these, no further run may iterate.
_FINAL = (Status.MAX_TIME, Status.INTERRUPTED, Status.CALLBACK, Status.TARGET, Status.MAX_GRADIENTS)


@dataclass(eq=False, repr=False)
class Call:
    posed: Posed
    #: The solver, the subproblem and the weight, as they were asked for.
    specs: tuple[Any, Any, Any]
    tol: float
    seed: int
    limits: Limits
    slips: Slips
    counts: Counter[str]
    checkpoints: Checkpoints | None = None
    log: IterationLog | None = None
    config: dict[str, Any] = field(default_factory=dict)
    #: The status that has ended the whole call, if one has.
    _halted: Status | None = None
    _runs: int = 0
    #: The iterations that the present stage has asked to be limited to.
    _stage_limit: Sequence[int] = ()

    def best_of(self, x0: Any, n_starts: int) -> Outcome:
        problem = self.posed.problem
        target = self.limits.target
        outcomes = [self._staged(self.posed, x0, target)]
        rng = np.random.default_rng([self.seed, 1]) if n_starts > 1 else None
        while rng and len(outcomes) < n_starts and not self._halted and not self._is_global(outcomes[-1]):
            if self.limits.is_spent(problem) or (problem.team.size == 1 and self.limits.is_late()):
                break
            try:
                start = problem.geometry.unpack(random_start(problem, rng))
                outcomes.append(self._staged(self.posed, start, target))
            except KeyboardInterrupt:  # before its loop began
                self._halted = Status.INTERRUPTED
        self.counts["starts"] = len(outcomes)
        best = min(outcomes, key=lambda outcome: outcome.objective)
        return self._with_bound(best, *(each.lower_bound for each in outcomes))

    def _with_bound(self, outcome: Outcome, *bounds: float | None) -> Outcome:
        return outcome._replace(lower_bound=self.slips.true_bound(highest(*bounds), outcome.objective))

    def _is_global(self, outcome: Outcome) -> bool:
        is_close = relative_gap(outcome.objective, outcome.lower_bound) <= self.tol
        return is_close and outcome.ending.status is Status.CONVERGED

    def _staged(self, posed: Posed, x0: Any, target: float | None) -> Outcome:
        """A stage has an objective of its own, so only the point that they all lead to can meet the target."""
        problem = posed.problem
        if not isinstance(problem, StagedProblem):
            return self._chained(posed, x0, target)
        outcomes, end = self._stages(problem, x0)
        if isinstance(end, LastStage):
            x = problem.geometry.pack(end.x)
            whole = outcomes[-1]._replace(x=x, objective=problem.objective(end.x), dual=None)
            whole = self._with_bound(whole, end.lower_bound)
        else:
            whole = self._judged(problem, end, outcomes)
        if target is not None and whole.objective <= target and self._halted not in ABOVE_ALL:
            whole = whole._replace(ending=Ending(Status.TARGET))
            self._halted = Status.TARGET
        rows, hand_overs = _joined(outcomes)
        return whole._replace(rows=rows, hand_overs=hand_overs)

    def _stages(self, problem: StagedProblem, x0: Any) -> tuple[list[Outcome], Any]:
        """The outcome of each, and what the problem returns after the last."""
        stages = problem.stages(x0)
        outcomes: list[Outcome] = []
        reply: Any = None
        while True:
            try:
                request = stages.send(reply)
            except StopIteration as done:
                return outcomes, done.value
            if request is None:
                reply = bool(self._halted) or self.limits.is_late()
            else:
                stage, start, *limit = request
                self._stage_limit = limit
                outcomes.append(self._stage(stage, start))
                reply = self.result(stage, outcomes[-1])

    def _judged(self, problem: StagedProblem, x: Any, stages: list[Outcome]) -> Outcome:
        """The point that the stages have led to has converged if they all have, and it meets its conditions."""
        stationarity, dual = self._measured(problem, x)
        failures = [each.ending for each in stages if each.ending.status is not Status.CONVERGED]
        if failures:
            ending = failures[0]
        else:
            ending = Ending(Status.CONVERGED if stationarity <= self.tol else Status.STALLED)
        outcome = Outcome(problem.geometry.pack(x), problem.objective(x), stationarity, ending, [], [], dual)
        if self._halted:
            return outcome
        outcome = self._with_bound(outcome, offered(problem, x))
        gap = relative_gap(outcome.objective, outcome.lower_bound)
        if gap <= self.tol:
            return outcome._replace(stationarity=gap, ending=Ending(Status.CONVERGED))
        return outcome

    def _stage(self, stage: Problem, start: Any) -> Outcome:
        """One that there is no time for keeps its start."""
        if not self._halted or start is None:
            return self._staged(Posed(stage, stage), start, None)
        rows: list[Row] = [(0, math.nan, math.nan, 0)]
        return Outcome(stage.geometry.pack(start), math.nan, math.nan, Ending(self._halted), rows, [])

    def _measured(self, problem: StagedProblem, x: Any) -> tuple[float, Array | None]:
        """The stationarity of the point that the stages have led to, and its subgradient, as time allows."""
        clock = self.limits.clock
        stationarity = math.nan
        cutoff = math.inf
        with suppress(OutOfTime), ExitStack() as stack:
            if clock.pauses:
                stack.enter_context(clock.paused())
            elif problem.team.size == 1:
                cutoff = clock.moment(self.limits.deadline) + TO_MEASURE
            stationarity = stationarity_by(problem, x, cutoff)
            return stationarity, residuals_of(problem, problem.geometry.pack(x), cutoff).dual
        return stationarity, None

    def _chained(self, posed: Posed, x0: Any, target: float | None) -> Outcome:
        problem = posed.problem
        methods = chain(problem, *self.specs)
        outcomes: list[Outcome] = []
        x = None if x0 is None else on_manifold(problem, x0, "x0")
        for method in methods:
            outcomes.append(self._run(posed, method, x, target))
            x = outcomes[-1].x
            if self._halted or outcomes[-1].ending.status in (Status.NON_FINITE, Status.UNBOUNDED):
                break
        if "hessian" in self.slips.found and outcomes[-1].ending.status is Status.CONVERGED:
            # A rough Hessian may guide the steps, but the check measures with it too. So the run goes on without it.
            exact = copy.copy(problem)
            exact.f = WithoutHessian(problem.f)
            given = exact if posed.given is problem else posed.given
            outcomes.append(self._run(Posed(given, exact), methods[-1], x, target))
        self.config |= methods[-1].config
        if len(methods) > 1:
            self.config["chain"] = [method.config | method.limits for method in methods]
        last = self._with_bound(outcomes[-1], *(each.lower_bound for each in outcomes))
        if len(outcomes) == 1:
            return last
        rows, hand_overs = _joined(outcomes)
        return last._replace(rows=rows, hand_overs=hand_overs)

    def _run(self, posed: Posed, method: Method, x: Array | None, target: float | None) -> Outcome:
        problem = posed.problem
        tol = method.limits.get("tol", self.tol)
        max_iter = 0 if self._halted else method.limits.get("max_iter", self.limits.max_iter)
        max_iter = min([max_iter, *self._stage_limit])
        run = Run(problem, method.subproblem, method.weight, tol=tol, seed=self.seed, counts=self.counts)
        self._runs += 1
        checkpoint = None
        if self.checkpoints and not self._halted:
            checkpoint = self.checkpoints.of_run(self._runs, posed, method, self.counts)

        def start() -> Array:
            return problem.geometry.pack(problem.start(self.seed)) if x is None else x

        def look_for_slips() -> None:
            if self._runs == 1:
                with self.limits.measuring(run):
                    self.slips.look_at_start(run)

        name = method.config["solver"]["name"]
        limits = replace(self.limits, max_iter=max_iter, target=target)
        loop = Loop(run, method.solver, limits, checkpoint, start, self.log)
        if self.log:
            self.log.begin(name)
        outcome = loop.drive(first=look_for_slips)

        ending = outcome.ending
        if ending.status in (Status.CONVERGED, Status.STALLED, *COUNTED):
            with self.limits.measuring(run):
                self.limits.allow_for_ending(run, interrupted=False)
                ending = self.slips.judged(run, outcome)
        if ending.status in _FINAL:
            self._halted = ending.status
        if ending.status is Status.INTERRUPTED:
            self.limits.end_now()
        if self._halted:
            ending = Ending(self._halted)
        # Here the list begins with the solver itself, so that runs can be joined.
        hand_overs: list[HandOver] = [(first, other or name) for first, other in [(1, name), *outcome.hand_overs]]
        return outcome._replace(ending=ending, hand_overs=hand_overs)

    def result(self, problem: Problem, outcome: Outcome) -> Result:
        iterations = int(outcome.rows[-1][0])
        sentence = message(outcome.ending, iterations, outcome.stationarity, self.tol)
        if self._is_global(outcome):
            sentence = proof(iterations, relative_gap(outcome.objective, outcome.lower_bound), self.tol)
        history = dict(zip(COLUMNS, np.array(outcome.rows).T.copy(), strict=True))
        history["iteration"] = history["iteration"].astype(int)
        x = problem.geometry.unpack(outcome.x)
        return Result(
            x=x,
            objective=float(outcome.objective),
            stationarity=float(outcome.stationarity),
            iterations=iterations,
            status=outcome.ending.status,
            message=" ".join([sentence, *self.slips.found.values()]),
            seconds=self.limits.clock.seconds(),
            history=history,
            counts={"costs": 0, "gradients": 0, "inner_iterations": 0} | self.counts,
            config=dict(self.config),
            multipliers=multipliers_of(problem, outcome.x, outcome.dual),
            violation=problem.violation(x),
            hand_overs=[now for then, now in pairwise(outcome.hand_overs) if now[1] != then[1]],
            cpu_seconds=self.limits.clock.cpu_seconds(),
            lower_bound=outcome.lower_bound,
        )


def _joined(outcomes: list[Outcome]) -> tuple[list[Row], list[HandOver]]:
    """The histories of consecutive runs, numbered as one. A run that made no iteration handed nothing over."""
    rows = outcomes[0].rows[:1]
    hand_overs: list[HandOver] = []
    for outcome in outcomes:
        done = len(rows) - 1
        hand_overs += [(done + first, method) for first, method in outcome.hand_overs if first < len(outcome.rows)]
        rows += [(done + row[0], *row[1:]) for row in outcome.rows[1:]]
    return rows, hand_overs
