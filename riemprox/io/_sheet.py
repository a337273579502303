"""Sample sheets: tables of text that say which group each sample is in."""

import re
from collections.abc import Sequence
from pathlib import Path

from .._base.errors import InputError, listed
from . import _formats
from ._table import Columns, Options, unknown_name


def _stem(name: str) -> str:
    """Counting tools head a column with the path of its file."""
    return re.sub(r"([._]?(Aligned|sortedByCoord|sorted|out|bam|sam|cram))+$", "", re.split(r"[/\\]", name)[-1]) or name


def _below_titles(sheet: Columns, samples: list[str]) -> tuple[list[str], list[list[str]]]:
    """The headings and the columns. A title has fewer cells than the row below it, and no sample right under it."""
    rows = [sheet.header or [], *map(list, zip(*map(sheet.cells, range(len(sheet.header or ()))), strict=True))]
    filled, known = [sum(map(bool, row)) for row in rows], set(map(_stem, samples))
    first = next((i for i, row in enumerate(rows) if i and known & set(map(_stem, row))), len(rows))
    start = next((i for i in range(first - 1) if filled[i] > 1 and filled[i] >= max(filled[i:first]) - 1), first - 1)
    return rows[start], [[row[j] for row in rows[start + 1 :]] for j in range(len(rows[0]))]


def from_sheet(
    path: Path, samples: list[str], wanted: Sequence[str | None], max_gb: float
) -> list[tuple[str, list[str]]]:
    """The name of each wanted column, and each sample's cell in it. None stands for the first that makes groups."""
    options = Options(features_in_rows=False, header=True, decimal=".", missing="fit", max_gb=max_gb, text_only=True)
    try:
        sheet = _formats.load(path, options, [])
    except Exception as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    if not isinstance(sheet, Columns) or not sheet.header:
        raise InputError(f"{path} is not a table with headings.")
    header, columns = _below_titles(sheet, samples)
    _, key, same = max(
        (
            (len(set(map(same, cells)) & set(map(same, samples))), -j, same)
            for same in (str, _stem)
            for j, cells in enumerate(columns)
        ),
        key=lambda found: found[:2],
    )
    names = list(map(same, columns[-key]))
    places = {name: i for i, name in enumerate(names)}
    if absent := [name for name in samples if same(name) not in places]:
        raise InputError(f"{path} has no row for {len(absent)} of the samples: {listed(absent)}.")
    found = []
    for column in wanted:
        j = _first_grouping(path, columns, -key) if column is None else _named(path, header, column)
        if torn := [name for name, cell in zip(names, columns[j], strict=True) if cell != columns[j][places[name]]]:
            raise InputError(f"{path} puts {listed(torn)} in more than one group.")
        found.append((header[j], [columns[j][places[same(name)]] for name in samples]))
    return found


def _named(path: Path, header: list[str], column: str) -> int:
    if column not in header:
        raise unknown_name(f"column of {path.name}:", column, header)
    return header.index(column)


def _first_grouping(path: Path, columns: list[list[str]], key: int) -> int:
    if not (others := [j for j in range(len(columns)) if j != key]):
        raise InputError(f"{path} has only the samples' names. It needs a column of groups.")
    return next((j for j in others if 1 < len(set(columns[j])) < len(columns[j])), others[0])
