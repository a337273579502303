"""Builds a study's problems and does one run. This is what a worker process holds."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from riemprox import IncompatibleError, InputError, Problem, Result, RiemproxError, StagedProblem, Status, solve
from riemprox.commands import PluginFile
from riemprox.support import build, compiling, describe, has_compiled, plain

from .config import leaves, with_margin
from .dotted import applied
from .grid import Method
from .job import Job
from .opened import files_read
from .penalty import Penalizer
from .provenance import Changed, digests, may_open_files, probe, watched
from .recording import abridged_text
from .trace import Trace, measured, metrics_at

#: Iterations of each method before it is timed, which import what it needs and fill the problem's caches.
_WARM_UP = 3
#: A run whose target names methods gets a `tol` so many times tighter than theirs. With the same, it would converge
#: just above their objective as often as not.
_TIGHTER = 100
DIED = "Its process died"


class Outcome(NamedTuple):
    result: Result | None
    metrics: dict[str, float]
    #: Where there is no result: "refused" or "error", and why.
    status: str = ""
    reason: str = ""
    #: The columns of `CURVE` and the metrics at some of the iterates, and at the point that was returned.
    curve: dict[str, list[float]] | None = None
    probe: Sequence[float] = ()
    #: The digests of the files that the model opened by itself.
    opened: Mapping[str, list[str]] = {}
    #: The objective that its target was taken from, if that names methods.
    led_to: float | None = None

    @property
    def objective(self) -> float:
        return self.result.objective if self.result else math.nan


class Instance(NamedTuple):
    problem: Problem
    #: The keywords of `solve`.
    arguments: dict[str, Any]
    job: Job | None
    probe: Sequence[float]
    opened: Mapping[str, list[str]]
    #: The labels of the methods that have been warmed up on it.
    warm: set[str]


@dataclass(frozen=True)
class Subject:
    """What is compared on: a config, and perhaps in place of its model a problem, or a function that makes one."""

    config: Mapping[str, Any]
    folder: Path
    maker: Problem | Callable[..., Problem] | None
    plugins: Sequence[PluginFile]
    #: The digests that the config's files and the user's modules had when the study began.
    files: Mapping[str, list[str]]
    modules: Mapping[str, list[str]]
    #: Whether curves have the stationarity, which can take far longer to measure than the run did.
    traces_stationarity: bool = True
    _latest: threading.local = field(default_factory=threading.local, init=False)

    def instance(self, settings: Mapping[str, Any]) -> Instance:
        """Methods on one instance follow each other, so the last one built is kept."""
        key = repr(plain(settings))
        latest = vars(self._latest)
        if key not in latest:
            latest.clear()
            latest[key] = self._build(applied(self.config, settings))
        return latest[key]

    def _build(self, config: dict[str, Any]) -> Instance:
        job = None
        reading: Any = files_read(leaves(config["model"])) if may_open_files(config) else nullcontext([])
        try:
            with reading as read:
                if self.maker is None:
                    job = Job(config, folder=self.folder)
                problem = job.problem if job else self._made(config)
        finally:  # a file that is being saved may also fail to read
            for name in watched(config, self.folder):
                now = digests(self.folder, name)
                if now != self.files.get(name):
                    where = "" if now else f" It is gone from {self.folder}, or this worker cannot see it there."
                    raise Changed(f"{name} changed while the study ran.{where}")
        if job:
            given = job.options
        else:
            given = {key: config[key] for key in ("seed", "n_starts", "kernels", "x0", "finish") if key in config}
            given |= config.get("stop", {})
        arguments = {"finish": False, **given, "checkpoint": None}
        if "x0" not in arguments and not isinstance(problem, StagedProblem):
            arguments["x0"] = problem.start(arguments.get("seed", 0))
        # The config's own files are watched already.
        named = [(self.folder / name).resolve() for name in self.files if read]
        opened = {
            name: digests(Path(), name) for name in read if not any(map(Path(name).resolve().is_relative_to, named))
        }
        return Instance(problem, arguments, job, probe(problem), opened, set())

    def _made(self, config: dict[str, Any]) -> Problem:
        problem: Any = self.maker
        if not isinstance(problem, Problem):
            arguments = dict(config.get("model", {}))
            if "seed" in describe(problem):
                arguments.setdefault("seed", config.get("seed", 0))
            problem = build("function that makes the problem", problem, arguments)
        if not isinstance(problem, Problem):
            raise InputError(f"The function to compare on must return a riemprox.Problem, not {problem!r:.60}.")
        return Penalizer(problem, self.folder, config.get("seed", 0)).penalized(config.get("penalty", {}))

    @compiling(shared=True)  # so that the warm-up compiles, off the clock
    def run(self, settings: Mapping[str, Any], method: Method) -> Outcome:
        try:
            instance = self.instance(settings)
            result, curve = _solved(instance, method, self.traces_stationarity)
        except Changed:
            raise
        except IncompatibleError as error:
            return Outcome(None, {}, "refused", reason_for(error))
        except Exception as error:
            return Outcome(None, {}, "error", reason_for(error))
        if instance.job:
            result = instance.job.described(result)
        metrics = {}
        reason = ""
        try:
            metrics = metrics_at(instance.problem, result.x)
        except Exception as error:
            reason = f"Its metrics failed: {reason_for(error)}"
        return Outcome(result, metrics, "", reason, curve, instance.probe, instance.opened, method.led_to)


def _keywords(instance: Instance, method: Method) -> dict[str, Any]:
    """Those of `solve` for this run."""
    keywords = instance.arguments | method.parts | dict(method.stop)
    if isinstance(keywords.get("target"), str | list | tuple):
        keywords["target"] = method.led_to
    if method.led_to is not None and "tol" not in method.stop:
        keywords["tol"] = keywords.get("tol", describe(solve)["tol"]["default"]) / _TIGHTER
    return with_margin(keywords)


def _solved(
    instance: Instance, method: Method, traces_stationarity: bool
) -> tuple[Result, dict[str, list[float]] | None]:
    """The result of a timed run, and its curve unless Ctrl-C ended it."""
    problem = instance.problem
    arguments = _keywords(instance, method)
    if method.label not in instance.warm:
        brief = {"n_starts": 1, "max_iter": min(_WARM_UP, arguments.get("max_iter", _WARM_UP))}
        result = solve(problem, warn=False, **arguments | brief)
        if result.status is Status.INTERRUPTED:
            return result, None
        if not has_compiled():  # what JAX compiles does not outlast this run
            instance.warm.add(method.label)
    trace = Trace(problem, arguments.get("x0"), has_stationarity=traces_stationarity)
    result = solve(problem, callback=trace, charge_checks=False, warn=False, **arguments)
    if result.status is Status.INTERRUPTED:
        return result, None
    if not result.converged:
        result = replace(result, stationarity=measured(problem, result.x))
    return result, trace.curve(result)


def reason_for(error: BaseException) -> str:
    """It goes into a study's files, so any data that it quotes is taken out."""
    text = abridged_text(str(error))
    return text if isinstance(error, RiemproxError) else f"{type(error).__name__}: {text}"
