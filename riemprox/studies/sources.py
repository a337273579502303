"""The bundled sources of data. A config reaches them through the hook `riemprox_sources`, as it does any other."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import Array, InputError, Team, checks
from riemprox.io import Table, read
from riemprox.io._read import read_array, read_entries, read_labels
from riemprox.io._sites import own_file
from riemprox.io._table import Options
from riemprox.support import unknown

_DATASETS = ("breast_cancer", "diabetes", "digits", "iris", "linnerud", "wine")
_MOST_DRAWN = 10**9
#: The reader's options that apply to a table of entries.
_OF_ENTRIES = {"columns", "header", "delimiter", "decimal", "encoding", "skip_rows", "key", "max_gb"}


def dataset(name: str) -> Table:
    """One of the small data sets that come with scikit-learn."""
    if name not in _DATASETS:
        raise unknown("dataset", name, _DATASETS)
    from sklearn import datasets

    bunch = getattr(datasets, f"load_{name}")()
    m, n = bunch.data.shape
    return Table(bunch.data, list(map(str, bunch.feature_names)), notes=[f"Read {name}: {m} samples x {n} features."])


def gaussian(shape: list[int], *, seed: int) -> Array:
    """Standard normal entries, in the shape [samples, features]."""
    if not isinstance(shape, list | tuple) or len(shape) != 2:
        raise InputError(f"gaussian is a shape, such as [40, 3000]; not {shape!r}.")
    m, n = (checks.count("Each size in gaussian", size) for size in shape)
    if m * n > _MOST_DRAWN:
        raise InputError(f"gaussian = [{m}, {n}] would need {8e-9 * m * n:.3g} GB.")
    return np.random.default_rng(checks.count("seed", seed, 0)).standard_normal((m, n))


def file(
    path: Any, *, folder: Path, comm: Any, argument: str, declared_as: str, label: Any = None, **options: Any
) -> Any:
    """A data file, with any of the reader's options. With `label`, that column's text."""
    where = "[penalty] operator" if declared_as == "operator" else f"[model] {argument}"
    if not isinstance(path, str | Path):
        raise InputError(f"The file of {where} must be a path, not {path!r}.")
    if str(path).startswith("<") and str(path).endswith(">"):
        raise InputError(f"{where} was given in Python, and a result records only {path}. Give its file.")
    path = folder / Path(own_file(Team(comm), path)).expanduser()
    if label is not None:
        table = read_labels(path, str(label), options)
        column = np.array(table.labels[str(label)], dtype=object)[:, None]
        return replace(table, values=column, features=[str(label)], notes=[], warnings=[])
    if declared_as == "path":
        for key in options:
            raise unknown(f"key in {where}:", key, ("file",))
        return path
    if declared_as == "array":
        for key in options.keys() - {"key", "max_gb"}:
            raise unknown(f"key in {where}:", key, ("file", "key", "max_gb"))
        checks.number("max_gb", options.get("max_gb", Options.max_gb), positive=True)
        return read_array(path, argument, Options(**options))
    if declared_as == "entries":
        for key in options.keys() - _OF_ENTRIES:
            raise unknown(f"key in {where}:", key, {"file", *_OF_ENTRIES})
        return read_entries(path, options)
    if options.get("missing") == "fit":
        raise InputError(f"In {where}, missing = 'fit' is for spca and SparsePCA. A model needs every value.")
    if comm is not None and options.get("missing") == "mean":
        options["missing"] = "fit"  # the gaps stay until the means of all sites are known
    if declared_as == "operator":  # its rows are no samples, so none is a total or an outlier
        options = {"doubts": "ignore", "features_in_rows": False} | options
    options.setdefault("vector", declared_as == "vector")
    return read(path, **options)


# In place of **options, its signature has the reader's. So they are listed, and a misspelt one gets a hint.
*_own, _ = inspect.signature(file).parameters.values()
_, *_readers = inspect.signature(read).parameters.values()
file.__signature__ = inspect.Signature(_own + _readers)  # type: ignore[attr-defined]
