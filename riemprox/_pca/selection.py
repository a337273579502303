"""Loadings with a given number of nonzeros: select the features, then refit on them.

One alpha cannot be relied on to reach a count, because supports collapse suddenly as it grows. So the
supports are searched for directly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, norm
from .._linalg.matrix import Matrix
from .._linalg.ranking import largest, outside, ranks, span_of
from .._problem.result import Result
from ..costs import Variance
from .clock import late
from .component import NEGLIGIBLE
from .components import JointSearch
from .covariance import COMPARISONS, Covariance
from .starts import prominence, scaled_axes
from .variance import adjusted_variance

#: Solves for this many unpenalized components of some data.
Refit = Callable[[Matrix, int], Result]

_MOST_STEPS = 100
#: Data with more cells than this is searched on a pool of features, whose covariance is formed once.
_LARGE, _POOL, _LARGEST_POOL = 50_000_000, 1200, 4000
#: Times that the pool is renewed, if features outside it pull harder than those in use.
_RENEWALS = 2
#: Sparse columns with no more cells than this are refitted as dense ones, which is quicker.
_LARGEST_DENSE = 2_000_000


@dataclass
class Selection:
    loadings: Array
    #: For each component, the alpha that would just keep out the features that were left out.
    thresholds: Array
    steps: int
    refits: list[Result]


def _pooled_search(
    covariance: Covariance, counts: list[int], axes: Array, size: int, as_listed: bool
) -> tuple[Array, int]:
    """Search among `size` features, and look at the rest only between searches."""
    # Half by variance, and half by the principal axes alone, which is all that tells scaled features apart.
    keys = ranks(prominence(covariance, axes))
    keys[largest(ranks((axes * axes).sum(axis=1)), size // 2)] = keys.max()
    loadings, steps = np.zeros((covariance.size, len(counts))), 0
    for renewal in range(_RENEWALS + 1):
        pool = largest(keys, size)
        search = JointSearch(
            Covariance(covariance.data.columns(pool), formed=True), counts, axes[pool], as_listed=as_listed
        )
        loadings[pool] = search.run(loadings[pool] if renewal else None)
        pulls, steps = covariance.times(loadings.T), steps + search.steps
        if late() or all(
            np.isin(largest(ranks(pull), count), pool).all() for pull, count in zip(pulls, counts, strict=True)
        ):
            break
        keys[largest(ranks(pulls), size // (2 * len(counts)))] = keys.max() + 1
        keys[loadings.any(axis=1)] = keys.max() + 1
    return loadings, steps


def _refit(data: Matrix, loadings: Array, others: Array, scores: Array, solve: Refit) -> Result:
    """Replace `loadings` by the best ones with the same support, on the variance that `scores` leave."""
    rows = np.flatnonzero(loadings)
    part, span = data.columns(rows), span_of(others[rows])

    def forward(x: Array) -> Array:
        return outside(scores, part.times(outside(span, x)))

    def adjoint(y: Array) -> Array:
        return outside(span, part.transposed_times(outside(scores, y)))

    if norm(forward(loadings[rows])) ** 2 <= NEGLIGIBLE * (loadings[rows] ** 2 @ part.column_squares):
        return solve(Matrix(np.zeros((1, len(rows)))), 1)  # what is left is rounding, which has no best fit
    if part.dense or math.prod(part.shape) <= _LARGEST_DENSE:
        left = Matrix(outside(scores, outside(span, part.toarray().T).T))
    else:
        left = Matrix(LinearOperator(part.shape, forward, adjoint, forward, float, adjoint))
    result = solve(left, 1)
    refitted = outside(span, result.x[:, 0])
    loadings[rows] = refitted / norm(refitted)
    return result


def search_entries(
    data: Matrix, counts: list[int], *, as_listed: bool = False, comparisons: float = COMPARISONS
) -> tuple[Array, int]:
    """Loadings in the order of the counts, before their refit; and the steps that the search took."""
    (m, n), pool = data.shape, max(_POOL, 3 * sum(counts))
    pooled = m * n > _LARGE and pool < min(n, _LARGEST_POOL)
    covariance = Covariance(data, formed=False if pooled else None, comparisons=comparisons)
    axes = scaled_axes(covariance, min(len(counts) + 2, n))
    if pooled:
        return _pooled_search(covariance, counts, axes, pool, as_listed)
    search = JointSearch(covariance, counts, axes, as_listed=as_listed)
    return search.run(), search.steps


def select_entries(
    data: Matrix, counts: list[int], solve: Refit, *, as_listed: bool = False, comparisons: float = COMPARISONS
) -> Selection:
    """Components with their own features, in the order of the counts."""
    m, p = data.shape[0], len(counts)
    loadings, steps = search_entries(data, counts, as_listed=as_listed, comparisons=comparisons)
    used = np.flatnonzero(loadings.any(axis=1))
    part, kept = data.columns(used), loadings[used]
    images = part.times(kept)
    order = adjusted_variance(images.T @ images, largest_first=not as_listed)[0]
    scores, deviations, refits = np.zeros((m, p)), np.zeros(p), []
    for j in order:
        refits.append(_refit(part, kept[:, j], np.delete(kept, j, axis=1), scores, solve))
        image = outside(scores, part.times(kept[:, j]))
        if norm(image) ** 2 > NEGLIGIBLE * (kept[:, j] ** 2 @ part.column_squares):
            scores[:, j], deviations[j] = outside(scores, image / norm(image)), norm(image)
    loadings[used] = kept
    pulls = np.where(loadings == 0, np.abs(data.transposed_times(scores)), 0.0)
    return Selection(loadings, 2 * deviations * pulls.max(axis=0), steps, refits)


def select_rows(data: Matrix, components: int, count: int, solve: Refit) -> Selection:
    """Components that share `count` features: alternate between their PCA and the features it explains best."""
    images = data.times(Variance(data).minimizers(components)[0])
    rows, steps = np.arange(0), 0
    while steps < _MOST_STEPS:
        explained = (data.transposed_times(span_of(images)) ** 2).sum(axis=1)
        previous, rows, steps = rows, largest(ranks(explained), count), steps + 1
        if np.array_equal(previous, rows) or late():
            break
        part = data.columns(rows)
        images = part.times(Variance(part).minimizers(components)[0])
    result = solve(data.columns(rows), components)
    loadings = np.zeros((data.shape[1], components))
    loadings[rows] = result.x
    pulls = np.linalg.norm(data.transposed_times(data.times(loadings), 2.0), axis=1)
    return Selection(loadings, np.full(components, np.delete(pulls, rows).max(initial=0.0)), steps, [result])
