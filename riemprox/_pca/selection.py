"""Loadings with a given number of nonzeros: select the features, then refit on them.

One alpha cannot be relied on to reach a count, because supports collapse suddenly as it grows. So each
component has its own threshold, reset at each step of a power iteration.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, norm
from .._linalg.matrix import Matrix
from .._problem.result import Result
from ..costs import Variance

#: Solves for this many unpenalized components of some data.
Refit = Callable[[Matrix, int], Result]

_FEATURE_STARTS = 6
#: Every start takes a few steps, and then the best ones go on.
_SCOUTING_STEPS, _FINALISTS, _MOST_STEPS = 3, 2, 100


@dataclass
class Selection:
    loadings: Array
    #: For each component, the alpha that would just keep out the features that were left out.
    thresholds: Array
    steps: int
    refits: list[Result]


def ranks(scores: Array) -> Array:
    """Integers in the order of the magnitudes. Ties within rounding go to the earlier feature."""
    magnitudes = np.abs(scores)
    levels = np.rint(magnitudes * (2.0**30 / (magnitudes.max() or 1.0))).astype(np.int64)
    return (levels << 32) + np.arange(len(scores), 0, -1)


def largest(keys: Array, count: int) -> Array:
    return np.sort(np.argpartition(keys, len(keys) - count)[len(keys) - count :])


def _span(vectors: Array) -> Array:
    vectors = vectors[:, vectors.any(axis=0)]
    if not vectors.size:
        return vectors
    left, values, _ = np.linalg.svd(vectors / np.linalg.norm(vectors, axis=0), full_matrices=False)
    return left[:, values > 1e-12]


def _outside(span: Array, vectors: Array) -> Array:
    return vectors - span @ (span.T @ vectors)


class _NextComponent:
    """The search for loadings orthogonal to the `earlier` ones, on the variance that their scores leave."""

    def __init__(self, data: Matrix, earlier: Array, scores: Array, count: int) -> None:
        self.data, self.earlier, self.scores, self.count = data, earlier, scores, count
        self.steps, self.negligible = 0, 1e-8 * float(np.array(data.column_squares).sum()) ** 0.5

    def _support(self, pull: Array) -> tuple[Array, Array]:
        """The features to keep, and the span of the earlier loadings on them."""
        for count in range(self.count, len(pull) + 1):
            keys = ranks(pull)
            while free := int(np.count_nonzero(keys)):
                rows = largest(keys, min(count, free))
                span = _span(self.earlier[rows])
                # Orthogonality can force a loading to zero, as when just one feature is shared.
                forced = (span * span).sum(axis=1) > 1 - 1e-12
                if not forced.any():
                    return rows, span
                keys[rows[forced]] = 0
        rows = np.flatnonzero((self.earlier**2).sum(axis=1) < 1 - 1e-12)
        return rows, _span(self.earlier[rows])

    def _truncated(self, pull: Array) -> Array:
        rows, span = self._support(pull)
        kept = _outside(span, pull[rows])
        if not norm(kept) > 1e-8 * norm(pull):  # no variance is left, so any direction will do
            kept = _outside(span, np.random.default_rng(self.earlier.shape[1]).standard_normal(len(rows)))
        loadings = np.zeros_like(pull)
        loadings[rows] = _outside(span, kept / norm(kept))
        return loadings

    def _power_step(self, images: Array, truncate: Callable[[Array], Array]) -> tuple[Array, Array]:
        """New loadings for each column of scores, and their own scores."""
        self.steps += 1
        pulls = self.data.transposed_times(images / np.maximum(np.linalg.norm(images, axis=0), 1e-300))
        loadings = np.array([truncate(pull) for pull in pulls.T]).T
        return loadings, _outside(self.scores, self.data.times(loadings))

    def _roughly_truncated(self, pull: Array) -> Array:
        """As `_truncated`, without the cost of orthogonality."""
        rows, loadings = largest(ranks(pull), self.count), np.zeros_like(pull)
        loadings[rows] = pull[rows] / (norm(pull[rows]) or 1.0)
        return loadings

    def climb(self, starts: Array) -> Array:
        """The best loadings that truncated power steps reach from these scores."""
        images = _outside(self.scores, starts)
        for _ in range(_SCOUTING_STEPS):
            images = self._power_step(images, self._roughly_truncated)[1]
        live = np.arange(min(_FINALISTS, images.shape[1]))
        images = images[:, largest(ranks((images * images).sum(axis=0)), len(live))]
        best, values = np.zeros((len(self.earlier), len(live))), np.full(len(live), -1.0)
        for _ in range(_MOST_STEPS):
            loadings, images = self._power_step(images, self._truncated)
            reached = (images * images).sum(axis=0)
            rising = reached > values[live] * (1 + 1e-5)
            best[:, live[rising]], values[live[rising]] = loadings[:, rising], reached[rising]
            live, images = live[rising], images[:, rising]
            if not live.size:
                break
        return best[:, ranks(values).argmax()]

    def refit(self, loadings: Array, solve: Refit) -> Result:
        """Replace `loadings` by the best ones with the same support."""
        rows = np.flatnonzero(loadings)
        part, span = self.data.columns(rows), _span(self.earlier[rows])

        def forward(x: Array) -> Array:
            return _outside(self.scores, part.times(_outside(span, x)))

        def adjoint(y: Array) -> Array:
            return _outside(span, part.transposed_times(_outside(self.scores, y)))

        if norm(forward(loadings[rows])) <= self.negligible:  # what is left is rounding, which has no best fit
            return solve(Matrix(np.zeros((1, len(rows)))), 1)
        result = solve(Matrix(LinearOperator(part.shape, forward, adjoint, forward, float, adjoint)), 1)
        refitted = _outside(span, result.x[:, 0])
        loadings[rows] = refitted / norm(refitted)
        return result


def select_entries(data: Matrix, counts: list[int], solve: Refit) -> Selection:
    """One component after another, each with its own features."""
    m, n = data.shape
    found = Selection(np.zeros((n, len(counts))), np.zeros(len(counts)), 0, [])
    principal = data.times(Variance(data).minimizers(min(len(counts) + 2, n))[0])
    scores, left = np.zeros((m, 0)), np.array(data.column_squares)
    for j, count in enumerate(counts):
        search = _NextComponent(data, found.loadings[:, :j], scores, count)
        axes = np.linalg.svd(_outside(scores, principal), full_matrices=False)[0][:, :4]
        single = np.zeros((n, min(_FEATURE_STARTS, n)))
        single[largest(ranks(left), single.shape[1]), np.arange(single.shape[1])] = 1.0
        loadings = search.climb(np.hstack([axes, data.times(single)]))
        found.refits.append(search.refit(loadings, solve))
        found.loadings[:, j], found.steps = loadings, found.steps + search.steps
        image = _outside(scores, data.times(loadings))
        if norm(image) > search.negligible:
            scores = np.column_stack([scores, _outside(scores, image / norm(image))])
            pull = data.transposed_times(scores[:, -1])
            left -= pull**2
            found.thresholds[j] = 2 * norm(image) * np.abs(pull[loadings == 0]).max(initial=0.0)
    return found


def select_rows(data: Matrix, components: int, count: int, solve: Refit) -> Selection:
    """Components that share `count` features: alternate between their PCA and the features it explains best."""
    images = data.times(Variance(data).minimizers(components)[0])
    rows, steps = np.arange(0), 0
    while steps < _MOST_STEPS:
        explained = (data.transposed_times(_span(images)) ** 2).sum(axis=1)
        previous, rows, steps = rows, largest(ranks(explained), count), steps + 1
        if np.array_equal(previous, rows):
            break
        part = data.columns(rows)
        images = part.times(Variance(part).minimizers(components)[0])
    result = solve(data.columns(rows), components)
    loadings = np.zeros((data.shape[1], components))
    loadings[rows] = result.x
    pulls = np.linalg.norm(data.transposed_times(data.times(loadings), 2.0), axis=1)
    return Selection(loadings, np.full(components, np.delete(pulls, rows).max(initial=0.0)), steps, [result])
