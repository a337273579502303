"""A fit, as much of it as scoring new samples needs, and its file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.io import Table
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import dump_archive, listed, read_archive, section

from ..preparation.adjustment import dense
from ..preparation.counts import Preparation
from ..preparation.covariates import Covariates
from ..preparation.design import Coding
from .cleaning import Cleaning
from .fit import scores
from .missing import Factors

#: Version 2 adds covariates and limits. A fit with neither is written as version 1.
FILE, _FORMAT_VERSION = "fit.npz", 2
_ARRAYS = ("raw_mean", "mean", "scale", "loadings")


def _numbered(names: list[str]) -> list[tuple[str, int]]:
    """A repeated name is matched by its turn."""
    seen: Counter[str] = Counter()
    return [(name, seen.update([name]) or seen[name]) for name in names]  # type: ignore[func-returns-value]


@dataclass(frozen=True)
class Projection:
    features: list[str]
    preparation: Preparation
    #: Each feature's mean before and after the preparation.
    raw_mean: Array
    mean: Array
    scale: Array
    loadings: Array
    factors: Factors | None = None
    #: Where the indices of a libsvm file started.
    zero_based: bool | None = None
    cleaning: Cleaning = field(default_factory=Cleaning)
    coding: Coding = field(default_factory=list)
    #: The codes that stood for missing values.
    na: Sequence[str] = ()

    def dump(self, stream: IO[bytes]) -> None:
        header: dict[str, Any] = {
            "features": self.features,
            "total": self.preparation.total,
            "log": self.preparation.log,
        }
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {f"factors/{name}": part for name, part in vars(self.factors).items()} if self.factors else {}
        header |= {"zero_based": self.zero_based, "covariates": self.coding, "na": self.na}
        cleaning = self.cleaning.arrays()
        dump_archive(stream, "fit", _FORMAT_VERSION if cleaning else 1, header, arrays | cleaning)

    @classmethod
    def load(cls, folder: Path) -> "Projection":
        if not (folder / FILE).exists():
            if not (folder / "loadings.csv").exists():
                raise InputError(f"{folder} holds no fit. Give the folder that `riemprox spca --out` wrote.")
            raise InputError(
                f"{folder} has no {FILE}, so the features' means and scales are missing: it was fitted to a "
                "covariance, or by the first release. Run `riemprox spca --out` on the samples again."
            )
        header, arrays = read_archive(folder / FILE, "fit", _FORMAT_VERSION)
        factors = Factors(**parts) if (parts := section(arrays, "factors/")) else None
        raw_mean, mean, scale, loadings = (arrays[name] for name in _ARRAYS)
        preparation = Preparation(header["total"], header["log"])
        added = (
            header.get("zero_based"),
            Cleaning.from_arrays(arrays),
            header.get("covariates", []),
            header.get("na", ()),
        )
        return cls(header["features"], preparation, raw_mean, mean, scale, loadings, factors, *added)

    def oriented(self, table: Table) -> Table:
        """The table with the fit's features in its columns, if it has them in its rows."""
        known = set(self.features)
        if len(known & set(table.samples)) <= len(known & set(table.features)):
            return table
        values = table.values.whole() if isinstance(table.values, RowBlocks) else table.values
        values = values.T.tocsr() if sparse.issparse(values) else values.T
        return Table(values, table.samples, table.features, [*table.notes, "Its rows are the fit's features."])

    def scores(self, table: Table, missing: str, covariates: Covariates | None) -> Array:
        """With `missing="centre"`, a gap adds nothing to a score. With "mean", it is filled before the preparation."""
        places = {key: j for j, key in enumerate(_numbered(table.features))}
        if absent := [key[0] for key in _numbered(self.features) if key not in places]:
            raise InputError(
                f"The new data is missing {len(absent)} of the fit's {len(self.features)} features: {listed(absent)}."
            )
        columns = [places[key] for key in _numbered(self.features)]

        def of_rows(block: Any, start: int) -> Array:
            rows = slice(start, start + block.shape[0])
            own = None if covariates is None else covariates[rows]
            return self._of_values(block[:, columns], table.samples[rows], missing, own)

        if isinstance(table.values, RowBlocks):
            return table.values.stacked(of_rows, self.loadings.shape[1], "Scoring")
        return of_rows(table.values, 0)

    def _of_values(self, values: Any, samples: list[str], missing: str, covariates: Covariates | None) -> Array:
        entries = values.data if sparse.issparse(values) else values
        if (gaps := np.isnan(entries)).any():
            columns = values.indices[gaps] if sparse.issparse(values) else np.nonzero(gaps)[1]
            if missing == "error":
                raise InputError(
                    f"The new data has {gaps.sum()} missing value(s), the first in {self.features[columns[0]]!r}. "
                    "Pass --missing fit to score the observed cells, or --missing mean to use the fit's means."
                )
            if missing != "mean":
                prepared = self.preparation.apply(dense(values), samples, self.raw_mean)
                cleaned = self.cleaning.applied(prepared, covariates)
                if missing == "fit":
                    return self._of_observed(cleaned)
                return scores(np.where(np.isnan(cleaned), self.mean, cleaned), self.mean, self.scale, self.loadings)
            entries[gaps] = self.raw_mean[columns]
        cleaned = self.cleaning.applied(self.preparation.apply(values, samples), covariates)
        return scores(cleaned, self.mean, self.scale, self.loadings)

    def _of_observed(self, values: Array) -> Array:
        """A fit that was made without a model of missing values falls back on least squares."""
        if self.factors:
            return scores(self.factors.filled(values), self.mean, self.scale, self.loadings)
        used = self.loadings.any(axis=1)
        rows, loadings = (values[:, used] - self.mean[used]) / self.scale[used], self.loadings[used]
        return np.array([np.linalg.lstsq(loadings[row == row], row[row == row], rcond=1e-6)[0] for row in rows])
