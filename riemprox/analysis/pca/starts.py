"""Where the search for a component begins: features with their closest neighbours, and principal axes.

These follow from the covariance alone, so the order of features and samples does not matter. Only where there are too
many features to compare them all does a random sketch add some.
"""

import numpy as np

from riemprox import Array
from riemprox.costs import Matrix
from riemprox.toolkit import EPSILON, is_small, principal_axes

from ..algebra import row_squares, span_of
from ..clock import late
from ..ranking import ranks, strongest, strongest_first, unit
from .covariance import SMALL, Covariance, comparable
from .links import Effort, linked

#: Features whose neighbourhoods are kept, by each of two cheap scores.
_SHORTLIST = 250
#: Where not all features can be compared, a sketch finds the small blocks. The prominent get this share of the budget.
_PROMINENT = 0.25
#: Passes of block power iteration over large data. Axes that need more are too close to noise to be good starts.
_POWER_PASSES = 4
#: A rotation only gives a start, so a few steps will do.
_VARIMAX_STEPS = 30


class Neighbourhoods:
    """For some features, the unit vector on the `count` features that covary most with each."""

    def __init__(self, covariance: Covariance, count: int, seeds: Array) -> None:
        self.size = covariance.size
        self.seeds = seeds
        blocks = []
        for part in _blocks(seeds, self.size):
            rows = covariance.rows(part)
            indices = strongest(rows, count)
            kept = np.take_along_axis(rows, indices, axis=1)
            # A lower bound on the vector's variance: that which the seed's own scores explain.
            variances = row_squares(kept) / np.maximum(covariance.diagonal[part], 1e-300)
            blocks.append((indices, unit(kept), variances))
            if late():
                break
        self._indices, self._values, self._variances = map(np.concatenate, zip(*blocks, strict=True))

    def members(self, number: int) -> Array:
        """The features of the best few."""
        return np.unique(self._indices[strongest(self._variances, number)])

    def best(self, explained: Array, number: int) -> Array:
        """As rows: the best ones once `explained explained'` is taken off, and as many again that lie apart."""
        left = self._variances - row_squares(np.einsum("sk,skj->sj", self._values, explained[self._indices]))
        order = strongest_first(left - 2 * min(left.min(), 0.0))
        chosen = list(order[: number // 2])
        covered = np.zeros(self.size, dtype=bool)
        covered[self._indices[chosen]] = True
        for position in order[number // 2 :]:
            if len(chosen) < number and (len(order) <= number or not covered[self.seeds[position]]):
                chosen.append(position)
                covered[self._indices[position]] = True
        starts = np.zeros((len(chosen), self.size))
        np.put_along_axis(starts, self._indices[chosen], self._values[chosen], axis=1)
        return starts


def _blocks(index: Array, width: int, entries: int = SMALL // 2) -> list[Array]:
    height = max(entries // width, 8)
    return [index[start : start + height] for start in range(0, len(index), height)]


def _compared(covariance: Covariance, count: int, axes: Array) -> Array:
    """The features that are compared with all others."""
    n = covariance.size
    affordable = comparable((covariance.samples, n), covariance.comparisons)
    if affordable >= n - 1 or late():
        return np.arange(n)
    effort = Effort()
    close = linked(covariance.sketch(np.arange(n), effort.rows), count, effort.deals, _SHORTLIST)
    return np.union1d(close, strongest(_prominence(covariance, axes), int(_PROMINENT * affordable) + 1))


def shortlist(covariance: Covariance, count: int, axes: Array) -> Array:
    """The features with the one closest neighbour, and those with many close ones."""
    n = covariance.size
    if n <= 2 * _SHORTLIST:
        return np.arange(n)
    compared = _compared(covariance, count, axes)
    top = covariance.diagonal.max()
    closest, many = np.zeros((2, n))
    single = covariance.in_single_precision()
    for seeds in _blocks(compared, n, SMALL // 2 if single is None else 8 * SMALL):
        if late():
            break
        rows = covariance.rows(seeds) / top if single is None else single[:, seeds].T @ single
        rows[np.arange(len(seeds)), seeds] = 0.0
        rows *= rows
        closest[seeds] = rows.max(axis=1)
        many[seeds] = np.einsum("ij,ij->i", rows, rows)
    diagonal = covariance.diagonal / top
    by_closest = diagonal + closest / np.maximum(diagonal, 1e-30)
    by_many = diagonal**2 + many / np.maximum(diagonal**2, 1e-60)
    return np.union1d(strongest(by_closest, _SHORTLIST), strongest(by_many, _SHORTLIST))


def _prominence(covariance: Covariance, axes: Array) -> Array:
    """Each feature's variance, with the part that the principal axes explain counted twice."""
    return covariance.diagonal + row_squares(axes)


def pool_keys(covariance: Covariance, axes: Array, size: int) -> Array:
    """The features' claims to a pool of this size, as ranks.

    Half of it goes by variance, and half by the principal axes alone, which is all that tells scaled features apart.
    """
    keys = ranks(_prominence(covariance, axes))
    keys[strongest(row_squares(axes), size // 2)] = keys.max()
    return keys


def scaled_axes(data: Matrix, covariance: Covariance, count: int) -> Array:
    """The leading principal axes, each times its standard deviation. On large data, an approximation."""
    if not is_small(min(data.shape), count, dense=min(data.shape) < 1000):
        return rough_axes(covariance, count)
    values, vectors = principal_axes(data, count)
    return vectors * np.sqrt(values)


def rough_axes(covariance: Covariance, count: int) -> Array:
    """By a few steps of block power iteration. `C B (B'CB)^-1/2` is a factor of C's Nystrom approximation on B."""
    largest_variance = covariance.diagonal.max()
    pull = covariance.times(np.sqrt(covariance.diagonal / largest_variance)[None])[0] / largest_variance
    width = min(count + 1, covariance.size)
    factor = np.zeros((covariance.size, width + 1))
    factor[strongest(pull, width), np.arange(width)] = 1.0
    factor[:, -1] = pull
    for _ in range(_POWER_PASSES):
        basis = span_of(factor)
        pulls = covariance.times(basis.T)
        # Beyond the rank, a direction's variance is rounding, and may be negative.
        rounding = EPSILON * (np.sqrt(covariance.diagonal) @ np.abs(basis)) ** 2
        sizes = np.sqrt(np.maximum(np.einsum("ij,ji->i", pulls, basis), rounding + 1e-300))
        values, vectors = np.linalg.eigh(pulls @ basis / sizes / sizes[:, None])
        kept = values > len(values) * EPSILON * values[-1]
        factor = (pulls.T / sizes) @ (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]
        left, values, _ = np.linalg.svd(factor, full_matrices=False)
        factor = left * values
        if late():
            break
    return np.pad(factor, ((0, 0), (0, count)))[:, :count]


def varimax(axes: Array) -> Array:
    """The rotation of some axes that gathers each on few features, by Kaiser's criterion."""
    axes = axes / (np.abs(axes).max() or 1.0)
    rotated = axes
    for _ in range(_VARIMAX_STEPS):
        squares = rotated * rotated
        left, _, right = np.linalg.svd(axes.T @ (rotated * (squares - squares.mean(axis=0))))
        previous = rotated
        rotated = axes @ (left @ right)
        if np.abs(rotated - previous).max() < 1e-2:
            break
    return rotated
