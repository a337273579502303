"""Limits wild cells and wild samples, by medians and median absolute deviations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array
from riemprox.io._arrays import dense

#: Values are kept within so many standard deviations of their median. Normal data has 0.3% beyond that.
REACH = 3.0
#: The standard deviation of normal data, over its median absolute deviation.
_NORMAL = 1.4826
#: Cells that are held as a dense block at one time.
_BLOCK = 4_000_000
#: Sums of weights within this share of each other are equal.
_TIED = 1e-12


def _medians(values: Array, weights: Array | None) -> Array:
    """Those of each column's values that are not NaN; zero where there are none. A weight counts as so many copies."""
    if weights is None:
        ordered = np.sort(values, axis=0)
        counts = (~np.isnan(values)).sum(axis=0)
        middle = np.array([(counts - 1) // 2, counts // 2])
    else:
        order = np.argsort(values, axis=0)
        ordered = np.take_along_axis(values, order, axis=0)
        below = np.cumsum(weights[order] * ~np.isnan(ordered), axis=0)
        half = below[-1] / 2
        middle = np.array([(below >= half * (1 - _TIED)).argmax(axis=0), (below > half * (1 + _TIED)).argmax(axis=0)])
    return np.nan_to_num(np.take_along_axis(ordered, middle, axis=0).mean(axis=0))


def centres_and_spreads(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Ties at the median are left out of the spread. Otherwise counts that are mostly zero would have none."""
    centres = _medians(values, weights)
    deviations = np.abs(values - centres)
    return centres, _NORMAL * _medians(np.where(deviations > 0, deviations, np.nan), weights)


def _blocks(values: Any) -> Iterator[tuple[slice, Array]]:
    if sparse.issparse(values):
        values = values.tocsc()
    width = max(_BLOCK // values.shape[0], 1)
    for start in range(0, values.shape[1], width):
        columns = slice(start, start + width)
        yield columns, dense(values[:, columns])


class Limited(NamedTuple):
    values: Any
    #: How many cells and samples were limited.
    cells: int
    samples: int

    @property
    def note(self) -> str:
        share = self.cells / math.prod(self.values.shape)
        return f"Limited as outliers: {self.cells} cell(s), which is {share:.2%} of all, and {self.samples} sample(s)."


@dataclass(frozen=True)
class Limits:
    """Each cell is clipped to its feature's range. A sample that is then still far from the centre is drawn in."""

    centres: Array
    spreads: Array
    #: The largest root mean square of a sample's standardized cells.
    radius: Array

    @classmethod
    def of(cls, values: Any, weights: Array | None) -> "Limits":
        centres, spreads = np.hstack([centres_and_spreads(block, weights) for _, block in _blocks(values)])
        radii = cls(centres, spreads, np.array(np.inf))._radii(values)
        typical, spread = centres_and_spreads(radii[:, None], weights)
        return cls(centres, spreads, typical + REACH * spread)

    def _offsets(self, values: Any) -> Iterator[tuple[slice, Array, Array]]:
        """Blocks of the cells' distances from their centres: as they are, and clipped."""
        for columns, block in _blocks(values):
            offsets = block - self.centres[columns]
            reach = REACH * self.spreads[columns]
            yield columns, offsets, np.clip(offsets, -reach, reach)

    def _radii(self, values: Any) -> Array:
        squares, counts = np.zeros((2, values.shape[0]))
        for columns, _, clipped in self._offsets(values):
            squares += np.nansum((clipped / np.where(self.spreads > 0, self.spreads, 1.0)[columns]) ** 2, axis=1)
            counts += (~np.isnan(clipped)).sum(axis=1)
        return np.sqrt(squares / np.maximum(counts, 1))

    def applied(self, values: Any) -> Limited:
        radii = self._radii(values)
        blocks = []
        cells = 0
        shares = np.divide(self.radius, radii, out=np.ones_like(radii), where=radii > self.radius)
        for columns, offsets, clipped in self._offsets(values):
            block = self.centres[columns] + clipped * shares[:, None]
            blocks.append(sparse.csr_array(block) if sparse.issparse(values) else block)
            cells += int(np.count_nonzero(np.abs(clipped) < np.abs(offsets)))
        whole = sparse.hstack(blocks, format="csr") if sparse.issparse(values) else np.hstack(blocks)
        return Limited(whole, cells, int(np.count_nonzero(shares < 1)))
