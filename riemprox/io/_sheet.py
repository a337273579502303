"""Sample sheets: tables of text that say which group each sample is in."""

import re
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path

from riemprox import InputError
from riemprox.support import listed

from . import _formats
from ._table import Columns, Options, require_name


def _stem(name: str) -> str:
    """Counting tools head a column with the path of its file."""
    return re.sub(r"([._]?(Aligned|sortedByCoord|sorted|out|bam|sam|cram))+$", "", re.split(r"[/\\]", name)[-1]) or name


def _below_titles(sheet: Columns, samples: list[str]) -> tuple[list[str], list[list[str]]]:
    """The headings and the columns. A title has fewer cells than the row below it, and no sample right under it."""
    header = sheet.header or []
    columns = [sheet.cells(j) for j in range(len(header))]
    known = set(map(_stem, samples))
    rows = [header, *map(list, takewhile(lambda row: known.isdisjoint(map(_stem, row)), zip(*columns, strict=True)))]
    filled = [sum(map(bool, row)) for row in rows]
    last = len(rows) - 1
    start = next((i for i in range(last) if filled[i] > 1 and filled[i] >= max(filled[i:]) - 1), last)
    return rows[start], [cells[start:] for cells in columns]


class Sheet:
    """Its rows are matched to the samples by whichever column has most of their names."""

    def __init__(self, path: Path, samples: list[str], max_gb: float) -> None:
        self._path = path
        self._header, self._columns = _below_titles(_loaded(path, max_gb), samples)
        self._key, same = _key(self._columns, samples)
        self._names = list(map(same, self._columns[self._key]))
        places = {name: i for i, name in enumerate(self._names)}
        absent = [name for name in samples if same(name) not in places]
        if absent:
            raise InputError(f"{path} has no row for {len(absent)} of the samples: {listed(absent)}.")
        self._rows = [places[same(name)] for name in samples]
        self._repeats = [(i, places[name]) for i, name in enumerate(self._names) if places[name] != i]

    def _torn(self, j: int) -> list[str]:
        """The samples whose rows disagree in this column."""
        return [self._names[i] for i, other in self._repeats if self._columns[j][i] != self._columns[j][other]]

    def _cells(self, j: int) -> list[str]:
        return list(map(self._columns[j].__getitem__, self._rows))

    def _first_grouping(self) -> int:
        others = [j for j in range(len(self._columns)) if j != self._key]
        if not others:
            raise InputError(f"{self._path} has only the samples' names. It needs a column of groups.")
        return next((j for j in others if 1 < len(set(self._columns[j])) < len(self._columns[j])), others[0])

    def column(self, name: str | None) -> tuple[str, list[str]]:
        """Its heading, and each sample's cell. None stands for the first column that makes groups."""
        if name is None:
            j = self._first_grouping()
        else:
            require_name(f"column of {self._path.name}:", name, self._header)
            j = self._header.index(name)
        torn = self._torn(j)
        if torn:
            raise InputError(f"{self._path} puts {listed(torn)} in more than one group.")
        return self._header[j], self._cells(j)

    def descriptions(self) -> dict[str, list[str]]:
        """Every column that says one thing of each sample, besides its name."""
        found: dict[str, list[str]] = {}
        for j, heading in enumerate(self._header):
            if j != self._key and not self._torn(j):
                if not heading or heading in found:
                    heading = f"{heading} (column {j + 1})".strip()
                found[heading] = self._cells(j)
        return found


def _loaded(path: Path, max_gb: float) -> Columns:
    options = Options(features_in_rows=False, header=True, decimal=".", missing="fit", max_gb=max_gb, text_only=True)
    try:
        sheet = _formats.load(path, options)
    except Exception as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}") from error
    if not isinstance(sheet, Columns) or not sheet.header:
        raise InputError(f"{path} is not a table with headings.")
    return sheet


def _key(columns: list[list[str]], samples: list[str]) -> tuple[int, Callable[[str], str]]:
    """The first column with most of the samples' names, and the form in which it has them."""
    shared: list[tuple[int, int, Callable[[str], str]]] = []
    for same in (str, _stem):
        wanted = set(map(same, samples))
        for j, cells in enumerate(columns):
            count = len(wanted.intersection(map(same, set(cells))))
            if same is str and count == len(wanted):
                return j, same
            shared.append((count, j, same))
    return min(shared, key=lambda found: (-found[0], found[1]))[1:]
