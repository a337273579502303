"""A second look at a large table, for small blocks of features that stand out neither by variance nor in its axes."""

import numpy as np

from riemprox import Array
from riemprox.costs import Matrix

from ..algebra import outside, row_squares, span_of, submatrices
from ..ranking import strongest, truncated
from .component import FAIR_SHARE
from .components import MOST_FOR_NEIGHBOURS
from .covariance import Covariance, OfTable
from .links import Effort, linked
from .starts import Neighbourhoods
from .variance import adjusted_variance, explained_by

#: The features whose neighbourhoods are made in the sketch.
_SEEDS = 200
#: Beyond one for each component, so many neighbourhoods are tried there.
_STARTS = 24
#: Each takes so many truncated power steps.
_STEPS = 2
#: Those that then seem to have this share of the variance to beat are measured in the table itself.
_PROMISING = 0.8
#: The sketch may be the largest thing in memory, so it is changed in so many parts, and not copied.
_PARTS = 16


def overlooked(
    covariance: Covariance, pool: Array, loadings: Array, pulls: Array, counts: list[int], *, wary: bool = False
) -> Array:
    """The features of blocks that reach beyond the `pool`, and would clearly beat the weakest component found in it.

    `pulls` is `loadings' C`. To the `wary` any gain counts, and so do features that a sketch is too coarse to judge.
    """
    order, variances = adjusted_variance(pulls @ loadings, largest_first=True)
    short = [place for place, j in enumerate(order) if 1 < counts[j] <= MOST_FOR_NEIGHBOURS]
    if not short:
        return np.arange(0)
    weakest = order[short[-1]]
    stronger = order[: short[-1]]
    least = variances[short[-1]] / (1.0 if wary else FAIR_SHARE)
    count = counts[weakest]
    # A block's variance is at most the sum of its features'. Its weak end is found later, by its pull.
    is_strong = 2 * count * covariance.diagonal > least
    if is_strong.sum() == is_strong[pool].sum():
        return np.arange(0)
    index = np.flatnonzero(is_strong | loadings.any(axis=1))
    largest_left = np.sort(np.delete(covariance.diagonal, pool))[-count:]
    effort = Effort.to_beat(least / largest_left.mean(), count)
    if wary and effort.falls_short:
        return index
    sketch = covariance.sketch(index, effort.rows)
    if stronger:
        taken = span_of(sketch @ loadings[index][:, stronger])
        for part in np.array_split(sketch, _PARTS, axis=1):
            part[:] = outside(taken, part)
    seeds = linked(sketch, count, effort.deals, _SEEDS)
    supports = []
    for places in _promising(sketch, seeds, count, len(counts) + _STARTS, least):
        rows = index[places]
        # What is much the same as the weakest component is found by its pull.
        if not np.isin(rows, pool).all() and 2 * np.count_nonzero(loadings[rows, weakest]) <= len(rows):
            supports.append(rows)
    if not supports:
        return np.arange(0)
    members = np.unique(supports)
    explained = explained_by(loadings[:, stronger], pulls[stronger], covariance.diagonal)[members]
    block = covariance.block(members) - explained @ explained.T
    places = np.searchsorted(members, supports)
    measured = np.linalg.eigvalsh(submatrices(block, places))[:, -1]
    best = strongest(measured, len(counts))
    return np.unique(members[places[best[measured[best] > least]]])


def _promising(sketch: Array, seeds: Array, count: int, number: int, least: float) -> list[Array]:
    """Supports of the sketch's best components, no two of which are much the same."""
    rough = OfTable(Matrix(sketch))
    starts = Neighbourhoods(rough, count, seeds).best(np.zeros((rough.size, 0)), number)
    for _ in range(_STEPS):
        starts = truncated(rough.times(starts), count)
    variances = row_squares(starts @ sketch.T)
    supports: list[Array] = []
    is_taken = np.zeros(rough.size, dtype=bool)
    for i in np.argsort(-variances):
        if variances[i] > _PROMISING * least and len(supports) < number and starts[i] ** 2 @ is_taken < 0.5:
            supports.append(strongest(starts[i], count))
            is_taken[supports[-1]] = True
    return supports
