"""Finds the features that have close neighbours, among too many to compare each with all.

A random sketch of the samples keeps every correlation, but for a little noise (Kane and Nelson, "Sparser
Johnson-Lindenstrauss Transforms"). The features are then dealt into random cells, so that correlated ones tend to meet,
and are compared within those alone. A block of k features has k (k - 1) / 2 chances to show in each deal.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array

from ..algebra import column_squares
from ..clock import late
from ..ranking import strongest
from ..significance import chance_correlation

#: The fewest rows that a sketch has.
_FEWEST_ROWS = 96
#: The most.
_MOST_ROWS = 512
#: Very many features get fewer rows, to keep to these entries.
_ENTRIES = 20_000_000
#: Within those bounds, the correlation that is sought is so many standard errors of the sketch's noise.
_STANDARD_ERRORS = 7
#: The rows that each sample is added to. With one, features that have a single value would often seem to be copies.
_COPIES = 2
#: Bounds on the deals.
_DEALS = (2, 16)
#: Within those, the pairs of a block are to meet so many times on average.
_MEETINGS = 8
#: The mean size of a cell.
_CELL = 200
#: The most cells that features are dealt into at once.
_MOST_CELLS = 128


class Effort(NamedTuple):
    """The rows of the sketch, and the number of deals."""

    rows: int = 256
    deals: int = 6
    #: Whether the blocks that are sought would need more than the bounds allow.
    falls_short: bool = False

    @classmethod
    def to_beat(cls, variance: float, count: int) -> "Effort":
        """For blocks of up to `count` features of unit variance, whose component has more than this variance."""
        sizes = np.arange(2, count + 1)
        correlations = (variance - 1) / (sizes - 1)
        is_possible = (correlations < 1) | (sizes == count)
        correlations = np.clip(correlations[is_possible], 0.01, 1.0)
        chances = 0.01 + 0.3 * correlations**3  # of meeting in a deal: a low fit to trials with 20,000 features
        meetings = (sizes * (sizes - 1) / 2)[is_possible] * chances
        rows = (_STANDARD_ERRORS / correlations[-1]) ** 2
        deals = _MEETINGS / meetings.min()
        falls_short = rows > _MOST_ROWS or deals > _DEALS[1]
        return cls(int(np.clip(rows, _FEWEST_ROWS, _MOST_ROWS)), math.ceil(np.clip(deals, *_DEALS)), falls_short)


def mixing(samples: int, features: int, rows: int) -> Any:
    """The sparse matrix, samples x rows, that makes a sketch. Few samples are their own."""
    rows = min(rows, max(_ENTRIES // features, _FEWEST_ROWS))
    if samples <= rows:
        return sparse.eye_array(samples, format="csr")
    rng = np.random.default_rng(0)
    height = rows // _COPIES
    # Permutations fill the rows evenly.
    places = np.column_stack([k * height + rng.permutation(samples) % height for k in range(_COPIES)])
    signs = rng.choice([-1.0, 1.0], places.size) / math.sqrt(_COPIES)
    starts = _COPIES * np.arange(samples + 1)
    return sparse.csr_array((signs, places.ravel().astype(np.int32), starts.astype(np.int32)), shape=(samples, rows))


def _cells(points: Array, members: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Each of the `members` goes to the nearest of a few random ones, whatever its sign."""
    if len(members) <= 3 * _CELL:
        yield members
        return
    own = points if len(members) == len(points) else points[members]
    centres = own[rng.choice(len(own), min(len(own) // _CELL, _MOST_CELLS), replace=False)]
    labels = np.abs(own @ centres.T).argmax(axis=1)
    sizes = np.bincount(labels)
    if sizes.max() > 0.9 * len(members):  # they are copies, which no centres tell apart
        yield from np.array_split(rng.permutation(members), len(members) // _CELL)
        return
    for cell in np.split(members[np.argsort(labels, kind="stable")], np.cumsum(sizes)[:-1]):
        yield from _cells(points, cell, rng)


def linked(sketch: Array, count: int, deals: int, number: int) -> Array:
    """Up to `number` features: those with the one closest neighbour, and those with `count - 1` close ones."""
    rows, n = sketch.shape
    spreads = np.sqrt(column_squares(sketch))
    points = np.divide(sketch.T, np.maximum(spreads, 1e-300)[:, None], out=np.empty((n, rows), np.float32))
    neighbours = np.zeros((n, deals), dtype=int)
    cosines = np.zeros((n, deals))
    rng = np.random.default_rng(0)
    for deal in range(deals):
        if late():
            break
        for cell in _cells(points, np.arange(n), rng):
            if len(cell) < 2:
                continue
            own = points[cell]
            table = np.abs(own @ own.T)
            np.fill_diagonal(table, 0.0)
            closest = table.argmax(axis=1)
            neighbours[cell, deal] = cell[closest]
            cosines[cell, deal] = table[np.arange(len(cell)), closest]
    links = np.maximum(cosines - chance_correlation(_CELL, rows), 0.0) * spreads[neighbours] * spreads[:, None]
    order = np.argsort(neighbours, axis=1)
    links = np.take_along_axis(links, order, axis=1)
    links[:, 1:][np.diff(np.sort(neighbours)) == 0] = 0.0  # a neighbour counts once
    links = np.sort(links, axis=1)[:, ::-1]
    by_many = links[:, : count - 1].sum(axis=1)
    return np.union1d(strongest(links[:, 0], number // 2), strongest(by_many, number // 2))
