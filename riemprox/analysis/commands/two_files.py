"""Reads two files of the same samples. Each file can tell how the other is to be read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError
from riemprox.io import Table, read
from riemprox.io._doubts import refusal
from riemprox.io._table import UnknownName, flag

from ..preparation.pairing import loosely
from .source import Source

#: Columns of whole numbers that are tried as names.
_MOST_KEYS = 8
#: The headings under which pandas and R write the rows' numbers, which any two files have in common.
_ROW_NUMBERS = ("", "Unnamed: 0")
#: For X (0) or Y (1) or both, the reading options to change; and the reason, as a note.
Way = tuple[dict[int, dict[str, Any]], str]


def alone(text: str, side: str) -> str:
    """Advice about one file must not be followed for both."""
    if " --" not in text:
        return text
    return f"{text} For this file alone, put the flag in --{side}-options='...'."


def _without(patterns: Sequence[str], name: str) -> list[str]:
    """A pattern may be several, separated by commas."""
    kept = []
    for given in patterns:
        parts = [part.strip() for part in given.split(",")]
        kept += parts if name in parts else [given]
    return [pattern for pattern in kept if pattern != name]


def read_known(
    reader: Callable[[dict[str, Any]], Table], options: dict[str, Any], shared: Source | None = None
) -> tuple[Table, dict[str, UnknownName]]:
    """Reads without the names that the file lacks, and returns those too.

    They may be columns of labels, or any name that the `shared` source has in common with the other file.
    """
    lacking: dict[str, UnknownName] = {}
    while True:
        try:
            return reader(options), lacking
        except UnknownName as error:
            fewer = options | {"groups": [name for name in options["groups"] if name != error.name]}
            if shared:
                if _without(shared.own_names, error.name) != list(shared.own_names):
                    raise
                fewer |= {key: _without(options[key], error.name) for key in ("columns", "drop", "keep")}
                fewer |= {key: None for key in ("names", "pivot") if options[key] == error.name}
            if fewer == options:
                raise
            options = fewer
            lacking[error.name] = error


def _read(source: Source, side: str) -> tuple[Table, dict[str, UnknownName]]:
    """The table, and the names that it lacks. One that is given for both files need only be in one."""
    options = source.options | {"doubts": "defer"}  # a doubtful column may prove to name the samples
    if source.missing == "mean":
        options["missing"] = "fit"  # each fold fills the gaps with its own means
    try:
        table, lacking = read_known(lambda options: read(source.file, **options), options, source)
    except UnknownName:
        raise
    except InputError as error:
        raise InputError(alone(str(error), side).replace("to fit, mean", "to mean")) from error
    if sparse.issparse(table.values):
        size = 8e-9 * table.shape[0] * table.shape[1]
        if size > source.reading["max_gb"]:
            raise InputError(f"cca holds {source.file} as a dense table of {size:.3g} GB. Raise {flag('max_gb')}.")
        table.values = table.values.toarray()
    return table, lacking


def _share(first: Sequence[str], second: Sequence[str]) -> float:
    """Of the shorter list, what the other has too."""
    return len(set(map(loosely, first)) & set(map(loosely, second))) / min(len(first), len(second))


def _are_matched(tables: list[Table]) -> bool:
    return all(table.named for table in tables) and _share(tables[0].samples, tables[1].samples) > 0


def _turned(tables: list[Table]) -> Iterator[Way]:
    for side in (1, 0):
        table = tables[side]
        other = tables[1 - side]
        if not table.oriented and other.named and 2 * len(set(table.features) & set(other.samples)) > table.shape[1]:
            note = "Its columns are named as the other file's samples, so its rows are features."
            yield {side: {"features_in_rows": True}}, note


def _keys(table: Table, source: Source) -> dict[str | None, list[str]]:
    """What could name the samples: the table's own names, under None, and columns with no value twice."""
    keys: dict[str | None, list[str]] = {}
    if table.named:
        keys[None] = table.samples
    if source.reading["names"]:
        return keys
    values = table.values
    whole = (j for j in np.flatnonzero(values[0] % 1 == 0) if not (values[:, j] % 1).any())
    numbers = {table.features[j]: [f"{value:.0f}" for value in values[:, j]] for j in islice(whole, _MOST_KEYS)}
    return keys | {name: cells for name, cells in (table.labels | numbers).items() if len(set(cells)) == len(cells)}


def _keyed(tables: list[Table], sources: list[Source]) -> Iterator[Way]:
    """A column that holds the other file's names, or that both files have under one heading."""
    x_keys, y_keys = map(_keys, tables, sources)
    for pair in product(x_keys, y_keys):
        headings = [name for name in pair if name is not None]
        if (
            len(set(headings)) == 1
            and headings[0] not in _ROW_NUMBERS
            and _share(x_keys[pair[0]], y_keys[pair[1]]) > 0.5
        ):
            changes = {side: {"names": name} for side, name in enumerate(pair) if name is not None}
            yield changes, f"The column {headings[0]!r} names the samples, since the other file has those names too."


def read_both(sources: list[Source], by_position: bool) -> list[Table]:
    tables = _matched(sources, by_position)
    if not any(table.named for table in tables):  # their numbers pair them, so both must count from one
        for table in tables:
            table.samples = [str(int(number) - table.text_columns) for number in table.samples]
    for source, table, side in zip(sources, tables, "xy", strict=True):
        if table.doubts:
            raise InputError(alone(f"Cannot read {source.file}: {refusal(table.doubts.values())}", side))
    return tables


def _matched(sources: list[Source], by_position: bool) -> list[Table]:
    """If the tables have no names in common as they are, but do when read another way, that way is taken."""
    (x, x_lacks), (y, y_lacks) = map(_read, sources, "xy")
    for name, error in x_lacks.items():
        if name in y_lacks:
            raise error
    tables = [x, y]
    if _are_matched(tables):
        return tables
    ways = list(_turned(tables))
    if not by_position:
        ways += _keyed(tables, sources)
    for changes, note in ways:
        with suppress(InputError):  # not every format can be read that way
            others = [x, y]
            for side, change in changes.items():
                others[side], _ = _read(sources[side].read_with(**change), "xy"[side])
                others[side].notes.append(note)
            if _are_matched(others):
                return others
    return tables
