"""Builds a study's problems and does one run. This is what a worker process holds."""

import inspect
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from riemprox import IncompatibleError, InputError, Problem, Result, RiemproxError, StagedProblem, Status, solve
from riemprox.commands import PluginFile, install
from riemprox.support import compiling, has_compiled, options, registry

from .config import Job, penalized
from .grid import Method, applied
from .opened import files_read
from .provenance import Changed, digests, has_own_model, probe, source_digest, watched
from .recording import abridged_text
from .trace import Trace, measured

#: Iterations of each method before it is timed, which import what it needs and fill the problem's caches.
_WARM_UP = 3
DIED = "Its process died"


class Outcome(NamedTuple):
    result: Result | None
    metrics: dict[str, float]
    #: Where there is no result: "refused" or "error", and why.
    status: str = ""
    reason: str = ""
    #: The columns of `CURVE` at some of the iterates, and at the point that was returned.
    curve: dict[str, list[float]] | None = None
    probe: Sequence[float] = ()
    #: The digests of the files that the model opened by itself.
    opened: Mapping[str, list[str]] = {}


class Instance(NamedTuple):
    problem: Problem
    arguments: dict[str, Any]
    job: Job | None
    probe: Sequence[float] = ()
    opened: Mapping[str, list[str]] = {}


@dataclass(frozen=True)
class Subject:
    """What is compared on: a config, or else a problem or a function that makes one."""

    config: Mapping[str, Any]
    folder: Path = Path()
    source: Problem | Callable[..., Problem] | None = None
    plugins: Sequence[PluginFile] = ()
    #: The digests that the config's files and the user's modules had when the study began.
    files: Mapping[str, list[str]] = field(default_factory=dict)
    modules: Mapping[str, list[str]] = field(default_factory=dict)
    _latest: threading.local = field(default_factory=threading.local, compare=False)

    def instance(self, settings: Mapping[str, Any]) -> Instance:
        """Methods on one instance follow each other, so the last one built is kept."""
        key = repr(options.plain(settings))
        if vars(self._latest).get("key") != key:
            vars(self._latest).clear()
            config = applied(self.config, settings)
            try:
                with ExitStack() as stack:
                    read = stack.enter_context(files_read(config["model"].values())) if has_own_model(config) else []
                    built = self._build(config)
            finally:  # a file that is being saved may also fail to read
                for name in watched(config, self.folder):
                    if digests(self.folder, name) != self.files.get(name):
                        raise Changed(f"{name} changed while the study ran.")
            problem, arguments = built.problem, {"finish": False} | built.arguments | {"checkpoint": None}
            if "x0" not in arguments and not isinstance(problem, StagedProblem):
                arguments["x0"] = problem.start(arguments.get("seed", 0))
            built = built._replace(arguments=arguments, probe=probe(problem), opened=self._unnamed(read))
            vars(self._latest).update(key=key, built=built, warm=set())
        return self._latest.built

    def _unnamed(self, read: list[str]) -> dict[str, list[str]]:
        """The digests of those files that are not watched already, as the config's own are."""
        named = [(self.folder / name).resolve() for name in self.files] if read else []
        unnamed = [name for name in read if not any(map(Path(name).resolve().is_relative_to, named))]
        return {name: digests(Path(), name) for name in unnamed}

    def _build(self, config: dict[str, Any]) -> Instance:
        problem: Any
        if self.source is None:
            job = Job(config, folder=self.folder)
            problem, arguments = job.problem, job.options
        else:
            job, problem, arguments = None, self.source, dict(config.get("stop", {}))
            arguments |= {key: config[key] for key in ("seed", "n_starts", "kernels", "x0", "finish") if key in config}
            if not isinstance(problem, Problem):
                seeded = {"seed": config.get("seed", 0)} if "seed" in inspect.signature(problem).parameters else {}
                problem = options.build("function that makes the problem", problem, seeded | config.get("model", {}))
            if not isinstance(problem, Problem):
                raise InputError(f"The function to compare on must return a riemprox.Problem, not {problem!r:.60}.")
            problem = penalized(problem, config["penalty"]) if "penalty" in config else problem
        return Instance(problem, arguments, job)

    @compiling(shared=True)  # so that the warm-up compiles, off the clock
    def run(self, settings: Mapping[str, Any], method: Method) -> Outcome:
        try:
            problem, arguments, job, probed, opened = self.instance(settings)
            arguments = arguments | method.parts
            if method.label not in self._latest.warm:
                brief = {"n_starts": 1, "max_iter": min(_WARM_UP, arguments.get("max_iter", _WARM_UP))}
                if (early := solve(problem, warn=False, **arguments | brief)).status is Status.INTERRUPTED:
                    return Outcome(early, {})
                if not has_compiled():  # what JAX compiles does not outlast this run
                    self._latest.warm.add(method.label)
            trace = Trace(problem, arguments.get("x0"))
            result = solve(problem, callback=trace, charge_checks=False, warn=False, **arguments)
            if result.status not in (Status.CONVERGED, Status.INTERRUPTED):
                result = replace(result, stationarity=measured(problem, result.x))
            curve = None if result.status is Status.INTERRUPTED else trace.curve(result)
        except Changed:
            raise
        except Exception as error:
            return Outcome(None, {}, "refused" if isinstance(error, IncompatibleError) else "error", describe(error))
        result = job.described(result) if job else result
        try:
            found = problem.metrics(result.x) if problem.metrics else {}
            metrics = {str(name): float(value) for name, value in found.items()}
            return Outcome(result, metrics, "", "", curve, probed, opened)
        except Exception as error:
            return Outcome(result, {}, "", f"Its metrics failed: {describe(error)}", curve, probed, opened)

    def packed(self) -> bytes:
        """With the components that this process registered, for another one."""
        local = [
            (kind, each) for kind, entries in registry().entries.items() for each in entries if each.plugin == "local"
        ]
        try:
            return cloudpickle.dumps(
                (dict(self.config), self.folder.absolute(), self.source, self.plugins, self.files, self.modules, local)
            )
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to workers ({error}). Pass a function that makes it."
            ) from error


def describe(error: BaseException) -> str:
    """It goes into a study's files, so any data that it quotes is taken out."""
    text = abridged_text(str(error))
    return text if isinstance(error, RiemproxError) else f"{type(error).__name__}: {text}"


_unpacked: dict[bytes, tuple[Subject, set[str]]] = {}
_unpacking = threading.Lock()


def run_packed(subject: bytes, task: bytes) -> Outcome:
    """One run, in a worker."""
    with _unpacking:
        if subject not in _unpacked:
            *fields, local = cloudpickle.loads(subject)
            install((found := Subject(*fields)).plugins)
            for _, entry in local:
                registry().put(entry)
            _unpacked.clear()
            _unpacked[subject] = found, set()
        found, verified = _unpacked[subject]

    def verify() -> None:
        """A module is compared once it is imported. What happens to its file after that is harmless."""
        for name in [name for name in found.modules if name in sys.modules and name not in verified]:
            if source_digest(name) != found.modules[name]:
                raise Changed(f"The module {name} changed while the study ran.")
            verified.add(name)

    verify()
    outcome = found.run(*cloudpickle.loads(task))
    verify()
    return outcome
