"""Gets a model's data from the sources that its config names, and prepares it."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError, PluginError, Team
from riemprox.analysis.preparation.counts import Preparation, filled_with_means
from riemprox.analysis.preparation.scaling import Moments, centred
from riemprox.io import Table
from riemprox.support import SOURCE_CONTEXT, declared_by, listed, registry, unknown

#: The keys that may stand beside any source, and are not passed to it.
_PREPARATION = ("standardize", "normalize", "log")


def _source_keys(table: Mapping[str, Any]) -> list[str]:
    return [key for key in table if key not in _PREPARATION and registry().claims("source", key)]


def names_a_source(value: Any) -> bool:
    """A table with a name is a component, such as a penalty, whatever its options are called."""
    return isinstance(value, Mapping) and "name" not in value and bool(_source_keys(value))


@cache
def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those of a source that can be set by name. Its first is the key's value."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except ValueError:
        raise PluginError(f"The source {function!r} must take the value of its key as its first argument.") from None
    return {each.name: each for each in others if each.kind is not each.VAR_POSITIONAL}


class Source:
    """Where one argument of a model comes from: a table such as `{ file = "a.csv", drop = ["id"], log = true }`."""

    def __init__(self, argument: str, declared_as: str, table: Mapping[str, Any], section: str = "[model]") -> None:
        self.argument = argument
        self.declared_as = declared_as
        self._where = f"{section} {argument}"
        self.key = self._key_in(table)
        self.entry = registry().find("source", self.key)
        self.takes = _parameters(self.entry.factory)
        self.options = dict(table)
        self.value = self.options.pop(self.key)
        #: The names under which it takes something of the context. A `rank` that defaults to 5 is no process's.
        self._told = {name for name, each in self.takes.items() if name != "rank" or each.default in (each.empty, 0)}
        self.steps = {key: self.options.pop(key, False) for key in _PREPARATION}

    def _key_in(self, table: Mapping[str, Any]) -> str:
        """One source's name may be an option of another."""
        keys = _source_keys(table)
        chosen = [key for key in keys if set(keys) <= {key, *_parameters(registry().find("source", key).factory)}]
        if len(chosen) == 1:
            return chosen[0]
        for key in table:
            if not keys and key not in _PREPARATION:
                raise unknown(f"key in {self._where}:", key, registry().names("source"))
        raise InputError(f"{self._where} needs exactly one of {listed(keys or registry().names('source'), 30)}.")

    def _keywords(self, context: Mapping[str, Any]) -> dict[str, Any]:
        """The config's options, and as much of the context as the function takes."""
        named = {name: each for name, each in self.takes.items() if each.kind is not each.VAR_KEYWORD}
        for key in self.options:
            if key in SOURCE_CONTEXT or (key not in named and named == self.takes):
                raise unknown(f"key in {self._where}:", key, {self.key, *named, *_PREPARATION} - set(SOURCE_CONTEXT))
        keywords = {name: context[name] for name in self._told & context.keys()} | self.options
        for name, each in named.items():
            if each.default is each.empty and name not in keywords:
                raise InputError(f"In {self._where}, {self.key} needs a value for {name!r}.")
        return keywords

    def read(self, folder: Path, sites: Team, seed: Any) -> Any:
        """This rank's data: a `Table`, or an array that is no table."""
        for step, wanted in self.steps.items():
            if not isinstance(wanted, bool):
                raise InputError(f"{step} must be true or false, not {wanted!r}.")
        if sites.comm is not None and not {"rank", "comm"} & (self._told - self.options.keys()):
            raise InputError(
                f"With --mpi, each rank reads data of its own. The source {self.key!r} is not told the rank, so its "
                "samples would be counted once a rank."
            )
        context = {"seed": seed, "folder": folder, "rank": sites.rank, "comm": sites.comm}
        context |= {"argument": self.argument, "declared_as": self.declared_as}
        data = self.entry.factory(self.value, **self._keywords(context))
        if self.declared_as != "path":
            data = self._converted(data)
        if any(self.steps.values()):
            self._require_numbers(data)
        return data

    def _converted(self, data: Any) -> Any:
        if hasattr(data, "iloc"):
            data = _of_frame(data)
        table = replace(data) if isinstance(data, Table) else Table(data)
        if not sparse.issparse(table.values):
            table.values = np.asarray(table.values)
        if table.values.ndim == 0:
            raise self.entry.unusable(f"it returned a {type(data).__name__}, and no array, DataFrame or Table")
        if self.declared_as == "vector" and table.values.ndim == 1:
            table.values = table.values.reshape(-1, 1)
        if self.declared_as == "array" or table.values.ndim != 2:
            return table.values
        if table.values.dtype.kind in "biuf":
            table.single |= table.values.dtype == np.float32
            as_floats = sparse.csr_array if sparse.issparse(table.values) else np.ascontiguousarray
            table.values = as_floats(table.values, dtype=float)
        m, n = table.shape
        table.samples = table.samples or [str(i + 1) for i in range(m)]
        table.features = table.features or [f"x{j}" for j in range(n)]
        if (len(table.samples), len(table.features)) != table.shape:
            raise self.entry.unusable(f"the names of its samples and features do not fit its {m} x {n} values")
        return table

    def _require_numbers(self, data: Any) -> None:
        steps = " and ".join(step for step, wanted in self.steps.items() if wanted)
        if not isinstance(data, Table) or data.values.dtype != float or self.declared_as == "entries":
            raise InputError(f"In {self._where}, {steps} is for a table of real numbers, samples x features.")
        entries = data.values.data if sparse.issparse(data.values) else data.values
        if self.options.get("missing") != "mean" and not np.isfinite(entries).all():
            raise InputError(f"In {self._where}, {steps} needs every value, but some are missing or infinite.")

    def prepared(self, table: Table, sites: Team) -> Table:
        """The table as the config asks: normalized, on a log scale, and with centred columns of unit norm."""
        values = table.values
        if sites.comm is not None and self.options.get("missing") == "mean":
            values = filled_with_means(values, sites)
        steps = Preparation.of(values, sites, normalize=self.steps["normalize"], log=self.steps["log"])
        notes = table.notes + steps.notes
        if steps.notes:
            values = sites.together(lambda: steps.apply(values, table.samples))
        if self.steps["standardize"]:
            moments = Moments.of(values, sites, single=table.single)
            matrix = centred(values, moments.mean, moments.unit_factors())
            values = matrix.values if matrix.dense else matrix
            if moments.constant.any():
                notes.append(f"{moments.constant.sum()} constant feature(s) became zero.")
        return replace(table, values=values, notes=notes)


def _of_frame(frame: Any) -> Table:
    """A DataFrame or a Series. An index that only counts the rows does not name them."""
    import pandas as pd

    frame = pd.DataFrame(frame)
    text = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind not in "biufc"]
    if text and frame.shape[1] > 1:
        raise InputError(f"These columns of the source's DataFrame hold no numbers: {listed(text)}.")
    values = frame.to_numpy()
    if not text and values.dtype == object:  # pandas' own types, or booleans among numbers
        values = frame.to_numpy(float, na_value=np.nan)
    named = not isinstance(frame.index, pd.RangeIndex)
    return Table(values, list(map(str, frame.columns)), list(map(str, frame.index)), named=named)


def sources_of(model: Mapping[str, Any]) -> dict[str, Source]:
    """The arguments in a config's `[model]` that are read from somewhere."""
    declared = declared_by(registry().find("model", model["name"]).factory)
    found = {}
    for name, value in model.items():
        if name in declared and isinstance(value, str | os.PathLike):
            value = {"file": value}
        if names_a_source(value) or (name in declared and isinstance(value, Mapping)):
            found[name] = Source(name, declared.get(name, "matrix"), value)
    return found
