"""A data file as the command line names it: how to read it, how to prepare it, and what describes its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import InputError, unknown
from .._data.design import Coding, Design, coded, group_numbers
from .._data.sites import Sites
from ..io import Table
from ..io._cells import MISSING, numbers_of
from ..io._sheet import from_sheet
from ._components import Groups

#: After a covariate's name, this says that its numbers are only labels.
_CATEGORY = ":category"
#: A covariate of whole numbers with no more values than this may be meant as one.
_FEW_VALUES = 12


class Described(NamedTuple):
    design: Design
    coding: Coding
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Source:
    file: str
    reading: dict[str, Any]
    color_by: str | None = None
    sheet: Path | None = None
    normalize: bool = False
    log: bool = False
    #: The names that were given for this file alone, where a command reads several.
    own_names: tuple[str, ...] = ()
    #: The column whose samples belong together, and the covariates' columns as they were typed.
    group_by: str | None = None
    adjust: tuple[str, ...] = ()

    @property
    def options(self) -> dict[str, Any]:
        named = (self.color_by, self.group_by, *(name.removesuffix(_CATEGORY) for name in self.adjust))
        return self.reading | {"groups": () if self.sheet else tuple(name for name in named if name is not None)}

    @property
    def steps(self) -> dict[str, bool]:
        return {"normalize": self.normalize, "log": self.log}

    @property
    def preparation(self) -> str:
        """In words, as the start of a list."""
        return "scaled to one total for each sample, " * self.normalize + "replaced by ln(1 + x), " * self.log

    def _columns(self, data: Table, sites: Sites, names: Sequence[str | None]) -> list[Groups]:
        """From the sample sheet, or with none from the table's own labels."""
        if self.sheet and names:
            path = Path(str(self.sheet).replace("{rank}", str(sites.rank)))
            return [Groups(*each) for each in from_sheet(path, data.samples, names, self.reading["max_gb"])]
        return [_label(data, str(name)) for name in names]

    def groups(self, data: Table, sites: Sites) -> Groups | None:
        """Those that colour the samples."""
        return self._columns(data, sites, [self.color_by])[0] if self.sheet or self.color_by is not None else None

    def with_covariates(self, coding: Coding) -> "Source":
        return replace(self, adjust=tuple(name + _CATEGORY * (categories is not None) for name, categories in coding))

    def described(self, data: Table, sites: Sites, coding: Coding | None = None) -> Described:
        """The samples' groups and covariates. New samples are given the `coding` of their fit."""
        m, groups, notes, warnings, frame = len(data.samples), None, [], [], None
        for name, cells in self._columns(data, sites, [self.group_by] if self.group_by else []):
            groups = group_numbers(pd.Series(_with_gaps(cells), data.samples), None, m)
            notes.append(f"Samples are kept together by {name!r}, in {len(set(cells))} groups.")
        if columns := self._columns(data, sites, [name.removesuffix(_CATEGORY) for name in self.adjust]):
            typed = zip(columns, self.adjust, strict=True)
            frame = pd.DataFrame({c.name: _typed(c, given.endswith(_CATEGORY)) for c, given in typed}, data.samples)
            warnings += _perhaps_categories(frame) if coding is None else []
        covariates, coding = coded(frame, None, m, coding)
        kinds = [f"{name} ({'a number' if each is None else f'{len(each)} categories'})" for name, each in coding]
        notes += [f"Regressed out of every feature: {', '.join(kinds)}."] * bool(kinds)
        return Described(Design(groups, covariates), coding, notes, warnings)


def _label(data: Table, name: str) -> Groups:
    if not (alike := [label for label in data.labels if label.lower() == name.lower()]):
        raise unknown("column or row of labels", name, data.labels)
    return Groups(found := name if name in alike else alike[0], data.labels[found])


def _with_gaps(cells: list[str]) -> list[str | None]:
    """A category may well be called "none"."""
    return [None if cell.lower() in MISSING - {"none"} else cell for cell in cells]


def _typed(column: Groups, is_category: bool) -> Any:
    readings = (numbers_of(np.array(column.cells, dtype=object), decimal) for decimal in ".,")
    numbers, others = min(readings, key=lambda reading: len(reading[1]))
    if is_category or 2 * len(others) >= len(numbers) or "none" in map(str.lower, column.cells):
        return _with_gaps(column.cells)
    if others:
        raise InputError(
            f"The covariate {column.name!r} is mostly numbers, but has {column.cells[others[0]]!r}. Correct that, or "
            f"pass --adjust {column.name}{_CATEGORY}."
        )
    return numbers


def _perhaps_categories(frame: pd.DataFrame) -> list[str]:
    return [
        f"The covariate {name!r} was taken as a number. If its values only label {column.nunique()} categories, "
        f"pass --adjust {name}{_CATEGORY}."
        for name, column in frame.select_dtypes(float).items()
        if 2 < column.nunique() <= min(_FEW_VALUES, len(column) / 2) and not (column % 1).any()
    ]


def number_or_auto(flag: str, text: str | None) -> int | str | None:
    try:
        return text if text is None or text == "auto" else int(text)
    except ValueError:
        raise InputError(f"{flag} is a number, or auto; not {text!r}.") from None


def counts(text: str | None) -> int | list[int] | str | None:
    if text is None or text == "auto":
        return text
    try:
        return [int(part) for part in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise InputError(f"--nonzeros is a number, numbers separated by commas, or auto; not {text!r}.") from None
