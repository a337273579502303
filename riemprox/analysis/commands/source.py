"""A data file as the command line names it: how to read it, how to prepare it, and what describes its samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..pca.projection import Projection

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
    #: The column whose samples belong together, and the covariates' columns as they were typed.
    group_by: str | None = None
    adjust: Sequence[str] = ()
    #: The names that were given for this file alone, where a command reads several.
    own_names: Sequence[str] = ()

    @property
    def name(self) -> str:
        return Path(self.file).name

    @property
    def missing(self) -> str:
        return self.reading["missing"]

    @property
    def options(self) -> dict[str, Any]:
        """For `riemprox.io.read`. With no sample sheet, the columns that describe the samples are in the file."""
        named = [self.color_by, self.group_by, *(name.removesuffix(CATEGORY) for name in self.adjust)]
        return self.reading | {"groups": [name for name in named if name is not None and not self.sheet]}

    @property
    def steps(self) -> dict[str, Any]:
        return {"normalize": self.normalize, "log": self.log}

    @property
    def preparation(self) -> str:
        """In words, as the start of a list."""
        words = ""
        if self.normalize:
            words += "scaled to one total for each sample, "
        if self.log:
            words += "replaced by ln(1 + x), "
        return words

    def read_with(self, **changes: Any) -> "Source":
        return replace(self, reading=self.reading | changes)

    def as_in(self, fit: Projection) -> "Source":
        """For new samples: with the fit's covariates, its codes for missing values and its first index."""
        adjust = [name if categories is None else name + CATEGORY for name, categories in fit.coding]
        source = replace(self, adjust=adjust).read_with(na=[*fit.na, *self.reading["na"]])
        if self.reading["zero_based"] is None:
            return source.read_with(zero_based=fit.zero_based)
        return source
