"""Chooses each component's number of features by the variance that it explains in held-out samples."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._linalg.matrix import Matrix
from .components import JointSearch
from .covariance import Covariance
from .starts import scaled_axes

_FOLDS = 5
#: Every count up to here is tried, and beyond it counts this factor apart.
_EVERY_UP_TO, _SPACING = 10, 1.4
#: A smaller count is preferred if it loses no more than one standard error, or than this share.
_TOLERATED = 0.02
#: The search for larger counts ends after this many in a row that gain nothing.
_PATIENCE = 6


def _grid(n: int) -> list[int]:
    counts = list(range(1, min(n, _EVERY_UP_TO) + 1))
    while counts[-1] < n:
        counts.append(min(round(_SPACING * counts[-1]), n))
    return counts


class _Fold:
    def __init__(self, data: Matrix, held: Array, p: int) -> None:
        covariance = Covariance(data.rows(np.flatnonzero(~held)))
        self.search = JointSearch(
            covariance, [min(_EVERY_UP_TO, data.shape[1])], scaled_axes(covariance, min(p + 2, data.shape[1]))
        )
        self.held, self.loadings = data.rows(np.flatnonzero(held)), np.zeros((data.shape[1], 0))

    def attempt(self, count: int) -> tuple[float, Array]:
        """The next component with this count, and the held-out variance that it adds."""
        loadings = self.search.candidates(self.loadings, count, 1)[0]
        scores = self.held.times(loadings)
        if self.loadings.size:
            # The regression on the earlier scores is learnt on the training samples too.
            training = self.search.covariance.data
            earlier = training.times(self.loadings)
            scores = scores - self.held.times(self.loadings) @ np.linalg.lstsq(earlier, training.times(loadings))[0]
        return float(scores @ scores) / len(scores), loadings


def choose_counts(data: Matrix, p: int, seed: int) -> list[int]:
    m, n = data.shape
    if m < _FOLDS:
        raise InputError(f"Choosing counts by held-out variance needs at least {_FOLDS} samples, not {m}.")
    # Folds are dealt in an order that the samples' own values give, so the order in the file does not matter.
    dealt = np.empty(m, dtype=int)
    dealt[np.argsort(data.times(np.sqrt(np.array(data.column_squares))))] = np.random.default_rng(seed).permutation(m)
    folds, counts = [_Fold(data, dealt % _FOLDS == k, p) for k in range(_FOLDS)], []
    for _ in range(p):
        variances: list[tuple[float, ...]] = []
        for count in _grid(n):
            variances.append(tuple(fold.attempt(count)[0] for fold in folds))
            if count > _EVERY_UP_TO and len(variances) - np.mean(variances, axis=1).argmax() > _PATIENCE:
                break
        best = np.array(variances[np.mean(variances, axis=1).argmax()])
        losses = best - np.array(variances)
        allowed = np.maximum(losses.std(axis=1, ddof=1) / _FOLDS**0.5, _TOLERATED * best.mean())
        counts.append(_grid(n)[np.argmax(losses.mean(axis=1) <= allowed)])
        for fold in folds:
            fold.loadings = np.column_stack([fold.loadings, fold.attempt(counts[-1])[1]])
    return counts
