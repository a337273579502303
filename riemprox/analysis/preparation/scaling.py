"""Centring and scaling, over all sites together. Sparse data is centred implicitly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError, Team
from riemprox.costs import Matrix

from ..algebra import quotient

#: A feature whose standard deviation is below this share of its mean differs only in its last bit or two.
_ROUNDING = 1e-15
#: The same share, for values that were stored as float32.
_SINGLE_ROUNDING = 2e-7
#: Stored entries that are taken together, so that their temporaries stay in cache.
_CACHED = 50_000
#: Of a wide dense table at least so many rows are, since each set of rows also costs a pass over the sums.
_FEWEST_ROWS = 32
#: With no more than this share stored, a column's mean is within three standard deviations of zero.
_MOSTLY_STORED = 0.9


@dataclass(frozen=True)
class Moments:
    #: Their number, or the sum of their weights.
    samples: float
    mean: Array
    #: Each feature's sum of squared deviations; exactly zero for a constant one.
    squares: Array

    @classmethod
    def of(cls, values: Any, sites: Team, *, single: bool = False, weights: Array | None = None) -> "Moments":
        """`single` says that the values were stored as float32, whose rounding is then no variation."""
        if weights is None:
            totals = sites.sum(np.append(values.sum(axis=0), values.shape[0]))
            samples = int(totals[-1])
        else:
            totals = sites.sum(np.append(weights @ values, weights.sum()))
            samples = totals[-1]
        rough = totals[:-1] / samples
        with np.errstate(over="ignore", invalid="ignore"):
            # The second pass also corrects the mean, so that rounding does not make a constant vary.
            drift, squares = sites.sum(_deviations(values, rough, weights))
            mean = rough + drift / samples
            squares = squares - drift**2 / samples
        if not np.isfinite(squares).all():
            raise InputError("The data's values are too large to square. Rescale them.")
        return cls(samples, mean, squares).without_rounding(single)

    def without_rounding(self, single: bool) -> "Moments":
        least = self.samples * ((_SINGLE_ROUNDING if single else _ROUNDING) * self.mean) ** 2
        return Moments(self.samples, self.mean, np.where(self.squares > least, self.squares, 0.0))

    def __add__(self, other: "Moments") -> "Moments":
        """Those of both sets of samples, by Chan, Golub and LeVeque's update."""
        samples = self.samples + other.samples
        share = other.samples / samples
        shift = other.mean - self.mean
        squares = self.squares + other.squares + self.samples * share * shift**2
        return Moments(samples, self.mean + share * shift, squares)

    @property
    def constant(self) -> Array:
        return self.squares == 0

    def unit_factors(self) -> Array:
        """What gives each centred feature unit norm, and a constant one norm zero."""
        return quotient(1.0, np.sqrt(self.squares))


def _deviations(values: Any, centre: Array, weights: Array | None) -> tuple[Array, Array]:
    """The sums of each column's deviations from `centre`, and of their squares."""
    if sparse.issparse(values):
        return _sparse_deviations(values, centre, weights)
    m, n = values.shape
    sums, squares = np.zeros((2, n))
    height = max(_CACHED // max(n, 1), _FEWEST_ROWS)
    for start in range(0, m, height):
        weighted = offsets = values[start : start + height] - centre
        if weights is not None:
            weighted = offsets * weights[start : start + height, None]
        sums += weighted.sum(axis=0)
        squares += np.einsum("ij,ij->j", weighted, offsets)
    return sums, squares


def _sparse_deviations(values: Any, centre: Array, weights: Array | None) -> tuple[Array, Array]:
    m, n = values.shape
    if weights is not None:
        of_entries = np.repeat(weights, np.diff(values.indptr))
    stored, sums, squares = np.zeros((3, n))
    length = max(_CACHED, 4 * n)
    for start in range(0, values.nnz, length):
        part = slice(start, start + length)
        columns = values.indices[part].astype(np.intp)
        weighted = offsets = values.data[part] - centre[columns]
        own = None
        if weights is not None:
            own = of_entries[part]
            weighted = offsets * own
        stored += np.bincount(columns, own, n)
        sums += np.bincount(columns, weighted, n)
        squares += np.bincount(columns, weighted * offsets, n)
    unstored = m - stored
    if weights is not None:
        is_full = np.bincount(values.indices, minlength=n) == m  # the difference would leave rounding there
        unstored = np.where(is_full, 0.0, weights.sum() - stored)
    return sums - unstored * centre, squares + unstored * centre**2


def centred(values: Any, mean: Array, factors: Array) -> Matrix:
    """`(values - mean) * factors`, for a dense array or a CSR matrix."""
    if sparse.issparse(values):
        # Implicit centring cancels where the mean is large. Such a column is mostly stored anyway, so it is filled.
        m, n = values.shape
        stored = np.zeros(n, dtype=int)
        np.add.at(stored, values.indices, 1)  # bincount would first copy the indices
        is_full = stored > _MOSTLY_STORED * m
        full = np.flatnonzero(is_full)
        if full.size:
            index = values.indices.dtype if m * full.size < 2**31 else np.int64  # wider ones would widen all
            places = np.tile(full.astype(index), m), np.arange(m + 1, dtype=index) * full.size
            values = values - sparse.csr_array((np.tile(mean[full], m), *places), values.shape)
            mean = np.where(is_full, 0.0, mean)
        entries = factors[values.indices]
        entries *= values.data
        return Matrix(sparse.csr_array((entries, values.indices, values.indptr), values.shape), mean * factors)
    scaled = np.subtract(values, mean, order="C")
    scaled *= factors
    return Matrix(scaled)
