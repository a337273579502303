"""A data file as the command line names it: how to read it, how to prepare it, and where its samples' groups are."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import InputError, unknown
from .._data.sites import Sites
from ..io import Table
from ..io._sheet import groups_from_sheet
from ._components import Groups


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

    @property
    def options(self) -> dict[str, Any]:
        return self.reading | {"groups": None if self.sheet else self.color_by}

    @property
    def steps(self) -> dict[str, bool]:
        return {"normalize": self.normalize, "log": self.log}

    @property
    def preparation(self) -> str:
        """In words, as the start of a list."""
        return "scaled to one total for each sample, " * self.normalize + "replaced by ln(1 + x), " * self.log

    def groups(self, data: Table, sites: Sites) -> Groups | None:
        if self.sheet:
            path = Path(str(self.sheet).replace("{rank}", str(sites.rank)))
            return Groups(*groups_from_sheet(path, data.samples, self.color_by, self.reading["max_gb"]))
        if self.color_by is None:
            return None
        alike = [name for name in data.labels if name.lower() == self.color_by.lower()]
        if not alike:
            raise unknown("column or row of labels", self.color_by, data.labels)
        name = self.color_by if self.color_by in alike else alike[0]
        return Groups(name, data.labels[name])


def counts(text: str | None) -> int | list[int] | str | None:
    if text is None or text == "auto":
        return text
    try:
        return [int(part) for part in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise InputError(f"--nonzeros is a number, numbers separated by commas, or auto; not {text!r}.") from None
