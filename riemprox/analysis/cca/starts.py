"""Scores from which to search for a pair."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from riemprox import Array

from ..algebra import row_squares
from ..clock import late
from ..ranking import strongest, strongest_first, truncated, unit

#: Features of each table whose strongest partners are starts.
_STARTS = 12
#: The cheap steps that all starts take.
_SCOUTING_STEPS = 4
#: The starts that then go on, for each ridge.
_FINALISTS = 3
#: Multiply-adds for comparing features across the tables. Beyond it, only some are compared with all.
_COMPARISONS = 2e10
#: Correlations that are formed at one time.
_BLOCK = 2_000_000
#: A feature's correlations are screened in groups of so many, since a maximum is far quicker to find than the top few.
_GROUP = 16


def _narrowed(table: Array) -> Array:
    """A table with the same products of samples, and no more features than samples."""
    if table.shape[1] <= len(table):
        return table
    products = table @ table.T
    products[np.diag_indices(len(table))] += 1e-12 * table.shape[1]  # they are singular
    return np.linalg.cholesky(products)


def _leading(x: Array, y: Array) -> list[Array]:
    """In each table, the scores of the two pairs with all features that have the most covariance."""
    if x.shape[1] < y.shape[1]:
        return _leading(y, x)[::-1]
    x = _narrowed(x)
    y = _narrowed(y)
    cross = x.T @ y
    n = y.shape[1]
    right = linalg.eigh(cross.T @ cross, subset_by_index=(max(n - 2, 0), n - 1), check_finite=False)[1][:, ::-1]
    return [x @ unit((cross @ right).T).T, y @ right]


def _contenders(squares: Array) -> Array:
    """Some of each row's entries, with its largest among them. Those lie in the groups that have the largest maxima."""
    m, n = squares.shape
    groups = n // _GROUP
    if groups <= _STARTS:
        return squares
    grouped = squares[:, : _GROUP * groups].reshape(m, _GROUP, groups)
    best = np.argpartition(grouped.max(axis=1), -_STARTS, axis=1)[:, -_STARTS:]
    return np.hstack([grouped[np.arange(m)[:, None], :, best].reshape(m, -1), squares[:, _GROUP * groups :]])


def _best_sums(squares: Array) -> Array:
    """For each row, the sums of its largest one, two and more entries."""
    depth = min(_STARTS, squares.shape[1])
    best = np.partition(_contenders(squares), -depth, axis=1)[:, -depth:]
    return np.sort(best, axis=1)[:, ::-1].cumsum(axis=1, dtype=float)


def _strengths(own: Array, other: Array, leading: Array) -> Array:
    """`_best_sums` of each feature's squared correlations with the other table. Zero for those not compared."""
    compared = strongest_first(leading @ own)[: max(int(_COMPARISONS / other.size), _STARTS)]
    sums = np.zeros((own.shape[1], min(_STARTS, other.shape[1])))
    # Correlations only rank the starts, so half of the digits will do.
    own = own.astype(np.float32)
    other = other.astype(np.float32)
    for block in np.array_split(compared, min(1 + len(compared) * other.shape[1] // _BLOCK, len(compared))):
        squares = own[:, block].T @ other
        squares *= squares
        sums[block] = _best_sums(squares)
        if late():
            break
    return sums


class Starts:
    """What all counts and ridges share is computed once."""

    def __init__(self, x: Array, y: Array) -> None:
        self._tables = x, y
        self._leading = _leading(x, y)
        if x.shape[1] * y.shape[1] <= _BLOCK:
            squares = np.square(x.T @ y)
            self._sums = [_best_sums(squares), _best_sums(np.ascontiguousarray(squares.T))]
        else:
            self._sums = [
                _strengths(x, y, self._leading[1][:, 0]),
                _strengths(y, x, self._leading[0][:, 0]),
            ]

    def _strongest(self, side: int, partners: int) -> Array:
        """The features of one table that correlate most with so many partners in the other."""
        sums = self._sums[side][:, min(partners, _STARTS) - 1]
        return self._tables[side][:, strongest(sums, _STARTS)].T

    def _scouted(self, counts: Sequence[int]) -> tuple[Array, Array]:
        """Rows of scores in both tables, after a few truncated power steps, which are cheap as they have no metric."""
        x, y = self._tables
        from_x = truncated(self._strongest(0, counts[1]) @ y, counts[1]) @ y.T
        second = np.vstack([self._leading[1].T, self._strongest(1, counts[0]), from_x])
        for _ in range(_SCOUTING_STEPS):
            first = truncated(second @ x, counts[0]) @ x.T
            second = truncated(first @ y, counts[1]) @ y.T
        return first, second

    def best(self, counts: Sequence[int], ridges: Array) -> tuple[list[Array], Array]:
        """Rows of scores in both tables; and for each row, the place in `ridges` of the one that it is for."""
        scouted = self._scouted(counts)
        covariances = np.abs((scouted[0] * scouted[1]).sum(axis=1))
        x_squares, y_squares = map(row_squares, scouted)
        rows = []
        owners = []
        for k, ridge in enumerate(ridges):
            variances = ((1 - ridge) * x_squares + ridge) * ((1 - ridge) * y_squares + ridge)
            values = covariances / np.sqrt(np.maximum(variances, 1e-300))
            # Starts that have met have one value.
            finalists = np.unique(-np.round(values, 8), return_index=True)[1][:_FINALISTS]
            rows += [*finalists, -1]
            owners += [k] * (len(finalists) + 1)
        scores = [np.vstack([own, leading[:, 0]])[rows] for own, leading in zip(scouted, self._leading, strict=True)]
        return scores, np.array(owners)
