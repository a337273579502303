"""The data that a config names: a file, one of scikit-learn's bundled sets, or a random draw."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import Array, InputError, Team, checks
from riemprox.analysis.preparation.counts import Preparation, filled_with_means
from riemprox.analysis.preparation.scaling import Moments, centred
from riemprox.io import Table, read
from riemprox.io._read import read_array, read_labels
from riemprox.io._sites import own_file
from riemprox.io._table import Options
from riemprox.support import options as _options
from riemprox.support import unknown

_DATASETS = ("breast_cancer", "diabetes", "digits", "iris", "linnerud", "wine")
_MOST_DRAWN = 10**9
_OWN_KEYS = ("file", "dataset", "gaussian", "standardize", "normalize", "log")


def _dataset(name: Any) -> Table:
    if name not in _DATASETS:
        raise unknown("dataset", name, _DATASETS)
    from sklearn import datasets

    bunch = getattr(datasets, f"load_{name}")()
    m, n = bunch.data.shape
    note = f"Read {name}: {m} samples x {n} features."
    return Table(bunch.data, list(map(str, bunch.feature_names)), [str(i + 1) for i in range(m)], [note])


def _gaussian(shape: Any, seed: Any) -> Table:
    if not isinstance(shape, list | tuple) or len(shape) != 2:
        raise InputError(f"gaussian is a shape, such as [40, 3000]; not {shape!r}.")
    m, n = (checks.count("Each size in gaussian", size) for size in shape)
    if m * n > _MOST_DRAWN:
        raise InputError(f"gaussian = [{m}, {n}] would need {8e-9 * m * n:.3g} GB.")
    values = np.random.default_rng(checks.count("seed", seed, 0)).standard_normal((m, n))
    return Table(values, [f"x{j}" for j in range(n)], [str(i + 1) for i in range(m)])


def _labels(where: str, source: Mapping[str, Any], label: str, folder: Path, sites: Team) -> Table:
    """One column of a file, as text."""
    if not isinstance(source.get("file"), str | Path):
        raise InputError(f"In {where}, label names a column of a file, so it needs 'file' too.")
    options = {key: value for key, value in source.items() if key not in ("file", "vector")}
    table = read_labels(folder / Path(own_file(sites, source["file"])).expanduser(), label, options)
    return replace(
        table, values=np.array(table.labels[label], dtype=object)[:, None], features=[label], notes=[], warnings=[]
    )


def _fills_jointly(source: Mapping[str, Any], sites: Team) -> bool:
    return sites.comm is not None and source.get("missing") == "mean"


def load(argument: str, source: Mapping[str, Any], folder: Path, sites: Team, seed: Any) -> Table:
    """This rank's table for one argument of a model, as it is in its source."""
    where, reader_options = f"[model] {argument}", _options.describe(read)
    source, label = {key: value for key, value in source.items() if key != "label"}, source.get("label")
    if label is not None:
        return _labels(where, source, str(label), folder, sites)
    for key in source:
        if key not in _OWN_KEYS and (key not in reader_options or "file" not in source):
            raise unknown(f"key in {where}:", key, {*_OWN_KEYS, *(reader_options if "file" in source else ())})
    if len(source.keys() & set(_OWN_KEYS[:3])) != 1:
        raise InputError(f"{where} needs exactly one of 'file', 'dataset' and 'gaussian'.")
    for key in _OWN_KEYS[3:]:
        if not isinstance(source.get(key, False), bool):
            raise InputError(f"{key} must be true or false, not {source[key]!r}.")
    if "file" not in source:
        if sites.comm is not None:
            raise InputError("With --mpi, each rank reads a file of its own; a dataset would be counted once a rank.")
        return _dataset(source["dataset"]) if "dataset" in source else _gaussian(source["gaussian"], seed)
    if not isinstance(source["file"], str | Path):
        raise InputError(f"The file of {where} must be a path, not {source['file']!r}.")
    options: dict[str, Any] = {"vector": argument == "signal"} | {
        key: source[key] for key in source if key not in _OWN_KEYS
    }
    if str(source["file"]).startswith("<") and str(source["file"]).endswith(">"):
        raise InputError(f"{where} was given in Python, and a result records only {source['file']}. Give its file.")
    if options.get("missing") == "fit":
        raise InputError(f"In {where}, missing = 'fit' is for spca and SparsePCA. A model needs every value.")
    if _fills_jointly(source, sites):
        options["missing"] = "fit"  # the gaps stay until the means of all sites are known
    return read(folder / Path(own_file(sites, source["file"])).expanduser(), **options)


def array(argument: str, source: Mapping[str, Any], folder: Path) -> Array:
    """An argument that is no table. In an archive it is the array `key`, or of its own name, or the only one."""
    for key in source.keys() - {"file", "key", "max_gb"}:
        raise unknown(f"key in [model] {argument}:", key, ("file", "key", "max_gb"))
    if not isinstance(source.get("file"), str | Path):
        raise InputError(f"[model] {argument} needs a file, which is the path of a .npy or .npz file.")
    max_gb = checks.number("max_gb", source.get("max_gb", Options.max_gb), positive=True)
    return read_array(
        folder / Path(source["file"]).expanduser(), argument, Options(key=source.get("key"), max_gb=max_gb)
    )


def prepared(table: Table, source: Mapping[str, Any], sites: Team) -> Table:
    """The table as its source asks: normalized, on a log scale, and with centred columns of unit norm."""
    if _fills_jointly(source, sites):
        table = replace(table, values=filled_with_means(table.values, sites))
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
