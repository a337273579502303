"""Runs described by a TOML file or a dict. A config holds names and values, never code."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy import sparse

from .._base import options as _options
from .._base.errors import InputError, unknown
from .._base.registry import registry
from .._data.pairing import paired
from .._data.sites import Sites
from .._problem.problem import DataModel, Problem, model
from .._problem.result import Result, load
from .._run.solve import solve
from ..io import Table
from ..io._read import of_samples
from . import sources

Config = str | os.PathLike[str] | Mapping[str, Any]

PARTS = ("solver", "subproblem", "weight")
_SETTINGS = ("seed", "n_starts", "kernels", "checkpoint_every", "finish")
_KEYS = ("model", "penalty", *PARTS, "chain", "stop", "compare", "x0", "checkpoint", *_SETTINGS)
STOP_KEYS = ("tol", "max_iter", "max_time")
#: Arguments for which a bare string is a file, in any model.
_MATRICES = ("data", "covariance", "hamiltonian", "signal")
#: No config is nested deeper, and functions that walk one would run out of stack.
_DEEPEST = 20


def as_table(name: str, value: Any, keys: Any = None) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key in {name}:", key, keys)
    return dict(value)


def _plausible(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError("an integer has more than 64 bits")
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _plausible(item, depth + 1)
    return value


def _arrays_of(name: str) -> tuple[str, ...]:
    factory = registry().find("model", name).factory
    return factory.arrays if isinstance(factory, DataModel) else ()


def sources_of(name: str, arguments: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The arguments of a model that are read from somewhere, and from where."""
    factory = registry().find("model", name).factory
    matrices, vectors = (factory.matrices, factory.vectors) if isinstance(factory, DataModel) else ((), ())
    found: dict[str, dict[str, Any]] = {}
    for key, value in arguments.items():
        declared = key in (*_MATRICES, *matrices, *vectors, *_arrays_of(name))
        if declared and isinstance(value, str | os.PathLike):
            found[key] = {"file": value}
        elif isinstance(value, Mapping) and (declared or {"file", "dataset"} & value.keys()):
            found[key] = dict(value)
        if key in vectors and "file" in found.get(key, {}):
            found[key] = {"vector": True, **found[key]}
    return found


def parsed(config: Config) -> tuple[dict[str, Any], Path]:
    if not isinstance(config, str | os.PathLike):
        return as_table("a config", config, _KEYS), Path()
    path = Path(config)
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return as_table(path.name, _plausible(tomllib.loads(text)), _KEYS), path.parent
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from error
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {str(error).partition(';')[0]}.") from error


