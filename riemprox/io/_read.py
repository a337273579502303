"""Reads a file of any supported format into a checked samples x features table."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import build, unknown

from .. import checks
from . import _codes, _doubts, _formats, _matrices, _stores
from ._columns import arrange
from ._long import FEW_VALUES, widened
from ._patterns import matches, of_lines, split_by
from ._rules import are_feature_ids
from ._table import Columns, Options, Table, UnknownName, flag
from ._unpack import contents

_MISSING_POLICIES = ("error", "mean", "drop-features", "drop-samples", "fit")
_DOUBT_POLICIES = ("error", "defer", "codes", "ignore")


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
    groups: str | Sequence[str] | None = None,
    zero_based: bool | None = None,
    na: Any = (),
    keep: Sequence[str] = (),
    pivot: str | None = None,
    doubts: str = "error",
) -> Table:
    """Read a data file. Options left at None are worked out from the file, and `notes` says how.

    With `vector`, a 1-D array is accepted, as one column. `groups` names columns that go to `labels`.
    `missing="fit"` leaves NaN, for a method that fits the observed cells. `na` lists the numbers or
    pieces of text that stand for missing values.

    What is surely no measurement is left out. What may be one is an error, until `drop`, `na` or `keep` decides it.
    With `doubts="defer"` such features are only listed in the table's `doubts`, for a caller that can tell whether
    they matter. `"codes"` looks only for codes of missing values, and `"ignore"` for nothing.
    """
    if doubts not in _DOUBT_POLICIES:
        raise unknown("value of doubts:", doubts, _DOUBT_POLICIES)
    if missing not in _MISSING_POLICIES:
        raise unknown("value of missing:", missing, _MISSING_POLICIES)
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ".,")
    for name, value in (("features_in_rows", features_in_rows), ("header", header), ("zero_based", zero_based)):
        if not isinstance(value, bool | None):
            raise InputError(f"{name} must be true or false, not {value!r}.")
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
        _names(columns),
        _names(drop),
        missing,
        max_gb,
        (groups,) if isinstance(groups, str) else tuple(groups or ()),
        _codes.given_codes(na),
        zero_based=zero_based,
        keep=_names(keep),
        pivot=pivot,
        doubts="ignore" if vector else doubts,
    )
    return read_with(Path(file), options, vector)


def _names(given: str | Sequence[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


@contextmanager
def _naming_in_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except UnknownName as error:
        error.args = (f"Cannot read {path}: {error}",)
        raise
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except Exception as error:  # each format's library has its own errors for a damaged file
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot read {path}: {cause}") from error


def read_array(path: Path, name: str, options: Options) -> Array:
    with _naming_in_errors(path):
        return _matrices.any_array(contents(path, options), name, options)


def read_with(path: Path, options: Options, vector: bool = False) -> Table:
    with _naming_in_errors(path):
        table, transposed = _load(path, options, vector)
        _resolve_missing(table, options.missing)
    layout = "features in rows" if transposed else "samples in rows"
    return _introduced(table, path, layout + ", sparse" * sparse.issparse(table.values))


def _introduced(table: Table, path: Path, layout: str) -> Table:
    doubt = "" if table.oriented else f" {_doubts.about_orientation(table)}"
    table.notes.insert(0, f"Read {path.name}: {table.shape[0]} samples x {table.shape[1]} features ({layout}).{doubt}")
    return table


def _arranged(found: Columns, options: Options, notes: list[str], vector: bool) -> tuple[Table, str | None]:
    """The table, and what says that its rows are features. A long table is made wide."""
    if not found.header or vector or options.features_in_rows:
        if options.pivot is not None:
            raise InputError("pivot applies to a long table with a header, and with samples in its rows.")
        return arrange(found, options, notes)
    # Names that are not the file's columns may be those of the wide table.
    split = {key: split_by(getattr(options, key), found.header) for key in ("columns", "drop", "keep")}
    own: dict[str, Any] = {key: patterns[0] for key, patterns in split.items()}
    later: dict[str, Any] = {key: patterns[1] for key, patterns in split.items()}
    numeric = found.numbers.shape[1] - len(found.others)
    if not any(later.values()):
        table, evidence = arrange(found, options, notes.copy())
        plain = table
        if evidence and numeric <= FEW_VALUES:  # a long table's column of features can look like such evidence
            plain = arrange(found, replace(options, features_in_rows=False), notes)[0]
        wide = widened(plain, options)
        return (table, evidence) if wide is None else (wide, None)
    if numeric <= FEW_VALUES or own["columns"]:
        as_long = replace(options, features_in_rows=False, **own)
        if (wide := widened(arrange(found, as_long, notes.copy())[0], as_long)) is not None:
            _name_and_select(wide, Options(**later))
            return wide, None
    return arrange(found, options, notes)


def _load(path: Path, options: Options, vector: bool) -> tuple[Table, bool]:
    notes: list[str] = []
    found = _formats.load(path, options, notes)
    for_one_feature = [code for code in options.na if _codes.is_for_one_feature(code)]
    if codes := [code for code in options.na if code not in for_one_feature]:
        _codes.blank(found, codes, notes)
    if isinstance(found, Columns):
        table, evidence = _arranged(found, options, notes, vector)
    elif options.names or options.pivot:
        raise InputError("names and pivot apply to tables with columns, and this file holds a bare matrix.")
    else:
        by_name = are_feature_ids(found.samples) and not are_feature_ids(found.features)
        table, evidence = replace(found, notes=notes), "The row names say" if by_name else None
    bare = not isinstance(found, Columns)
    headless = not isinstance(found, Table) and found.header is None and options.header is None
    del found
    values = table.values[:, None] if vector and table.values.ndim == 1 else table.values
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        raise InputError(f"it must hold a 2-D matrix of real numbers, not {values.dtype} of shape {values.shape}.")
    transposed = bool(evidence) if options.features_in_rows is None else options.features_in_rows
    if transposed:
        if bare:
            table.aliases = []
        values, table.features, table.samples = values.T, table.samples, table.features
        table.labels = {
            name: cells for name, cells in table.labels.items() if not bare or len(cells) != values.shape[1]
        }
    if options.features_in_rows is None and evidence:
        table.notes.append(f"{evidence} that rows are features; --samples-in-rows (features_in_rows=false) overrides.")
    table.named = len(table.samples) == values.shape[0] if bare else table.named
    table.single = values.dtype == np.float32
    table.values = (
        sparse.csr_array(values, dtype=float) if sparse.issparse(values) else np.ascontiguousarray(values, float)
    )
    nameless = bare and not table.features
    _name_and_select(table, options if bare else Options())
    if nameless or headless or options.header is False:
        _name_as_wanted(table, options.wanted)
    _codes.blank_in_features(table, for_one_feature)
    table.oriented |= bool(options.features_in_rows is not None or evidence or vector or options.wanted)
    _doubts.examine(table, options, transposed=transposed, headless=headless, nameless=nameless)
    return table, transposed


def _name_as_wanted(table: Table, wanted: frozenset[str]) -> None:
    """A fit to a file with no names knows its features by their order, which another such file has too."""
    if len(wanted) == table.shape[1] and all(name.isdigit() for name in wanted):
        table.features = sorted(wanted, key=int)


def _name_and_select(table: Table, options: Options) -> None:
    m, n = table.shape
    table.samples = table.samples if len(table.samples) == m else [str(i + 1) for i in range(m)]
    table.features = table.features if len(table.features) == n else [f"x{j}" for j in range(n)]
    axes = [table.features], [table.samples]
    matches(of_lines(options.keep), *axes, samples=1)  # which refuses a name that is not there
    if options.columns or options.drop:
        only = matches(options.columns, *axes, samples=1, first_only=True)
        named = zip(only, matches(options.drop, *axes, samples=1), (n, m), strict=True)
        for what, (chosen, dropped, size) in zip(("features", "samples"), named, strict=True):
            table.select(what, sorted((chosen or set(range(size))) - dropped), "are dropped")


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
    if policy == "fit":
        return
    if policy == "error":
        raise InputError(
            f"it has {bad.size} missing value(s), the first at {place(0)}. "
            f"Set {flag('missing')} to fit, mean, drop-features or drop-samples."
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
    table.select(what, kept, "have missing values")
    table.notes.append(f"Dropped {len(labels) - kept.size} {what} with missing values.")


def _options(reading: dict[str, Any]) -> Options:
    checks.number("max_gb", reading["max_gb"], positive=True)
    lists: dict[str, Any] = {name: _names(reading.get(name, ())) for name in ("columns", "drop", "keep")}
    lists["na"] = _codes.given_codes(reading["na"])
    return Options(**reading | lists)


def read_unfilled(file: str, wanted: Sequence[str], reading: dict[str, Any]) -> Table:
    """For callers that deal with missing values themselves, and may know which features they want."""
    options = replace(
        _options(reading), missing="fit", wanted=frozenset(wanted), doubts="codes" if wanted else "ignore"
    )
    return read_with(Path(file), options)


def read_in_blocks(file: str, reading: dict[str, Any]) -> Table | None:
    """A large table whose `values` are `RowBlocks`, still unread. None if the file is small or has another format."""
    with _naming_in_errors(path := Path(file)):
        if (table := _stores.large_table(path, options := _options(reading))) is None:
            return None
        if options.features_in_rows is None and are_feature_ids(table.samples) and not are_feature_ids(table.features):
            return None
        table.named, table.single = bool(table.samples), table.values.dtype == np.float32
        table.oriented |= options.features_in_rows is not None
        if not options.features_in_rows:  # the caller will read those whole
            nameless = not table.features
            _name_and_select(table, options)
            if not options.na:  # and these too
                _doubts.examine(table, options, nameless=nameless)
    return _introduced(table, path, f"samples in rows, in {len(table.values.parts)} block(s)")


def read_labels(path: Path, column: str, reading: dict[str, Any]) -> Table:
    """A table with this column among its `labels`. Its numbers are of no use, so they may be missing."""
    table = build("reader", read, {"missing": "fit", "vector": True} | reading | {"file": path, "groups": column})
    if column not in table.labels:
        raise unknown(f"column of labels in {path}:", column, table.labels)
    return table


def of_samples(table: Table, rows: Sequence[int]) -> Table:
    """A copy with these samples, in this order."""
    other = replace(table)
    if list(rows) != list(range(table.shape[0])):
        other.select("samples", list(rows), "have no match")
    return other
