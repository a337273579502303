"""Builds a study's problems and does one run. This is what a worker process holds."""

import hashlib
import inspect
import json
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from .._base import options
from .._base.errors import IncompatibleError, InputError, RiemproxError
from .._base.registry import Entry, registry
from .._base.version import __version__
from .._problem.problem import Problem, StagedProblem
from .._problem.result import Result, Status
from .._run.solve import solve_quietly
from .config import Job, sources_of
from .grid import Method, applied
from .plugin_files import PluginFile, install

#: Iterations of each method before it is timed, which load its kernels and fill the problem's caches.
_WARM_UP = 3


class Outcome(NamedTuple):
    result: Result | None
    metrics: dict[str, float]
    #: Where there is no result: "refused" or "error", and why.
    status: str = ""
    reason: str = ""


class Instance(NamedTuple):
    problem: Problem
    arguments: dict[str, Any]
    job: Job | None


@dataclass(frozen=True)
class Subject:
    """What is compared on: a config, or else a problem or a function that makes one."""

    config: Mapping[str, Any]
    folder: Path = Path()
    source: Problem | Callable[..., Problem] | None = None
    plugins: Sequence[PluginFile] = ()
    _latest: threading.local = field(default_factory=threading.local, compare=False)

    def instance(self, settings: Mapping[str, Any]) -> Instance:
        """Methods on one instance follow each other, so the last one built is kept."""
        key = repr(options.plain(settings))
        if vars(self._latest).get("key") != key:
            vars(self._latest).clear()
            built = self._build(applied(self.config, settings))
            problem, arguments = built.problem, built.arguments | {"checkpoint": None}
            if "x0" not in arguments and not isinstance(problem, StagedProblem):
                arguments["x0"] = problem.start(arguments.get("seed", 0))
            vars(self._latest).update(key=key, built=built._replace(arguments=arguments), warm=set())
        return self._latest.built

    def _build(self, config: dict[str, Any]) -> Instance:
        penalty = config.get("penalty")
        # Options of the model's own penalty can be varied without naming it.
        own = config.pop("penalty") if isinstance(penalty, Mapping) and "name" not in penalty else None
        problem: Any
        if self.source is None:
            job = Job(config, folder=self.folder)
            problem, arguments = job.problem, job.options
        else:
            job, problem, arguments = None, self.source, dict(config.get("stop", {}))
            arguments |= {key: config[key] for key in ("seed", "n_starts", "kernels", "x0") if key in config}
            if not isinstance(problem, Problem):
                seeded = {"seed": config.get("seed", 0)} if "seed" in inspect.signature(problem).parameters else {}
                problem = options.build("function that makes the problem", problem, seeded | config.get("model", {}))
            if not isinstance(problem, Problem):
                raise InputError(f"The function to compare on must return a riemprox.Problem, not {problem!r:.60}.")
            problem = problem.with_penalty(config["penalty"]) if "penalty" in config else problem
        if own:
            if not own.keys() <= options.describe(type(problem.penalty)).keys():
                raise InputError(f"The problem's penalty has no option {' or '.join(own)}. Give [penalty] a name.")
            problem = problem.with_penalty(replace(problem.penalty, **own))
        return Instance(problem, arguments, job)

    def run(self, settings: Mapping[str, Any], method: Method) -> Outcome:
        try:
            problem, arguments, job = self.instance(settings)
            arguments = arguments | method.parts
            if method.label not in self._latest.warm:
                self._latest.warm.add(method.label)
                brief = {"n_starts": 1, "max_iter": min(_WARM_UP, arguments.get("max_iter", _WARM_UP))}
                if (early := solve_quietly(problem, **arguments | brief)).status is Status.INTERRUPTED:
                    return Outcome(early, {})
            result = solve_quietly(problem, **arguments)
        except Exception as error:
            return Outcome(None, {}, "refused" if isinstance(error, IncompatibleError) else "error", describe(error))
        result = job.described(result) if job else result
        try:
            found = problem.metrics(result.x) if problem.metrics else {}
            return Outcome(result, {str(name): float(value) for name, value in found.items()})
        except Exception as error:
            return Outcome(result, {}, "", f"Its metrics failed: {describe(error)}")

    def fingerprint(self, settings: Mapping[str, Any], method: Method) -> str:
        """Equal for two runs only if the config, its files, the plugin files and riemprox all are."""
        config = applied(self.config, settings) | method.parts
        model = dict(config.get("model", {}))
        try:
            files = [each["file"] for each in sources_of(str(model.pop("name", "")), model).values() if "file" in each]
        except InputError:  # the run will say what is wrong
            files = []
        digests = [
            _digest(self.folder / Path(str(file)).expanduser()) for file in [*files, config.get("x0", "")] if file
        ]
        text = json.dumps([__version__, options.plain(config), method.label, digests], sort_keys=True)
        return hashlib.sha256(text.encode() + b"".join(plugin.source for plugin in self.plugins)).hexdigest()[:32]

    def packed(self) -> bytes:
        """With the components that this process registered, for another one."""
        local = [
            (kind, each) for kind, entries in registry().entries.items() for each in entries if each.plugin == "local"
        ]
        try:
            return cloudpickle.dumps((dict(self.config), self.folder.absolute(), self.source, self.plugins, local))
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to workers ({error}). Pass a function that makes it."
            ) from error


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, RiemproxError) else f"{type(error).__name__}: {error}"


def _digest(path: Path) -> list[str]:
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [_contents(file, file.stat().st_mtime_ns, file.stat().st_size) for file in files if file.is_file()]


@cache
def _contents(path: Path, *stamp: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


_unpacked: dict[bytes, Subject] = {}
_unpacking = threading.Lock()


def run_packed(subject: bytes, task: bytes) -> Outcome:
    """One run, in a worker."""
    with _unpacking:
        if subject not in _unpacked:
            config, folder, source, plugins, local = cloudpickle.loads(subject)
            install(plugins)
            for kind, entry in local:
                entries: list[Entry] = registry().entries[kind]
                entries[:] = [each for each in entries if each.name != entry.name] + [entry]
            _unpacked.clear()
            _unpacked[subject] = Subject(config, folder, source, plugins)
        found = _unpacked[subject]
    return found.run(*cloudpickle.loads(task))
