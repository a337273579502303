"""`solve`: checks its arguments, and hands them to a `Call`."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _kernels, checks
from .._base.errors import ConvergenceWarning, InputError, explaining_memory
from .._base.options import require_shallow
from .._problem.frameworks import compiling
from .._problem.origin import Recorder
from .._problem.problem import Problem
from .._problem.result import Result, Status
from .call import Call
from .checkpoint import Checkpoints
from .clock import Clock
from .identity import Origin
from .limits import Limits, Progress, stop_rules, time_to_iterate
from .log import IterationLog, progress_bar
from .posing import Posed
from .slips import Slips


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
    target: float | None = None,
    max_gradients: int | None = None,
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
    The call also ends at the first feasible iterate whose objective is at most `target`, or after the iteration that
    brings its gradients, Hessian products and passes over batches to `max_gradients`.
    `n_starts` adds seeded random starts and keeps the lowest objective. `checkpoint` is a file that
    the run saves itself to, and resumes from if it exists. With `finish=False`, a run that stops early
    returns the solver's own best iterate, without the step that makes its zeros and constraints exact,
    and a run converges only once that step would move its point by less than `tol`.
    `verbose` prints a table of the iterations on standard error. With `warn=False`, only the result tells of a
    run that stopped early. With `charge_checks=False`, as in a study, the seconds, the counts and `max_time` leave out
    the loop's own checks and callbacks.
    """
    counts: Counter[str] = Counter()
    clock = Clock(counts, pauses=not charge_checks)
    posed = Posed(problem)
    with problem.team.working(counts), explaining_memory(), compiling(), ExitStack() as stack:
        rules = [tol, max_iter, max_time, target, max_gradients]
        require_shallow("An argument", [*rules, seed, n_starts, kernels, checkpoint_every, callback])
        _require_flags(finish=finish, verbose=verbose, warn=warn, charge_checks=charge_checks)
        stop = stop_rules(*rules)
        seed = checks.count("seed", seed, 0)
        n_starts = checks.count("n_starts", n_starts)
        checkpoint_every = checks.count("checkpoint_every", checkpoint_every)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {callback!r}.")

        posed = posed.for_method(solver, subproblem, weight)
        if x0 is not None:
            x0 = posed.point(x0, "x0")
        prints = posed.problem.team.rank == 0
        callbacks = [posed.callback(callback)] if callback else []
        if progress and prints:
            callbacks.append(stack.enter_context(progress_bar(tol)))
        deadline = time_to_iterate(stop["max_time"], clock)
        limits = Limits(max_iter, clock, deadline, callbacks, bool(finish))
        limits.max_gradients = stop.get("max_gradients", math.inf)
        limits.target = posed.target(stop.get("target"))
        call = Call(
            posed,
            specs=(solver, subproblem, weight),
            tol=stop["tol"],
            seed=seed,
            limits=limits,
            slips=Slips(quiet=not warn),
            counts=counts,
        )
        if checkpoint is not None:
            call.checkpoints = Checkpoints(Path(checkpoint), checkpoint_every, Origin.of(posed, x0, seed))
        if verbose and prints:
            call.log = IterationLog()
        call.config = {"model": problem.origin, "penalty": Recorder().penalty(problem.penalty)}
        call.config |= {"stop": stop, "seed": seed, "n_starts": n_starts}
        if not finish:
            call.config["finish"] = False
        call.config["kernels"] = stack.enter_context(_kernels.chosen(kernels))
        outcome = call.best_of(x0, n_starts)

    result = posed.result(call.result(posed.problem, outcome), call.tol)
    if result.converged and target is not None:
        result = replace(result, message=f"{result.message} The objective is above its target, {target:.9g}.")
    if call.log:
        call.log.say(result.message)
    if warn:
        warn_unless_converged(result)
    return result


def _require_flags(**flags: Any) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {flag!r}.")


def warn_unless_converged(result: Result) -> None:
    """Issue the `ConvergenceWarning` that `solve` does for a run that stopped early."""
    if result.status not in (Status.CONVERGED, Status.TARGET, Status.CALLBACK):
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
