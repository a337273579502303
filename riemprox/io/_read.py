"""The ways to read a file. Each takes it through the stages that the package's docstring lists."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError, checks
from riemprox.support import build, listed, unknown

from . import _arrange, _doubts, _formats, _missing, _stores
from ._entries import as_entries
from ._formats.numpy_files import any_array
from ._formats.unpack import contents
from ._names import rows_are_features
from ._table import Columns, Options, Table, UnknownName, flag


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
    given = dict(locals())
    del given["file"]
    if doubts not in _doubts.POLICIES:
        raise unknown("value of doubts:", doubts, _doubts.POLICIES)
    if missing not in _missing.POLICIES:
        raise unknown("value of missing:", missing, _missing.POLICIES)
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ".,")
    for name in ("features_in_rows", "header", "zero_based"):
        if not isinstance(given[name], bool | None):
            raise InputError(f"{name} must be true or false, not {given[name]!r}.")
    given["skip_rows"] = checks.count("skip_rows", skip_rows, 0)
    if vector:
        given["doubts"] = "ignore"
    return _read_whole(Path(file), _options(given))


def read_unfilled(file: str, wanted: Sequence[str], reading: dict[str, Any]) -> Table:
    """For callers that deal with missing values themselves, and may know which features they want."""
    doubts = "codes" if wanted else "ignore"
    return _read_whole(Path(file), replace(_options(reading), missing="fit", wanted=frozenset(wanted), doubts=doubts))


def read_labels(path: Path, column: str, reading: dict[str, Any]) -> Table:
    """A table with this column among its `labels`. Its numbers are of no use, so they may be missing."""
    table = build("reader", read, {"missing": "fit", "vector": True} | reading | {"file": path, "groups": column})
    if column not in table.labels:
        raise unknown(f"column of labels in {path}:", column, table.labels)
    return table


def read_array(path: Path, name: str, options: Options) -> Array:
    """An array of any shape and type, as it is."""
    with _naming_in_errors(path):
        return any_array(contents(path, options), name, options)


def read_entries(path: Path, reading: dict[str, Any]) -> Table:
    """The known entries of a matrix: a sparse one, or a table of rows, columns and values."""
    with _naming_in_errors(path):
        defaults = {"max_gb": Options.max_gb, "na": (), "features_in_rows": False, "may_have_units": False}
        options = _options(defaults | reading)
        table = as_entries(_formats.load(path, options), options)
    table.notes.insert(0, f"Read {path.name}: {table.values.size} numbers.")
    return table


def read_in_blocks(file: str, reading: dict[str, Any]) -> Table | None:
    """A large table whose `values` are `RowBlocks`, still unread. None if the file is small or has another format."""
    path = Path(file)
    with _naming_in_errors(path):
        options = _options(reading)
        table = _stores.large_table(path, options)
        if table is None:
            return None
        if options.features_in_rows is not None:
            table.oriented = True
        elif rows_are_features(table.samples, table.features):
            return None
        table.named = bool(table.samples)
        table.single = table.values.dtype == np.float32
        if not options.features_in_rows:  # the caller will read those whole
            nameless = not table.features
            _arrange.name_and_select(table, options)
            if not options.na:  # and these too
                _doubts.examine(table, options, nameless=nameless)
    return _introduced(table, path, f"samples in rows, in {len(table.values.parts)} block(s)")


def of_samples(table: Table, rows: Sequence[int]) -> Table:
    """A copy with these samples, in this order."""
    other = replace(table)
    if list(rows) != list(range(table.shape[0])):
        other.select("samples", list(rows), "have no match")
    return other


def _read_whole(path: Path, options: Options) -> Table:
    with _naming_in_errors(path):
        found = _formats.load(path, options)
        _missing.blank_everywhere(found, options)

        bare = not isinstance(found, Columns)
        headless = isinstance(found, Columns) and found.header is None and options.header is None
        table, evidence = _arrange.as_table(found, options)
        del found  # it may hold the file's text
        transposed = _arrange.orient(table, evidence, options, bare=bare)
        nameless = bare and not table.features
        _arrange.name_and_select(table, options if bare else Options())
        if nameless or headless or options.header is False:
            _arrange.name_as_wanted(table, options.wanted)
        _missing.blank_in_features(table, options)

        _doubts.examine(table, options, transposed=transposed, headless=headless, nameless=nameless)
        _missing.resolve(table, options.missing)
    layout = "features in rows" if transposed else "samples in rows"
    if sparse.issparse(table.values):
        layout += ", sparse"
    return _introduced(table, path, layout)


def _options(reading: dict[str, Any]) -> Options:
    given = dict(reading)
    for name in ("columns", "drop", "keep", "groups"):
        given[name] = _names(reading.get(name))
    given["max_gb"] = checks.number("max_gb", reading["max_gb"], positive=True)
    given["na"] = _missing.given_codes(reading["na"])
    return Options(**given)


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, str):
        return (given,)
    return tuple(map(str, given))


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


def _introduced(table: Table, path: Path, layout: str) -> Table:
    note = f"Read {path.name}: {table.shape[0]} samples x {table.shape[1]} features ({layout})."
    if not table.oriented:
        note += (
            f" Nothing in the file says which way round it is. Rows were taken as samples ({listed(table.samples, 3)}) "
            f"and columns as features ({listed(table.features, 3)}). "
            f"If the rows are features, pass {flag('features_in_rows')}."
        )
    table.notes.insert(0, note)
    return table
