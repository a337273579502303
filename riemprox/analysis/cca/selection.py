"""Chooses one table's features for the other's scores. Many starts and ridges are taken at once, as a batch."""

from typing import NamedTuple

import numpy as np

from riemprox import Array

from ..algebra import outside, span_of
from ..ranking import ranks, strongest, strongest_first, unit
from .view import View

#: Features are added one at a time up to this count. More are taken all at once.
_MOST_STEPWISE = 150
#: They are added from a pool of this size.
_POOL = 1000
#: Up to so many features, all their correlations cost less than the rows of them that a search asks for.
_MOST_TABULATED = 400
#: What is left of a standardized feature below this is rounding.
_NEGLIGIBLE = 1e-10


class Bases(NamedTuple):
    """For each member of a batch, some features, and directions among them that are orthonormal in its metric."""

    #: Batch x count.
    features: Array
    #: Batch x directions x count. A direction that the features lack is zero.
    weights: Array
    #: Batch x directions x samples, less what the earlier pairs explain.
    scores: Array


class Side:
    """One table, less what the earlier pairs' scores in it explain."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.width = view.columns.shape[1]
        self.left = view.columns
        self._earlier = np.zeros((len(view.columns), 0))

    def deflate(self, weights: Array) -> None:
        self._earlier = span_of(np.c_[self._earlier, self.view.columns @ weights])
        self.left = np.asfortranarray(outside(self._earlier, self.view.columns))

    def select(self, targets: Array, ridges: Array, count: int) -> Bases:
        """For each row of `targets`, the features on which its ridge regression explains most."""
        if count == self.width and self.view.columns is self.view.unlimited:
            return self._all(ridges)
        pulls = targets @ self.left
        if count <= _MOST_STEPWISE:
            features, weights = self._stepwise(pulls, ridges, count)
        else:
            features = strongest(pulls, count)
            weights = np.array(list(map(self._whitening, features, ridges)))
        return Bases(features, weights, weights @ self.left.T[features])

    def _all(self, ridges: Array) -> Bases:
        left, sizes, right = self.view.svd
        lengths = np.sqrt(np.outer(1 - ridges, sizes**2) + ridges[:, None])[:, :, None]
        features = np.tile(np.arange(self.width), (len(ridges), 1))
        return Bases(features, right / lengths, outside(self._earlier, left * sizes).T / lengths)

    def _whitening(self, features: Array, ridge: float) -> Array:
        columns = self.view.columns[:, features]
        lost = np.maximum(1 - np.einsum("ij,ij->j", columns, columns), 0.0)
        # In these units the diagonal part of the metric is a multiple of the identity, so a thin SVD will do.
        units = np.sqrt(np.maximum((1 - ridge) * lost + ridge, _NEGLIGIBLE))
        _, sizes, right = np.linalg.svd(columns / units, full_matrices=False)
        is_kept = sizes > _NEGLIGIBLE * sizes[0]
        return right / units * (is_kept / np.sqrt((1 - ridge) * sizes**2 + 1))[:, None]

    def path(self, targets: Array, ridges: Array, counts: Array) -> tuple[Array, Array]:
        """The features that any of these regressions selects, and their weights as batch x counts x features."""
        pulls = targets @ self.left
        features, directions = self._stepwise(pulls, ridges, counts.max())
        steps = directions @ np.take_along_axis(pulls, features, axis=1)[:, :, None] * directions
        union, places = np.unique(features.ravel(), return_inverse=True)
        spread = places.reshape(features.shape)[:, :, None] == np.arange(len(union))
        return union, steps.cumsum(axis=1)[:, counts - 1] @ spread

    def _stepwise(self, pulls: Array, ridges: Array, count: int) -> tuple[Array, Array]:
        """By forward selection: the features in its order, and directions of which the k-th uses only the first k."""
        if (ridges == 1).all():
            features = strongest_first(pulls)[:, :count]
            return features, np.tile(np.eye(count), (len(ridges), 1, 1))
        pool = np.arange(self.width)
        columns = self.view.columns
        if self.width > _POOL:
            pool = strongest(np.abs(unit(pulls)).max(axis=0), _POOL)
            pulls = pulls[:, pool]
            columns = columns[:, pool]
        batch = np.arange(len(ridges))
        shares = 1 - ridges[:, None]
        # What is left of each feature's variance, and the rows of a Cholesky factor of the metric.
        variances = np.ones(pulls.shape)
        factor = np.empty((len(batch), count, len(pool)))
        chosen = np.empty((len(batch), count), dtype=int)
        pivots = np.empty((len(batch), count))
        for k in range(count):
            chosen[:, k] = j = ranks((pulls**2 + 1e-300) / variances).argmax(axis=1)
            rows = self.view.gram[j] if self.width <= _MOST_TABULATED else columns.T[j] @ columns
            rows *= shares
            rows -= (factor[batch, None, :k, j] @ factor[:, :k])[:, 0]
            pivots[:, k] = np.sqrt(variances[batch, j])
            rows /= pivots[:, k, None]
            factor[:, k] = rows
            pulls = pulls - rows * (pulls[batch, j] / pivots[:, k])[:, None]
            variances -= rows**2
            variances[batch, j] = np.inf
            variances[variances <= _NEGLIGIBLE] = np.inf  # it has no gain, and if taken all the same, no weight
        is_real = np.isfinite(pivots)[:, :, None]
        diagonal = np.eye(count) * np.where(is_real, pivots[:, :, None], 1)
        lower = np.tril(factor[batch[:, None], :, chosen], -1) + diagonal
        return pool[chosen], np.linalg.inv(lower) * is_real
