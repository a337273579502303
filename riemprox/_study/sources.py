"""The data that a config names: a file, or one of scikit-learn's bundled sets."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base import options as _options
from .._base.errors import InputError, unknown
from .._data.counts import Preparation
from .._data.scaling import Moments, centred
from .._data.sites import Sites
from ..io import Table, read

_DATASETS = ("breast_cancer", "diabetes", "digits", "iris", "linnerud", "wine")
_OWN_KEYS = ("file", "dataset", "standardize", "normalize", "log")


def _dataset(name: Any) -> Table:
    if name not in _DATASETS:
        raise unknown("dataset", name, _DATASETS)
    from sklearn import datasets

    bunch = getattr(datasets, f"load_{name}")()
    m, n = bunch.data.shape
    note = f"Read {name}: {m} samples x {n} features."
    return Table(bunch.data, list(map(str, bunch.feature_names)), [str(i + 1) for i in range(m)], [note])


def load(argument: str, source: Mapping[str, Any], folder: Path, sites: Sites) -> Table:
    """This rank's table for one argument of a model, as it is in its source."""
    where, reader_options = f"[model] {argument}", _options.describe(read)
    for key in source:
        if key not in _OWN_KEYS and (key not in reader_options or "dataset" in source):
            raise unknown(f"key in {where}:", key, {*_OWN_KEYS, *(() if "dataset" in source else reader_options)})
    if ("file" in source) == ("dataset" in source):
        raise InputError(f"{where} needs exactly one of 'file' and 'dataset'.")
    for key in _OWN_KEYS[2:]:
        if not isinstance(source.get(key, False), bool):
            raise InputError(f"{key} must be true or false, not {source[key]!r}.")
    if "dataset" in source:
        if sites.comm is not None:
            raise InputError("With --mpi, each rank reads a file of its own; a dataset would be counted once a rank.")
        return _dataset(source["dataset"])
    if not isinstance(source["file"], str | Path):
        raise InputError(f"The file of {where} must be a path, not {source['file']!r}.")
    options = {"vector": argument == "signal"} | {key: source[key] for key in source if key not in _OWN_KEYS}
    return read(folder / Path(sites.own(source["file"])).expanduser(), **options)


def prepared(table: Table, source: Mapping[str, Any], sites: Sites) -> Table:
    """The table as its source asks: normalized, on a log scale, and with centred columns of unit norm."""
    steps = Preparation.of(table.values, sites, normalize=source.get("normalize", False), log=source.get("log", False))
    if steps.notes:
        values = sites.together(lambda: steps.apply(table.values, table.samples))
        table = replace(table, values=values, notes=table.notes + steps.notes)
    if not source.get("standardize"):
        return table
    moments = Moments.of(table.values, sites, single=table.single)
    matrix = centred(table.values, moments.mean, moments.unit_factors())
    constant = np.count_nonzero(moments.constant)
    notes = [f"{constant} constant feature(s) became zero."] if constant else []
    return replace(table, values=matrix.values if matrix.dense else matrix, notes=table.notes + notes)
