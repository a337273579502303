"""Runs described by a TOML file or a dict. A config holds names and values, never code."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError, Problem, Result, Team, checks, load, model, solve
from riemprox.analysis.preparation.pairing import paired
from riemprox.io import Table
from riemprox.io._read import of_samples
from riemprox.io._sites import require_same_features
from riemprox.support import DataModel, Recorder, records, registry, unknown
from riemprox.support import options as _options

from . import sources
from .recording import recorded, require_values, sources_of

Config = str | os.PathLike[str] | Mapping[str, Any]

PARTS = ("solver", "subproblem", "weight")
_SETTINGS = ("seed", "n_starts", "kernels", "checkpoint_every", "finish")
_KEYS = ("model", "penalty", *PARTS, "chain", "stop", "compare", "x0", "checkpoint", *_SETTINGS)
STOP_KEYS = ("tol", "max_iter", "max_time")


def as_table(name: str, value: Any, keys: Any = None) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {value!r}.")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown(f"key in {name}:", key, keys)
    return dict(value)


def _require_64_bits(value: Any) -> None:
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError("an integer has more than 64 bits")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _require_64_bits(item)


def _arrays_of(name: str) -> tuple[str, ...]:
    factory = registry().find("model", name).factory
    return factory.arrays if isinstance(factory, DataModel) else ()


def _own_seeds(name: str, read: Mapping[str, Mapping[str, Any]], seed: Any) -> dict[str, int]:
    """For each random draw but the model's first. With one seed they would all be the same numbers."""
    order = dict.fromkeys([*_options.describe(registry().find("model", name).factory), *sorted(read)])
    drawn = [key for key in order if "gaussian" in read.get(key, ())]
    if len(drawn) < 2:
        return {}
    seeds = np.random.SeedSequence(checks.count("seed", seed, 0)).generate_state(len(drawn) - 1)
    return dict(zip(drawn[1:], seeds.tolist(), strict=True))


def gives_only_options(penalty: Any) -> bool:
    return isinstance(penalty, Mapping) and "name" not in penalty


def penalized(problem: Problem, penalty: Any) -> Problem:
    """With a config's penalty. One with no name gives options of the problem's own."""
    if not gives_only_options(penalty):
        return problem.with_penalty(penalty)
    if not penalty:
        return problem
    if not is_dataclass(problem.penalty) or not all(_options.takes(type(problem.penalty), key) for key in penalty):
        raise InputError(f"The problem's penalty has no option {' or '.join(penalty)}. Give [penalty] a name.")
    own: Any = problem.penalty
    return problem.with_penalty(replace(own, **penalty))


def parsed(config: Config) -> tuple[dict[str, Any], Path]:
    if not isinstance(config, str | os.PathLike):
        _options.require_shallow("The config", config)
        return as_table("a config", config, _KEYS), Path()
    path = Path(config)
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        table = tomllib.loads(text)
        _options.require_shallow(f"{path} is not valid TOML: it", table)
        _require_64_bits(table)
        return as_table(path.name, table, _KEYS), path.parent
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

    def __init__(self, config: Config, sites: Team | None = None, folder: Path | None = None) -> None:
        """Paths are relative to the config's file, or to `folder` if the config is a dict."""
        self.sites, self._folder = sites or Team(), folder
        #: The model's arguments that were read from a file or a dataset.
        self.tables: dict[str, Table] = {}
        self.sites.together(lambda: self._read(config))
        for name, source in self._sources.items():
            require_same_features(self.sites, self.tables[name].features)
            self.tables[name] = sources.prepared(self.tables[name], source, self.sites)
        self.arguments |= {name: table.values for name, table in self.tables.items()}
        shared = {} if self.sites.comm is None else {"comm": self.sites.comm}
        self.problem: Problem = self._build(self.arguments | shared)
        if self.config.get("penalty") is not None:
            self._replace_penalty(self.config["penalty"])
        self._record = recorded(self.config, self.tables)

    def _replace_penalty(self, penalty: Any) -> None:
        own = self.problem.penalty
        if records.whole(penalty) == Recorder().penalty(own):  # as the result of a call in Python records it
            self.config["penalty"] = None
            return
        require_values(penalty, "['penalty']")
        if self.problem.f.vanishes and own is not None and not gives_only_options(penalty):
            raise InputError(
                f"The whole objective of {self.name} is its penalty, so [penalty] would leave the data out. "
                "Remove it, or if the model has an argument `penalty`, give it there."
            )
        self.problem = penalized(self.problem, penalty)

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
        if self.sites.comm is not None:
            self.arguments.pop("comm", None)
        require_values(self.arguments, "['model']")
        for key in (*PARTS, "chain"):
            require_values(self.config.get(key), f"[{key!r}]")
        self.options = as_table("[stop]", self.config.get("stop", {}), STOP_KEYS)
        self.options |= {key: self.config[key] for key in (*PARTS, *_SETTINGS) if key in self.config}
        if self.options.get("kernels") == "numba":  # as a stored study or result of an earlier release may say
            self.options["kernels"] = "compiled"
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
        seed = self.config.get("seed", 0)
        own_seeds = _own_seeds(self.name, self._sources, seed)
        for name, source in self._sources.items():
            self.tables[name] = sources.load(name, source, folder, self.sites, own_seeds.get(name, seed))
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
        """The result, with the model, the penalty and the start as the config gives them."""
        return replace(result, config=result.config | deepcopy(self._record))


def _job(config: Config, comm: Any = None) -> Job:
    job = Job(config, Team(comm))
    job.log()
    return job


def run(config: Config, *, progress: bool = False, verbose: bool = False, comm: Any = None) -> Result:
    """Solve what a config describes: a TOML file's path, or a dict. With `comm`, every rank calls this."""
    job = _job(config, comm)
    return job.sites.counted(job.run(progress=progress, verbose=verbose))
