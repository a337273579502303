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
from riemprox.io._arrays import dense
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import dump_archive, listed, read_archive, section

from ..preparation.counts import Preparation, entries_of, gaps_of, has_gaps
from ..preparation.covariates import Covariates
from ..preparation.design import Coding, rows_of
from ..stored import upgraded_fit
from .cleaning import Cleaning
from .fit import scores
from .missing import Factors

FILE = "fit.npz"
#: Version 2 adds covariates and limits. A fit with neither is written as version 1.
_FORMAT_VERSION = 2
_ARRAYS = ("raw_mean", "mean", "scale", "loadings")


def _numbered(names: list[str]) -> list[tuple[str, int]]:
    """A repeated name is matched by its turn."""
    seen: Counter[str] = Counter()
    keys = []
    for name in names:
        seen[name] += 1
        keys.append((name, seen[name]))
    return keys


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
        header = {
            "features": self.features,
            "total": self.preparation.total,
            "log": self.preparation.log,
            "zero_based": self.zero_based,
            "covariates": self.coding,
            "na": self.na,
        }
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        if self.factors:
            arrays |= {f"factors/{name}": part for name, part in vars(self.factors).items()}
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
        header = upgraded_fit(header)
        factors = section(arrays, "factors/")
        return cls(
            features=header["features"],
            preparation=Preparation(header["total"], header["log"]),
            factors=Factors(**factors) if factors else None,
            zero_based=header["zero_based"],
            cleaning=Cleaning.from_arrays(arrays),
            coding=header["covariates"],
            na=header["na"],
            **{name: arrays[name] for name in _ARRAYS},
        )

    def oriented(self, table: Table) -> Table:
        """The table with the fit's features in its columns, if it has them in its rows."""
        known = set(self.features)
        if len(known & set(table.samples)) <= len(known & set(table.features)):
            return table
        values = table.values
        if isinstance(values, RowBlocks):
            values = values.whole()
        values = values.T.tocsr() if sparse.issparse(values) else values.T
        return Table(values, table.samples, table.features, [*table.notes, "Its rows are the fit's features."])

    def scores(self, table: Table, missing: str, covariates: Covariates | None) -> Array:
        """With `missing="centre"`, a gap adds nothing to a score. With "mean", it is filled before the preparation."""
        places = {key: j for j, key in enumerate(_numbered(table.features))}
        wanted = _numbered(self.features)
        absent = [key[0] for key in wanted if key not in places]
        if absent:
            raise InputError(
                f"The new data is missing {len(absent)} of the fit's {len(self.features)} features: {listed(absent)}."
            )
        columns = [places[key] for key in wanted]

        def of_rows(block: Any, start: int) -> Array:
            rows = slice(start, start + block.shape[0])
            return self._of_values(block[:, columns], table.samples[rows], missing, rows_of(covariates, rows))

        if isinstance(table.values, RowBlocks):
            return table.values.stacked(of_rows, self.loadings.shape[1], "Scoring")
        return of_rows(table.values, 0)

    def _of_values(self, values: Any, samples: list[str], missing: str, covariates: Covariates | None) -> Array:
        if has_gaps(values):
            gaps, columns = gaps_of(values)
            if missing == "error":
                raise InputError(
                    f"The new data has {len(columns)} missing value(s), the first in {self.features[columns[0]]!r}. "
                    "Pass --missing fit to score the observed cells, or --missing mean to use the fit's means."
                )
            if missing != "mean":
                prepared = self.preparation.apply(dense(values), samples, self.raw_mean)
                return self._with_gaps(self.cleaning.applied(prepared, covariates), missing)
            entries_of(values)[gaps] = self.raw_mean[columns]
        return self._of_complete(self.cleaning.applied(self.preparation.apply(values, samples), covariates))

    def _of_complete(self, values: Any) -> Array:
        return scores(values, self.mean, self.scale, self.loadings)

    def _with_gaps(self, values: Array, missing: str) -> Array:
        if missing != "fit":
            return self._of_complete(np.where(np.isnan(values), self.mean, values))
        if self.factors:
            return self._of_complete(self.factors.filled(values))
        # A fit that was made without a model of missing values falls back on least squares.
        used = self.loadings.any(axis=1)
        rows = (values[:, used] - self.mean[used]) / self.scale[used]
        loadings = self.loadings[used]
        return np.array([np.linalg.lstsq(loadings[row == row], row[row == row], rcond=1e-6)[0] for row in rows])
