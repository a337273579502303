"""Preparation of counts: means in the gaps, equal totals for each sample, and a logarithm. Sparse data stays sparse."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError, Team
from riemprox.io._arrays import entries_of
from riemprox.io._missing import fill_with_means
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import listed

from ..algebra import quotient

#: So many empty samples are named in a message.
_MOST_NAMED = 50


def has_gaps(values: Any) -> bool:
    return bool(np.isnan(entries_of(values)).any())


def gaps_of(values: Any) -> tuple[Array, Array]:
    """A mask of the entries that are NaN, and the column of each."""
    gaps = np.isnan(entries_of(values))
    if sparse.issparse(values):
        return gaps, values.indices[gaps]
    return gaps, np.nonzero(gaps)[1]


def observed_means(values: Array) -> Array:
    return np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)


def filled_with_means(values: Any, sites: Team) -> Any:
    """With each feature's mean, over the values of all sites, in its gaps."""
    if sites.comm is None and not has_gaps(values):
        return values
    values = values.astype(float)
    fill_with_means(values, np.isnan(entries_of(values)), sites)
    return values


def _require_totals(totals: Array, samples: list[str]) -> None:
    empty = [samples[i] for i in np.flatnonzero(totals == 0)]
    if empty:
        subject = "1 sample is" if len(empty) == 1 else f"{len(empty)} samples are"
        raise InputError(f"{subject} all zeros, and cannot be normalized. Drop {listed(empty, _MOST_NAMED)}.")


def _row_totals(block: Any, start: int) -> Array:
    return block.sum(axis=1)[:, None]


@dataclass(frozen=True)
class Preparation:
    #: What each sample's values are scaled to add up to; None to leave them.
    total: float | None = None
    log: bool = False

    @classmethod
    def of(cls, values: Any, sites: Team, *, normalize: bool, log: bool) -> "Preparation":
        """The total is the samples' mean one, which keeps the values on the scale of counts."""
        if not normalize:
            return cls(None, log)
        everything = values.sum()
        if np.isnan(everything):
            everything = observed_means(values).sum() * values.shape[0]
        everything, samples = sites.sum([everything, values.shape[0]])
        return cls(float(everything / samples), log)

    def apply(self, values: Any, samples: list[str], means: Array | None = None) -> Any:
        """A sample's missing values are taken to be the share of its total that those features' `means` are."""
        if self.total is None and not self.log:
            return values
        if isinstance(values, RowBlocks):
            return values.then(partial(self._of_block, values, samples))
        least = np.fmin.reduce(entries_of(values), None, initial=0.0)
        if least < 0:
            raise InputError(
                f"normalize and log are for counts or intensities, but the data has values as low as {least:g}."
            )
        values = values.copy()
        entries = entries_of(values)
        if self.total is not None:
            totals = values.sum(axis=1)
            if np.isnan(totals).any():
                if means is None:
                    means = observed_means(values)
                shares = ~np.isnan(values) @ means / means.sum()
                totals = quotient(np.nansum(values, axis=1), shares, otherwise=1.0)
            _require_totals(totals, samples)
            factors = self.total / totals
            if sparse.issparse(values):
                entries *= np.repeat(factors, np.diff(values.indptr))
            else:
                entries *= factors[:, None]
        if self.log:
            np.log1p(entries, out=entries)
        return values

    def _of_block(self, whole: RowBlocks, samples: list[str], block: Any, start: int) -> Any:
        if self.total is not None and not block.sum(axis=1).all():
            _require_totals(whole.stacked(_row_totals, 1, "Looking for empty samples")[:, 0], samples)
        return self.apply(block, samples[start : start + block.shape[0]])

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.total is not None:
            notes.append(f"Each sample was scaled to a total of {self.total:.6g}.")
        if self.log:
            notes.append("Each value x was replaced by ln(1 + x).")
        return notes
