"""Runs described by a TOML file or a dict. A config holds names and values, never code."""

import itertools
import logging
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._base import options as _options
from .._base.errors import IncompatibleError, InputError, unknown
from .._data.sites import Sites
from .._engine.method import chain
from .._engine.solve import solve
from .._problem.problem import Problem, model
from .._problem.result import Result, Status, load
from ..io import Table
from . import sources

Config = str | os.PathLike[str] | Mapping[str, Any]

_PARTS = ("solver", "subproblem", "weight")
_SETTINGS = ("seed", "n_starts", "kernels", "checkpoint_every")
_KEYS = ("model", "penalty", *_PARTS, "chain", "stop", "compare", "x0", "checkpoint", *_SETTINGS)
_STOP_KEYS = ("tol", "max_iter", "max_time")
#: Arguments for which a bare string is a file.
_MATRICES = ("data", "covariance", "hamiltonian", "signal")
_COMPARED_BY_DEFAULT = {"solver": ["manpg", "manpg_ada", "amanpg", "admm", "auto"]}


def _table(name: str, value: Any, keys: Any = None) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key in {name}:", key, keys)
    return dict(value)


def _parsed(config: Config) -> tuple[dict[str, Any], Path]:
    if not isinstance(config, str | os.PathLike):
        return _table("a config", config, _KEYS), Path()
    path = Path(config)
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return _table(path.name, tomllib.loads(text), _KEYS), path.parent
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from error
    except (UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error


class Job:
    """A checked config, with its data read and its problem built."""

    def __init__(self, config: Config, sites: Sites | None = None) -> None:
        self.sites = sites or Sites()
        #: The model's arguments that were read from a file or a dataset.
        self.tables: dict[str, Table] = {}
        self.sites.together(lambda: self._read(config))
        for name, source in self._sources.items():
            self.sites.require_same_features(self.tables[name].features)
            self.tables[name] = sources.prepared(self.tables[name], source, self.sites)
        self.arguments |= {name: table.values for name, table in self.tables.items()}
        shared = {} if self.sites.comm is None else {"comm": self.sites.comm}
        self.problem: Problem = model(self.name, **self.arguments | shared)
        if self.config.get("penalty") is not None:
            self.problem = self.problem.with_penalty(self.config["penalty"])

    def _read(self, config: Config) -> None:
        self.config, folder = _parsed(config)
        self.arguments = _table("[model]", self.config.get("model", {}))
        if not isinstance(self.arguments.get("name"), str):
            raise InputError('A config needs a [model] table with a name, such as name = "sparse_pca".')
        self.name: str = self.arguments.pop("name")
        self.options = _table("[stop]", self.config.get("stop", {}), _STOP_KEYS)
        self.options |= {key: self.config[key] for key in (*_PARTS, *_SETTINGS) if key in self.config}
        if "chain" in self.config:  # as a result's own config records it
            stages = (_table("a stage of chain", stage) for stage in self.config["chain"])
            self.options["solver"] = [_table("its solver", stage.pop("solver", None)) | stage for stage in stages]
        for key in {"x0", "checkpoint"} & self.config.keys():
            if not isinstance(self.config[key], str | os.PathLike):
                raise InputError(f"{key} must be a path, not {self.config[key]!r}.")
            path = folder / self.config[key]
            self.options[key] = load(path) if key == "x0" else path
        self._sources = {}
        for name, value in self.arguments.items():
            if name in _MATRICES and isinstance(value, str | os.PathLike):
                self._sources[name] = {"file": value}
            elif isinstance(value, Mapping) and (name in _MATRICES or {"file", "dataset"} & value.keys()):
                self._sources[name] = dict(value)
        for name, source in self._sources.items():
            self.tables[name] = sources.load(name, source, folder, self.sites)

    @property
    def notes(self) -> list[str]:
        return [note for table in self.tables.values() for note in table.notes]

    def run(self, **overrides: Any) -> Result:
        result = solve(self.problem, **self.options | overrides)
        given = {"model": self.config["model"], "penalty": self.config.get("penalty")}
        return replace(result, config=result.config | _options.plain(given))

    def _combinations(self) -> Iterator[dict[str, Any]]:
        listed = self.config.get("compare", _COMPARED_BY_DEFAULT)
        if isinstance(listed, list):
            yield from (_table("[[compare]]", entry, (*_PARTS, "label")) for entry in listed)
            return
        grid = _table("[compare]", listed, _PARTS)
        for values in itertools.product(*(v if isinstance(v, list) else [v] for v in grid.values())):
            yield dict(zip(grid, values, strict=True))

    def methods(self) -> tuple[dict[str, dict[str, Any]], dict[str, IncompatibleError]]:
        """The combinations to compare, by label: those that work as arguments for `run`, and the refused."""
        runnable: dict[str, dict[str, Any]] = {}
        refused: dict[str, IncompatibleError] = {}
        for number, entry in enumerate(self._combinations(), 1):
            parts = {part: entry.get(part, self.options.get(part, "auto")) for part in _PARTS}
            label = str(entry.get("label") or "/".join(_label(entry[part]) for part in _PARTS if part in entry))
            label = f"{label} ({number})" if label in runnable or label in refused else label or "default"
            try:
                chain(self.problem, **parts)
                runnable[label] = parts | {"checkpoint": None}
            except IncompatibleError as refusal:
                refused[label] = refusal
        if not runnable:
            raise next(iter(refused.values()), InputError("compare lists no combination."))
        return runnable, refused

    def compare(self, methods: Mapping[str, Mapping[str, Any]], progress: bool) -> dict[str, Result]:
        """One result for each method. Ctrl-C ends the whole comparison."""
        results = {}
        for label, method in methods.items():
            results[label] = self.run(**method, progress=progress)
            if results[label].status is Status.INTERRUPTED:
                break
        return results


def _label(spec: Any) -> str:
    if isinstance(spec, list):
        return ">".join(map(_label, spec))
    if not isinstance(spec, Mapping):
        return str(spec)
    options = ",".join(f"{key}={value}" for key, value in spec.items() if key != "name")
    return f"{spec.get('name')}({options})" if options else str(spec.get("name"))


def _job(config: Config, comm: Any = None) -> Job:
    job = Job(config, Sites(comm))
    for note in job.notes:
        logging.getLogger("riemprox").info(note)
    return job


def run(config: Config, *, progress: bool = False, comm: Any = None) -> Result:
    """Solve what a config describes: a TOML file's path, or a dict. With `comm`, every rank calls this."""
    job = _job(config, comm)
    return job.sites.counted(job.run(progress=progress))


def compare(config: Config, *, progress: bool = False) -> dict[str, Result]:
    """Solve a config's problem by each combination in its `compare` table, and return the results by label.

    A combination that cannot work is left out, with a warning in the "riemprox" log.
    """
    job = _job(config)
    runnable, refused = job.methods()
    for label, reason in refused.items():
        logging.getLogger("riemprox").warning("%s is refused: %s", label, reason)
    return job.compare(runnable, progress)
