"""Reads two files of the same samples. Each file can tell how the other is to be read."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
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
#: For each file, the reading options to change; and the reason, as a note.
Way = tuple[list[dict[str, Any]], str]


def alone(text: str, side: str) -> str:
    """Advice about one file must not be followed for both."""
    return f"{text} For this file alone, put the flag in --{side}-options='...'." if " --" in text else text


def _without(patterns: Sequence[str], name: str) -> list[str]:
    """A pattern may be several, separated by commas."""
    parts = ([part.strip() for part in given.split(",")] for given in patterns)
    return [
        kept
        for given, own in zip(patterns, parts, strict=True)
        for kept in (own if name in own else [given])
        if kept != name
    ]


def _read(source: Source, side: str) -> tuple[Table, dict[str, UnknownName]]:
    """The table, and the names that it lacks. One that is given for both files need only be in one."""
    options: dict[str, Any] = source.options | {"doubts": "defer"}  # a doubtful column may prove to name the samples
    if options["missing"] == "mean":
        options["missing"] = "fit"  # each fold fills the gaps with its own means
    lacking: dict[str, UnknownName] = {}
    while True:
        try:
            table = read(source.file, **options)
            break
        except UnknownName as error:
            fewer = options | {key: _without(options[key], error.name) for key in ("columns", "drop", "keep")}
            fewer["groups"] = tuple(name for name in options["groups"] if name != error.name)
            fewer |= {key: None for key in ("names", "pivot") if options[key] == error.name}
            if fewer == options or _without(source.own_names, error.name) != list(source.own_names):
                raise
            options, lacking[error.name] = fewer, error
        except InputError as error:
            raise InputError(alone(str(error), side).replace("to fit, mean", "to mean")) from error
    if sparse.issparse(table.values):
        if (size := 8e-9 * table.shape[0] * table.shape[1]) > options["max_gb"]:
            raise InputError(f"cca holds {source.file} as a dense table of {size:.3g} GB. Raise {flag('max_gb')}.")
        table.values = table.values.toarray()
    return table, lacking


def _share(first: Sequence[str], second: Sequence[str]) -> float:
    """Of the shorter list, what the other has too."""
    return len(set(map(loosely, first)) & set(map(loosely, second))) / min(len(first), len(second))


def _are_matched(tables: list[Table]) -> bool:
    return all(table.named for table in tables) and _share(tables[0].samples, tables[1].samples) > 0


def _turned(tables: list[Table]) -> Iterator[Way]:
    for k in (1, 0):
        table, other = tables[k], tables[1 - k]
        if not table.oriented and other.named and 2 * len(set(table.features) & set(other.samples)) > table.shape[1]:
            changes = [{"features_in_rows": True} if side == k else {} for side in (0, 1)]
            yield changes, "Its columns are named as the other file's samples, so its rows are features."


def _keys(table: Table, source: Source) -> dict[str | None, list[str]]:
    """What could name the samples: the table's own names, under None, and columns with no value twice."""
    values = table.values
    own: dict[str | None, list[str]] = {None: table.samples} if table.named else {}
    whole = (j for j in np.flatnonzero(values[0] % 1 == 0) if not (values[:, j] % 1).any())
    numbers = {table.features[j]: [f"{value:.0f}" for value in values[:, j]] for j in islice(whole, _MOST_KEYS)}
    columns = {} if source.reading["names"] else table.labels | numbers
    return own | {name: cells for name, cells in columns.items() if len(set(cells)) == len(cells)}


def _keyed(tables: list[Table], sources: list[Source]) -> Iterator[Way]:
    """A column that holds the other file's names, or that both files have under one heading."""
    for (first, a), (second, b) in product(*(keys.items() for keys in map(_keys, tables, sources))):
        headings = [name for name in (first, second) if name is not None]
        if len(set(headings)) == 1 and headings[0] not in _ROW_NUMBERS and _share(a, b) > 0.5:
            changes = [{} if name is None else {"names": name} for name in (first, second)]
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
    if _are_matched(tables := [x, y]):
        return tables
    for changes, note in (*_turned(tables), *(() if by_position else _keyed(tables, sources))):
        with suppress(InputError):  # not every format can be read that way
            others = [
                _read(replace(source, reading=source.reading | change), side)[0] if change else table
                for source, table, change, side in zip(sources, tables, changes, "xy", strict=True)
            ]
            if _are_matched(others):
                for table, change in zip(others, changes, strict=True):
                    table.notes += [note] * bool(change)
                return others
    return tables
