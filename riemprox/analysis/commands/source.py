"""A data file as the command line names it: how to read it, how to prepare it, and what describes its samples."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from riemprox import InputError

from ..preparation.design import Coding

#: After a covariate's name, this says that its numbers are only labels.
CATEGORY = ":category"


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
        named = (self.color_by, self.group_by, *(name.removesuffix(CATEGORY) for name in self.adjust))
        return self.reading | {"groups": () if self.sheet else tuple(name for name in named if name is not None)}

    @property
    def steps(self) -> dict[str, bool]:
        return {"normalize": self.normalize, "log": self.log}

    @property
    def preparation(self) -> str:
        """In words, as the start of a list."""
        return "scaled to one total for each sample, " * self.normalize + "replaced by ln(1 + x), " * self.log

    def with_covariates(self, coding: Coding) -> "Source":
        return replace(self, adjust=tuple(name + CATEGORY * (categories is not None) for name, categories in coding))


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
