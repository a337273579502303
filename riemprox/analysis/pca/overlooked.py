"""A second look at a large table, for small blocks of features that stand out neither by variance nor in its axes."""

import numpy as np

from riemprox import Array
from riemprox.costs import Matrix

from ..ranking import largest, outside, ranks, span_of, truncated
from .component import FAIR_SHARE
from .components import MOST_FOR_NEIGHBOURS
from .covariance import Covariance, OfTable
from .links import Effort, linked
from .starts import Neighbourhoods
from .variance import adjusted_variance, explained_by

#: The features whose neighbourhoods are made in the sketch.
_SEEDS = 200
#: Beyond one for each component, so many neighbourhoods take so many truncated power steps there.
_STARTS, _STEPS = 24, 2
#: Those that then seem to have this share of the variance to beat are measured in the table itself.
_PROMISING = 0.8


def overlooked(covariance: Covariance, pool: Array, loadings: Array, pulls: Array, counts: list[int]) -> Array:
    """The features of blocks that reach beyond the `pool`, and would clearly beat the weakest component found in it.

    `pulls` is `loadings' C`.
    """
    order, variances = adjusted_variance(pulls @ loadings, largest_first=True)
    short = [place for place, j in enumerate(order) if 1 < counts[j] <= MOST_FOR_NEIGHBOURS]
    if not short:
        return np.arange(0)
    weakest, least = order[short[-1]], variances[short[-1]] / FAIR_SHARE
    # A block's variance is at most the sum of its features'. Its weak end is found later, by its pull.
    is_strong = 2 * counts[weakest] * covariance.diagonal > least
    if is_strong.sum() == is_strong[pool].sum():
        return np.arange(0)
    stronger = order[: short[-1]]
    index = np.flatnonzero(is_strong | loadings.any(axis=1))
    largest_left = np.sort(np.delete(covariance.diagonal, pool))[-counts[weakest] :]
    effort = Effort.to_beat(least / largest_left.mean(), counts[weakest])
    sketch = covariance.sketch(index, effort.rows)
    if stronger:
        sketch = outside(span_of(sketch @ loadings[index][:, stronger]), sketch)
    seeds = linked(sketch, counts[weakest], effort.deals, _SEEDS)
    supports = [index[rows] for rows in _promising(sketch, seeds, counts[weakest], len(counts) + _STARTS, least)]
    # What is much the same as the weakest component is found by its pull.
    supports = [
        rows
        for rows in supports
        if not np.isin(rows, pool).all() and 2 * np.count_nonzero(loadings[rows, weakest]) <= len(rows)
    ]
    if not supports:
        return np.arange(0)
    members = np.unique(supports)
    explained = explained_by(loadings[:, stronger], pulls[stronger], covariance.diagonal)[members]
    block, places = covariance.block(members) - explained @ explained.T, np.searchsorted(members, supports)
    measured = np.linalg.eigvalsh(block[places[:, :, None], places[:, None, :]])[:, -1]
    best = largest(ranks(measured), len(counts))
    return np.unique(members[places[best[measured[best] > least]]])


def _promising(sketch: Array, seeds: Array, count: int, number: int, least: float) -> list[Array]:
    """Supports of the sketch's best components, no two of which are much the same."""
    rough = OfTable(Matrix(sketch))
    starts = Neighbourhoods(rough, count, seeds).best(np.zeros((rough.size, 0)), number)
    for _ in range(_STEPS):
        starts = truncated(rough.times(starts), count)
    variances = np.square(starts @ sketch.T).sum(axis=1)
    supports, is_taken = list[Array](), np.zeros(rough.size, dtype=bool)
    for i in np.argsort(-variances):
        if variances[i] > _PROMISING * least and len(supports) < number and starts[i] ** 2 @ is_taken < 0.5:
            supports.append(largest(ranks(starts[i]), count))
            is_taken[supports[-1]] = True
    return supports
