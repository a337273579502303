"""Chooses each component's number of features by the variance that it explains in held-out samples."""

from typing import NamedTuple

import numpy as np

from riemprox import Array, InputError
from riemprox.costs import Matrix
from riemprox.support import tracked

from ..clock import late
from ..preparation.covariates import Covariates, Regression
from ..preparation.design import Design
from ..preparation.folds import FOLDS, dealt
from ..ranking import largest, ranks, truncated
from .component import ComponentSearch
from .components import JointSearch
from .covariance import covariance_of
from .starts import Neighbourhoods, prominence, scaled_axes

#: Every count up to here is tried, and beyond it counts this factor apart.
_EVERY_UP_TO, _SPACING = 10, 1.4
#: A smaller count is preferred if it loses no more than one standard error, or than this share.
_TOLERATED = 0.02
#: The search for larger counts ends after this many in a row that gain nothing.
_PATIENCE = 6
#: A longer list is kept only for a block: half of its features must hold less than this share of its variance.
SHORT, _BLOCK = 100, 0.7
#: Short lists are searched for among this many features. Long ones take this many power steps, on all.
_POOL, _POWER_STEPS = 1500, 3
#: The starts of every count are this many of the best components with ten features.
_STARTS = 3
#: The multiply-adds that all folds together may spend on comparing features, and so may the fit that follows.
COMPARISONS = 1.2e10


class Curve(NamedTuple):
    """One component's held-out variance for each count, with the standard error of its loss against the best."""

    counts: list[int]
    variances: Array
    errors: Array
    chosen: int
    #: The count that the variance alone would choose.
    wanted: int


def _grid(n: int) -> list[int]:
    counts = list(range(1, min(n, _EVERY_UP_TO) + 1))
    while counts[-1] < n:
        step = min(round(_SPACING * counts[-1]), n)
        counts.append(SHORT if counts[-1] < SHORT <= n and step > SHORT / _SPACING**0.5 else step)
    return counts


class _Fold:
    def __init__(self, data: Matrix, held: Array, p: int, covariates: Covariates | None, weights: Array) -> None:
        if covariates is not None:  # their effects are learnt from the training samples alone
            roots = np.sqrt(weights)[:, None]
            data = Matrix(roots * Regression(covariates, weights * ~held).residuals(data.toarray() / roots))
        self._training = training = data.rows(np.flatnonzero(~held))
        self._whole = covariance_of(training, COMPARISONS / FOLDS)
        n, axes = data.shape[1], scaled_axes(training, self._whole, min(p + 2, data.shape[1]))
        keys = ranks(prominence(self._whole, axes))
        keys[largest(ranks((axes * axes).sum(axis=1)), _POOL // 2)] = keys.max()
        if n > 2 * _POOL:
            keys[Neighbourhoods.shortlisted(self._whole, _EVERY_UP_TO, axes).members(_POOL // 40)] = keys.max()
        self._pool = largest(keys, _POOL) if n > 2 * _POOL else np.arange(n)
        self._near = covariance_of(training.columns(self._pool)) if n > 2 * _POOL else self._whole
        self._search, self._axes = JointSearch(self._near, [min(_EVERY_UP_TO, n)], axes[self._pool]), axes
        self._held, self._loadings = data.rows(np.flatnonzero(held)), np.zeros((n, 0))
        self.tried: dict[int, Array] = {}

    def begin(self, earlier: Array | None) -> None:
        """Go on to the next component."""
        self._loadings = self._loadings if earlier is None else np.column_stack([self._loadings, earlier])
        training, self.tried = self._training, {}
        left, sizes, right = np.linalg.svd(training.times(self._loadings), full_matrices=False)
        kept = sizes > 1e-7 * sizes.max(initial=0.0)
        self._explained = training.transposed_times(left[:, kept])
        # The regression on the earlier scores is learnt on the training samples too.
        self._predictors = self._held.times(self._loadings) @ (right[kept].T / sizes[kept])
        others, count = self._loadings[self._pool], min(_EVERY_UP_TO, len(self._pool))
        self._starts = np.array(self._search.candidates(others, count, _STARTS, self._explained[self._pool]))

    def attempt(self, count: int) -> float:
        """The held-out sum of squares that the next component adds, with this count."""
        last = [*self.tried.values()][-1:]
        if count <= SHORT:
            search = ComponentSearch(self._near, self._explained[self._pool], self._loadings[self._pool], count)
            loadings = np.zeros(len(self._loadings))
            starts = np.vstack([self._starts, *(each[self._pool] for each in last), self._axes[self._pool].T])
            loadings[self._pool] = search.best(starts, 1)[0].loadings
        else:
            rows = np.array(last)
            for _ in range(_POWER_STEPS):
                rows = truncated(self._whole.times(rows) - rows @ self._explained @ self._explained.T, count)
            loadings = rows[0]
        self.tried[count] = loadings
        scores = self._held.times(loadings) - self._predictors @ (loadings @ self._explained)
        return float(scores @ scores)


def _choice(counts: list[int], found: Array, n: int) -> Curve:
    variances = found.mean(axis=1)
    losses = found[variances.argmax()] - found
    errors = losses.std(axis=1, ddof=1) / FOLDS**0.5
    wanted = counts[np.argmax(losses.mean(axis=1) <= np.maximum(errors, _TOLERATED * variances.max()))]
    block = 2 * wanted <= n and np.interp(wanted / 2, counts, variances) < _BLOCK * variances[counts.index(wanted)]
    return Curve(counts, variances, errors, wanted if wanted <= SHORT or block else SHORT, wanted)


def curves(data: Matrix, weights: Array, fallback: list[int], seed: int, design: Design) -> list[Curve]:
    """The rows of `data` are scaled by the roots of their `weights`. The `fallback` counts serve if no time is left."""
    n = data.shape[1]
    places = dealt(data.times(np.sqrt(np.array(data.column_squares))) / np.sqrt(weights), seed, design.groups)
    if places.max() + 1 < FOLDS:
        raise InputError(
            f"Choosing counts by held-out variance needs at least {FOLDS} samples or groups that differ, "
            f"not {places.max() + 1}."
        )
    folds, found = list[_Fold](), list[Curve]()
    while len(folds) < FOLDS and not late():
        folds.append(_Fold(data, places % FOLDS == len(folds), len(fallback), design.covariates, weights))
    shares = np.bincount(places % FOLDS, weights) / weights.sum()
    for untried in fallback:
        if late():  # it gets the count of the one before, and none is tried
            count = found[-1].chosen if found else untried
            found.append(Curve([], np.zeros(0), np.zeros(0), count, count))
            continue
        for fold in folds:
            fold.begin(fold.tried[found[-1].chosen] if found else None)
        variances: list[Array] = []
        with tracked(counts := _grid(n), f"Cross-validating the counts of component {len(found) + 1}") as each_count:
            for count in each_count:
                variances.append(np.array([fold.attempt(count) for fold in folds]) / shares)
                since_best = len(variances) - np.mean(variances, axis=1).argmax()
                if (count > _EVERY_UP_TO and since_best > _PATIENCE) or late():
                    break
        found.append(_choice(counts[: len(variances)], np.array(variances), n))
    return found