class Job:
    """A checked config, with its data read and its problem built."""

    def __init__(self, config: Config, sites: Sites | None = None, folder: Path | None = None) -> None:
        """Paths are relative to the config's file, or to `folder` if the config is a dict."""
        self.sites, self._folder = sites or Sites(), folder
        #: The model's arguments that were read from a file or a dataset.
        self.tables: dict[str, Table] = {}
        self.sites.together(lambda: self._read(config))
        for name, source in self._sources.items():
            self.sites.require_same_features(self.tables[name].features)
            self.tables[name] = sources.prepared(self.tables[name], source, self.sites)
        self.arguments |= {name: table.values for name, table in self.tables.items()}
        shared = {} if self.sites.comm is None else {"comm": self.sites.comm}
        self.problem: Problem = self._build(self.arguments | shared)
        if self.config.get("penalty") is not None:
            self.problem = self.problem.with_penalty(self.config["penalty"])

    def _build(self, arguments: dict[str, Any]) -> Problem:
        factory = registry().find("model", self.name).factory
        for name in self.tables.keys() & set(factory.vectors if isinstance(factory, DataModel) else ()):
            if 1 not in arguments[name].shape:
                raise InputError(f"{name} must be one row or column, but its file holds {arguments[name].shape}.")
            arguments[name] = (
                arguments[name].toarray() if sparse.issparse(arguments[name]) else arguments[name]
            ).ravel()
        if "seed" in self.config and "seed" in _options.describe(factory):
            arguments.setdefault("seed", self.config["seed"])
        try:
            return model(self.name, **arguments)
        except Exception as error:
            for name, value in arguments.items():
                if isinstance(value, str) and re.search(r"\.[a-z]\w{1,6}$", value):
                    raise InputError(
                        f"The model failed ({error}). It got {name} as the text {value!r}. If that is a file, write "
                        f'{name} = {{ file = "{value}" }}, or decorate the model with @rp.data_arguments({name!r}).'
                    ) from error
            raise

    def _read(self, config: Config) -> None:
        self.config, folder = parsed(config)
        folder = self._folder or folder
        self.arguments = as_table("[model]", self.config.get("model", {}))
        if not isinstance(self.arguments.get("name"), str):
            raise InputError('A config needs a [model] table with a name, such as name = "sparse_pca".')
        self.name: str = self.arguments.pop("name")
        self.options = as_table("[stop]", self.config.get("stop", {}), STOP_KEYS)
        self.options |= {key: self.config[key] for key in (*PARTS, *_SETTINGS) if key in self.config}
        if "chain" in self.config:  # as a result's own config records it
            if not isinstance(self.config["chain"], list):
                raise InputError("chain must be a list of tables.")
            stages = (as_table("a stage of chain", stage) for stage in self.config["chain"])
            self.options["solver"] = [as_table("its solver", stage.pop("solver", None)) | stage for stage in stages]
        for key in {"x0", "checkpoint"} & self.config.keys():
            if not isinstance(self.config[key], str | os.PathLike):
                raise InputError(f"{key} must be a path, not {self.config[key]!r}.")
            path = folder / self.config[key]
            self.options[key] = load(path) if key == "x0" else path
        self._sources = sources_of(self.name, self.arguments)
        for name in self._sources.keys() & set(_arrays_of(self.name)):
            self.arguments[name] = sources.array(name, self._sources.pop(name), folder)
        for name, source in self._sources.items():
            self.tables[name] = sources.load(name, source, folder, self.sites, self.config.get("seed", 0))
        if len(self.tables) > 1 and getattr(registry().find("model", self.name).factory, "paired", False):
            unnamed = [name for name, table in self.tables.items() if not table.named]
            pairing = paired({name: table.samples for name, table in self.tables.items()}, unnamed)
            for (name, table), rows in zip(self.tables.items(), pairing.rows, strict=True):
                self.tables[name] = of_samples(table, rows)
            last = self.tables[name]
            self.tables[name] = replace(
                last, notes=last.notes + pairing.notes, warnings=last.warnings + pairing.warnings
            )

    @property
    def notes(self) -> list[str]:
        return [note for table in self.tables.values() for note in table.notes]

    @property
    def warnings(self) -> list[str]:
        return [warning for table in self.tables.values() for warning in table.warnings]

    def log(self) -> None:
        for level, lines in ((logging.INFO, self.notes), (logging.WARNING, self.warnings)):
            for line in lines:
                logging.getLogger("riemprox").log(level, line)

    def run(self, **overrides: Any) -> Result:
        return self.described(solve(self.problem, **self.options | overrides))

    def described(self, result: Result) -> Result:
        """The result, with the model and the penalty as the config gives them."""
        given = {"model": self.config["model"], "penalty": self.config.get("penalty")}
        return replace(result, config=result.config | _options.plain(given))


def _job(config: Config, comm: Any = None) -> Job:
    job = Job(config, Sites(comm))
    job.log()
    return job


def run(config: Config, *, progress: bool = False, verbose: bool = False, comm: Any = None) -> Result:
    """Solve what a config describes: a TOML file's path, or a dict. With `comm`, every rank calls this."""
    job = _job(config, comm)
    return job.sites.counted(job.run(progress=progress, verbose=verbose))
