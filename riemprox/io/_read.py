"""Reads a file of any supported format into a checked samples x features table."""

import gzip
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from .. import checks
from .._base.errors import InputError, unknown
from . import _formats, _text
from ._cells import Columns, parse
from ._columns import arrange
from ._table import Options, Table, flag

_MISSING_POLICIES = ("error", "mean", "drop-features", "drop-samples")


def read(
    file: str | os.PathLike[str],
    *,
    features_in_rows: bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    key: str | None = None,
    names: str | None = None,
    columns: Sequence[str] = (),
    drop: Sequence[str] = (),
    missing: str = "error",
    max_gb: float = 2.0,
    vector: bool = False,
) -> Table:
    """Read a data file. Options left at None are worked out from the file, and `notes` says how.

    With `vector`, a 1-D array is accepted, as one column.
    """
    if missing not in _MISSING_POLICIES:
        raise unknown("value of missing:", missing, _MISSING_POLICIES)
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ".,")
    for name, value in (("features_in_rows", features_in_rows), ("header", header)):
        if not isinstance(value, bool | None):
            raise InputError(f"{name} must be true or false, not {value!r}.")
    chosen, dropped = ((given,) if isinstance(given, str) else tuple(map(str, given)) for given in (columns, drop))
    skip_rows, max_gb = (
        checks.count("skip_rows", skip_rows, 0),
        checks.number("max_gb", max_gb, positive=True),
    )
    options = Options(
        features_in_rows,
        header,
        delimiter,
        decimal,
        encoding,
        skip_rows,
        key,
        names,
        chosen,
        dropped,
        missing,
        max_gb,
    )
    path = Path(file)
    try:
        table, transposed = _load(path, options, vector)
        _resolve_missing(table, missing)
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except Exception as error:  # each format's library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot read {path}: {cause}") from error
    layout = "features in rows" if transposed else "samples in rows"
    layout += ", sparse" if sparse.issparse(table.values) else ""
    table.notes.insert(0, f"Read {path.name}: {table.shape[0]} samples x {table.shape[1]} features ({layout}).")
    return table


def _contents(path: Path, options: Options) -> bytes:
    options.allow(path.stat().st_size, "it")
    raw = path.read_bytes()
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    # Counted first, so that an archive that expands without end is refused before it fills memory.
    with gzip.open(path) as stream:
        while stream.read(1 << 24):
            options.allow(stream.tell(), "unpacked, it")
    return gzip.decompress(raw)


def _load(path: Path, options: Options, vector: bool) -> tuple[Table, bool]:
    raw, marked = _contents(path, options), False
    notes: list[str] = []
    if reader := _formats.reader_for(raw):
        found = reader(raw, options, notes)
    else:
        text = _text.decode(raw, options, notes)
        # Until it is converted, each cell is a Python string.
        options.allow(len(text) + 60 * max(text.count(mark) for mark in ",;\t \n"), "as a table of text, it")
        if (geo := _text.geo_table(text)) is not None:
            text, marked, options = geo, True, replace(options, delimiter="\t", header=True, decimal=".")
        found = parse(_text.cells(text, options), options, notes)
    if isinstance(found, Columns):
        table, by_heading = arrange(found, options, notes)
        marked = marked or by_heading
    elif options.columns or options.drop or options.names:
        raise InputError("columns, drop and names apply to tables with columns, and this file holds a bare matrix.")
    else:
        table = replace(found, notes=notes)
    values = table.values[:, None] if vector and table.values.ndim == 1 else table.values
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        raise InputError(f"it must hold a 2-D matrix of real numbers, not {values.dtype} of shape {values.shape}.")
    transposed = marked if options.features_in_rows is None else options.features_in_rows
    if transposed:
        values, table.features, table.samples = values.T, table.samples, table.features
    if options.features_in_rows is None and marked:
        notes.append("The headings say that rows are features; --samples-in-rows (features_in_rows=false) overrides.")
    elif options.features_in_rows is None and values.shape[0] > 100 * values.shape[1]:
        notes.append(f"If the rows are features, pass {flag('features_in_rows')}.")
    table.values = (
        sparse.csr_array(values, dtype=float) if sparse.issparse(values) else np.ascontiguousarray(values, float)
    )
    m, n = values.shape
    table.samples = table.samples if len(table.samples) == m else [str(i + 1) for i in range(m)]
    table.features = table.features if len(table.features) == n else [f"x{j}" for j in range(n)]
    return table, transposed


def _resolve_missing(table: Table, policy: str) -> None:
    values = table.values
    entries = values.data if sparse.issparse(values) else values.reshape(-1)
    bad = np.flatnonzero(~np.isfinite(entries))
    if not bad.size:
        return
    if sparse.issparse(values):
        rows, columns = np.searchsorted(values.indptr, bad, side="right") - 1, values.indices[bad]
    else:
        rows, columns = np.divmod(bad, values.shape[1])

    def place(i: int) -> str:
        return f"sample {table.samples[rows[i]]!r}, feature {table.features[columns[i]]!r}"

    if (infinite := np.flatnonzero(np.isinf(entries[bad]))).size:
        raise InputError(f"it has {infinite.size} infinite value(s), the first at {place(infinite[0])}.")
    if policy == "error":
        raise InputError(
            f"it has {bad.size} missing value(s), the first at {place(0)}. "
            f"Set {flag('missing')} to mean, drop-features or drop-samples."
        )
    if policy == "mean":
        entries[bad] = 0.0
        present = values.shape[0] - np.bincount(columns, minlength=values.shape[1])
        entries[bad] = (values.sum(axis=0) / np.maximum(present, 1))[columns]
        table.notes.append(f"Replaced {bad.size} missing value(s) by their feature's mean.")
        return
    what = policy.removeprefix("drop-")
    labels = getattr(table, what)
    kept = np.setdiff1d(np.arange(len(labels)), columns if what == "features" else rows)
    if not kept.size:
        raise InputError(f"all of its {what} have missing values, so none would be left.")
    table.values = values[:, kept] if what == "features" else values[kept]
    setattr(table, what, [labels[i] for i in kept])
    table.notes.append(f"Dropped {len(labels) - kept.size} {what} with missing values.")
