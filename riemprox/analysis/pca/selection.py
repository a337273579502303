"""Loadings with a given number of nonzeros: select the features, then refit on them.

One alpha cannot be relied on to reach a count, because supports collapse suddenly as it grows. So the
supports are searched for directly. A feature's "pull" is its covariance with a component's scores.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from riemprox import Array, Result
from riemprox.costs import Matrix, Variance
from riemprox.toolkit import norm

from ..algebra import in_use, outside, row_squares, scattered, span_of
from ..clock import late
from ..ranking import strongest
from .component import MOST_SWAPPED
from .components import JointSearch
from .covariance import COMPARISONS, OfTable, covariance_of, room_for
from .orthogonality import constraints
from .pool import WORTH_RENEWING, Searched, is_large, pool_size, pooled_search
from .starts import rough_axes, scaled_axes
from .variance import NEGLIGIBLE, adjusted_variance

#: Solves for this many unpenalized components of some data.
Refit = Callable[[Matrix, int], Result]

#: Those that the search for shared features may take.
_MOST_STEPS = 100
#: Multiply-adds for comparing features, where that only gives a second start.
_FEW_COMPARISONS = 1e9
#: Sparse columns with no more cells than this are refitted as dense ones, which is quicker.
_LARGEST_DENSE = 2_000_000


class Selection(NamedTuple):
    loadings: Array
    #: For each component, the alpha that would just keep out the features that were left out.
    thresholds: Array
    steps: int
    refits: list[Result]
    #: That of the components' scores, where it came at no cost.
    covariance: Array | None = None


def _refit(data: Matrix, loadings: Array, others: Array, scores: Array, solve: Refit) -> Result:
    """Replace `loadings` by the best ones with the same support, on the variance that `scores` leave."""
    rows = np.flatnonzero(loadings)
    part = data.columns(rows)
    span = constraints(others[rows])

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
    best = outside(span, result.x[:, 0])
    loadings[rows] = best / norm(best)
    return result


def _pooled(data: Matrix, counts: list[int], *, as_listed: bool = False) -> Searched | None:
    size = pool_size(data.shape, counts, room_for(data))
    if size is None:
        return None
    return pooled_search(OfTable(data), counts, size, as_listed=as_listed, on_trial=not is_large(data.shape))


def searched(data: Matrix, counts: list[int], *, as_listed: bool = False, comparisons: float = COMPARISONS) -> Searched:
    """Components with their own features."""
    found = _pooled(data, counts, as_listed=as_listed)
    if found:
        return found
    covariance = covariance_of(data, comparisons)
    axes = scaled_axes(data, covariance, min(len(counts) + 2, data.shape[1]))
    search = JointSearch(covariance, counts, axes, as_listed=as_listed)
    loadings = search.run()
    return Searched(covariance, loadings, search.steps, data.columns(in_use(loadings)))


def refitted(found: Searched, solve: Refit, *, as_listed: bool) -> Selection:
    """With the best loadings on the features that were found."""
    covariance, loadings, steps, part = found
    used = in_use(loadings)
    kept = loadings[used]
    images = part.times(kept)
    refits: list[Result] = []
    # What the earlier components leave of each one's scores, with unit length; and the weights that give that.
    scores = np.zeros_like(images)
    weights = np.zeros_like(kept)
    for j in adjusted_variance(images.T @ images, largest_first=not as_listed)[0]:
        # Out of time, the search's own loadings will do. The first refit is still needed for the solver's result.
        if not (refits and late()):
            refits.append(_refit(part, kept[:, j], np.delete(kept, j, axis=1), scores, solve))
            images[:, j] = part.times(kept[:, j])
        image = outside(scores, images[:, j])
        if norm(image) ** 2 > NEGLIGIBLE * (kept[:, j] ** 2 @ part.column_squares):
            weights[:, j] = (kept[:, j] - weights @ (scores.T @ images[:, j])) / norm(image)
            scores[:, j] = outside(scores, image / norm(image))
    loadings[used] = kept
    directions = scattered(weights * np.einsum("ij,ij->j", scores, images), used, len(loadings))
    pulls = np.where(loadings == 0, np.abs(covariance.times(directions.T).T), 0.0)
    return Selection(loadings, 2 * pulls.max(axis=0), steps, refits, images.T @ images)


def _alternated(data: Matrix, start: Array, count: int) -> tuple[float, Array, int]:
    """Alternates between the PCA of `count` features, and the features that it explains best.

    Returns their variance, the features and the steps.
    """
    images = data.times(start)
    rows = np.arange(0)
    steps = 0
    while steps < _MOST_STEPS:
        explained = row_squares(data.transposed_times(span_of(images)))
        previous = rows
        rows = strongest(explained, count)
        steps += 1
        if np.array_equal(previous, rows):
            break
        part = data.columns(rows)
        images = part.times(Variance(part).minimizers(start.shape[1])[0])
        if late():
            break
    return norm(images) ** 2, rows, steps


def _blocks_of_features(data: Matrix, counts: list[int]) -> Array:
    """Components with features of their own, by a short search."""
    found = _pooled(data, counts) if is_large(data.shape) else None
    if found:
        return found.loadings
    covariance = covariance_of(data, _FEW_COMPARISONS)
    return JointSearch(covariance, counts, rough_axes(covariance, min(len(counts) + 2, data.shape[1]))).greedy


def select_rows(data: Matrix, components: int, count: int, solve: Refit) -> Selection:
    """Components that share `count` features. The search starts from the principal axes, and from small blocks."""
    variance, rows, steps = _alternated(data, Variance(data).minimizers(components)[0], count)
    if count < data.shape[1] and count // components <= MOST_SWAPPED and not late():
        start = _blocks_of_features(data, [count // components] * components)
        other, other_rows, more = _alternated(data, start, count)
        steps += more
        if other > (1 + WORTH_RENEWING) * variance:
            rows = other_rows
    result = solve(data.columns(rows), components)
    loadings = scattered(result.x, rows, data.shape[1])
    pulls = np.linalg.norm(data.transposed_times(data.times(loadings), 2.0), axis=1)
    return Selection(loadings, np.full(components, np.delete(pulls, rows).max(initial=0.0)), steps, [result])
