"""One run of a config: reads its data, builds its problem, and solves it."""

import logging
import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError, Problem, Result, Team, checks, model, solve
from riemprox.analysis.preparation.pairing import paired
from riemprox.io import Table
from riemprox.io._read import of_samples
from riemprox.io._sites import require_same_features
from riemprox.support import Recorder, describe, registry, whole

from .config import PARTS, Config, as_table, parsed, solve_options, with_margin
from .penalty import Penalizer, own_term
from .reading import sources_of
from .recording import recorded, require_values

log = logging.getLogger("riemprox")


class Job:
    """A checked config, with its data read and its problem built."""

    def __init__(self, config: Config, sites: Team | None = None, folder: Path | None = None) -> None:
        """Paths are relative to the config's file, or to `folder` if the config is a dict."""
        self.sites = sites or Team()
        #: The model's arguments that its sources gave as tables.
        self.tables: dict[str, Table] = {}
        #: What the user should know of how they were read.
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.sites.together(lambda: self._read(config, folder))
        for name, table in self.tables.items():
            require_same_features(self.sites, table.features)
            self.tables[name] = table = self._sources[name].prepared(table, self.sites)
            self.arguments[name] = table.values
            self.notes += table.notes
            self.warnings += table.warnings
        self.problem = self._build()
        if self.config.get("penalty") is not None:
            self._replace_penalty(self.config["penalty"])
        self._record = recorded(self.config, self.tables)

    def _read(self, config: Config, folder: Path | None) -> None:
        """All that one rank does on its own."""
        self.config, own_folder = parsed(config)
        self._folder = folder = folder or own_folder
        self.arguments = as_table("[model]", self.config.get("model", {}))
        self.name: str = self.arguments.pop("name", None)
        if not isinstance(self.name, str):
            raise InputError('A config needs a [model] table with a name, such as name = "sparse_pca".')
        if self.sites.comm is not None:
            self.arguments["comm"] = self.sites.comm
        require_values(self.arguments, "['model']")
        for key in (*PARTS, "chain"):
            require_values(self.config.get(key), f"[{key!r}]")
        self.options = solve_options(self.config, folder)
        self._model = registry().find("model", self.name).factory
        self._sources = sources_of(self.config["model"])
        seeds = self._later_seeds()
        for name, source in self._sources.items():
            self.arguments[name] = source.read(folder, self.sites, seeds.get(name, self.config.get("seed", 0)))
            if isinstance(self.arguments[name], Table):
                self.tables[name] = self.arguments[name]
        if len(self.tables) > 1 and getattr(self._model, "paired", False):
            self._match_samples()

    def _later_seeds(self) -> dict[str, int]:
        """For each source that takes one, but the model's first. With one seed they would draw the same numbers."""
        order = dict.fromkeys([*describe(self._model), *sorted(self._sources)])
        later = [name for name in order if name in self._sources and "seed" in self._sources[name].takes][1:]
        sequence = np.random.SeedSequence(checks.count("seed", self.config.get("seed", 0), 0))
        return dict(zip(later, sequence.generate_state(len(later)).tolist(), strict=True))

    def _match_samples(self) -> None:
        unnamed = [name for name, table in self.tables.items() if not table.named]
        pairing = paired({name: table.samples for name, table in self.tables.items()}, unnamed)
        for name, rows in zip(self.tables, pairing.rows, strict=True):
            self.tables[name] = last = of_samples(self.tables[name], rows)
        last.notes = last.notes + pairing.notes
        last.warnings = last.warnings + pairing.warnings

    def _build(self) -> Problem:
        arguments = dict(self.arguments)
        for name in self.tables:
            values = arguments[name]
            if self._sources[name].declared_as == "vector":
                if 1 not in values.shape:
                    raise InputError(f"{name} must be one row or column, but its source holds {values.shape}.")
                arguments[name] = np.ravel(values.toarray() if sparse.issparse(values) else values)
        if "seed" in self.config and "seed" in describe(self._model):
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

    def _replace_penalty(self, penalty: Any) -> None:
        own = self.problem.penalty
        if whole(penalty) == Recorder().penalty(own):  # as the result of a call in Python records it
            self.config["penalty"] = None
            return
        require_values(penalty, "['penalty']")
        if self.problem.f.vanishes and own is not None and own_term(penalty) is None:
            raise InputError(
                f"The whole objective of {self.name} is its penalty, so [penalty] would leave the data out. "
                "To add to it, write an empty [[penalty]] before yours. If the model has an argument `penalty`, give "
                "it there."
            )
        penalizer = Penalizer(self.problem, self._folder, self.config.get("seed", 0))
        self.problem = penalizer.penalized(penalty)
        for table in penalizer.tables:
            self.notes += table.notes
            self.warnings += table.warnings

    def log(self) -> None:
        for note in self.notes:
            log.info(note)
        for warning in self.warnings:
            log.warning(warning)

    def run(self, *, progress: bool, verbose: bool) -> Result:
        return self.described(solve(self.problem, **with_margin(self.options), progress=progress, verbose=verbose))

    def described(self, result: Result) -> Result:
        """The result, with the model, the penalty and the start as the config gives them."""
        return replace(result, config=result.config | deepcopy(self._record))


def run(config: Config, *, progress: bool = False, verbose: bool = False, comm: Any = None) -> Result:
    """Solve what a config describes: a TOML file's path, or a dict. With `comm`, every rank calls this."""
    job = Job(config, Team(comm))
    job.log()
    return job.sites.counted(job.run(progress=progress, verbose=verbose))
