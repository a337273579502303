"""What describes a table's samples: the columns of the sample sheet, and the table's own labels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array, InputError, Team
from riemprox.io import Table
from riemprox.io._sheet import Sheet
from riemprox.io._sites import own_file
from riemprox.io._stores import obs_columns
from riemprox.support import unknown

from ..preparation.design import Coding, Design
from .associations import FEW_VALUES, GAPS, Associations, numbers_in
from .components import Groups
from .source import CATEGORY, Source


class Described(NamedTuple):
    design: Design
    coding: Coding
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class SampleColumns:
    source: Source
    data: Table
    sites: Team

    @cached_property
    def _sheet(self) -> Sheet:
        path = Path(str(self.source.sheet).replace("{rank}", str(self.sites.rank)))
        return Sheet(path, self.data.samples, self.source.reading["max_gb"])

    def _column(self, name: str | None) -> Groups:
        """From the sample sheet, or with none from the table's own labels."""
        if self.source.sheet:
            return Groups(*self._sheet.column(name))
        return _label(self.data, str(name))

    def groups(self) -> Groups | None:
        """Those that colour the samples."""
        if not self.source.sheet and self.source.color_by is None:
            return None
        return self._column(self.source.color_by)

    def _covariates(self) -> dict[str, Any]:
        columns = {}
        for given in self.source.adjust:
            column = self._column(given.removesuffix(CATEGORY))
            columns[column.name] = _typed(column, given.endswith(CATEGORY))
        return columns

    def described(self, coding: Coding | None = None) -> Described:
        """The samples' groups and covariates."""
        if not (self.source.group_by or self.source.adjust or coding):
            return Described(Design(), [], [], [])
        import pandas as pd  # it takes longer to load than a small analysis takes

        from ..preparation.frames import coded, group_numbers

        samples = self.data.samples
        groups = None
        notes = []
        if self.source.group_by:
            name, cells = self._column(self.source.group_by)
            groups = group_numbers(pd.Series(_with_gaps(cells), samples), None, len(samples))
            notes.append(f"Samples are kept together by {name!r}, in {len(set(cells))} groups.")
        frame = pd.DataFrame(self._covariates(), samples) if self.source.adjust else None
        covariates, coding = coded(frame, None, len(samples), coding)
        warnings = []
        if frame is not None:
            kinds = [f"{name} ({'a number' if each is None else f'{len(each)} categories'})" for name, each in coding]
            notes.append(f"Regressed out of every feature: {', '.join(kinds)}.")
            warnings = _perhaps_categories(frame)
        return Described(Design(groups, covariates), coding, notes, warnings)

    def described_as_in(self, coding: Coding) -> Described:
        """New samples, with the covariates of their fit."""
        try:
            return self.described(coding)
        except InputError as error:
            raise InputError(f"{error} The fit was adjusted for covariates, so the new samples need theirs.") from error

    def _every_column(self, files: Sequence[str]) -> Iterator[tuple[str, Any]]:
        """Of two with one name, the later counts."""
        yield from ((name, cells) for name, cells in self.data.labels.items() if cells != self.data.samples)
        for file in files:
            yield from obs_columns(Path(own_file(self.sites, file)), self.data.samples)
        if self.source.sheet:
            yield from self._sheet.descriptions().items()

    def associations(self, names: list[str], scores: Array, other_files: Sequence[str] = ()) -> Associations:
        """Of these scores with every column. The `other_files` have the same samples."""
        categories = [name.removesuffix(CATEGORY) for name in self.source.adjust if name.endswith(CATEGORY)]
        if self.source.group_by:
            categories.append(self.source.group_by)
        return Associations.of(names, scores, self._every_column([*other_files, self.source.file]), categories)


def _label(data: Table, name: str) -> Groups:
    """A name in another case will do, if no label has it exactly."""
    for label in (name, *data.labels):
        if label in data.labels and label.lower() == name.lower():
            return Groups(label, data.labels[label])
    raise unknown("column or row of labels", name, data.labels)


def _with_gaps(cells: list[str]) -> list[str | None]:
    return [None if cell.lower() in GAPS else cell for cell in cells]


def _typed(column: Groups, is_category: bool) -> Any:
    numbers, others = numbers_in(np.array(column.cells, dtype=object))
    if is_category or 2 * len(others) >= len(numbers) or "none" in map(str.lower, column.cells):
        return _with_gaps(column.cells)
    if others:
        raise InputError(
            f"The covariate {column.name!r} is mostly numbers, but has {column.cells[others[0]]!r}. Correct that, or "
            f"pass --adjust {column.name}{CATEGORY}."
        )
    return numbers


def _perhaps_categories(frame: Any) -> list[str]:
    return [
        f"The covariate {name!r} was taken as a number. If its values only label {column.nunique()} categories, "
        f"pass --adjust {name}{CATEGORY}."
        for name, column in frame.select_dtypes(float).items()
        if 2 < column.nunique() <= min(FEW_VALUES, len(column) / 2) and not (column % 1).any()
    ]
