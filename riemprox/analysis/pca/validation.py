"""Chooses each component's number of features by the variance that it explains in held-out samples."""

from typing import NamedTuple

import numpy as np

from riemprox import Array, InputError
from riemprox.costs import Matrix
from riemprox.support import tracked

from ..algebra import scattered
from ..clock import late
from ..preparation.covariates import Covariates, Regression
from ..preparation.design import Design
from ..preparation.folds import FOLDS, dealt
from ..ranking import largest, truncated
from ..significance import first_as_good
from .component import ComponentSearch
from .components import JointSearch
from .covariance import covariance_of
from .starts import Neighbourhoods, pool_keys, scaled_axes, shortlist

#: Every count up to here is tried.
_EVERY_UP_TO = 10
#: Beyond it, counts are this factor apart.
_SPACING = 1.4
#: A smaller count is preferred if it loses no more than one standard error, or than this share.
_TOLERATED = 0.02
#: The search for larger counts ends after this many in a row that gain nothing.
_PATIENCE = 6
#: A longer list than this is kept only for a block.
SHORT = 100
#: Half of a block's features hold less than this share of its variance.
_BLOCK = 0.7
#: Short lists are searched for among this many features.
_POOL = 1500
#: Long ones take this many power steps, on all features.
_POWER_STEPS = 3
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
        if counts[-1] < SHORT <= n and step > SHORT / _SPACING**0.5:
            step = SHORT
        counts.append(step)
    return counts


class _Fold:
    """Components of the training samples, one after another, and their scores in the held-out ones."""

    def __init__(self, data: Matrix, held: Array, p: int, covariates: Covariates | None, weights: Array) -> None:
        if covariates is not None:  # their effects are learnt from the training samples alone
            roots = np.sqrt(weights)[:, None]
            data = Matrix(roots * Regression(covariates, weights * ~held).residuals(data.toarray() / roots))
        n = data.shape[1]
        self._training = training = data.rows(np.flatnonzero(~held))
        self._held = data.rows(np.flatnonzero(held))
        self._near = self._whole = whole = covariance_of(training, COMPARISONS / FOLDS)
        self._pool = np.arange(n)
        axes = scaled_axes(training, whole, min(p + 2, n))
        if n > 2 * _POOL:
            keys = pool_keys(whole, axes, _POOL)
            neighbourhoods = Neighbourhoods(whole, _EVERY_UP_TO, shortlist(whole, _EVERY_UP_TO, axes))
            keys[neighbourhoods.members(_POOL // 40)] = keys.max()
            self._pool = largest(keys, _POOL)
            self._near = covariance_of(training.columns(self._pool))
        self._search = JointSearch(self._near, [min(_EVERY_UP_TO, n)], axes[self._pool])
        self._loadings = np.zeros((n, 0))
        self._tried: dict[int, Array] = {}

    def keep(self, count: int) -> None:
        """Settle the present component, with this count."""
        self._loadings = np.column_stack([self._loadings, self._tried[count]])
        self._tried = {}

    def begin(self) -> None:
        """Go on to the next component."""
        training = self._training
        left, sizes, right = np.linalg.svd(training.times(self._loadings), full_matrices=False)
        kept = sizes > 1e-7 * sizes.max(initial=0.0)
        self._explained = training.transposed_times(left[:, kept])
        # The regression on the earlier scores is learnt on the training samples too.
        self._predictors = self._held.times(self._loadings) @ (right[kept].T / sizes[kept])
        others = self._loadings[self._pool]
        _, self._starts = self._search.searched(others, self._search.counts[0], _STARTS, self._explained[self._pool])

    def attempt(self, count: int) -> float:
        """The held-out sum of squares that the next component adds, with this count."""
        last = list(self._tried.values())[-1:]
        if count <= SHORT:
            pool = self._pool
            search = ComponentSearch(self._near, self._explained[pool], self._loadings[pool], count)
            starts = np.vstack([self._starts, *(each[pool] for each in last), self._search.axes.T])
            loadings = scattered(search.best(starts, 1)[0], pool, self._whole.size)
        else:
            rows = np.array(last)
            for _ in range(_POWER_STEPS):
                rows = truncated(self._whole.times(rows) - rows @ self._explained @ self._explained.T, count)
            loadings = rows[0]
        self._tried[count] = loadings
        scores = self._held.times(loadings) - self._predictors @ (loadings @ self._explained)
        return float(scores @ scores)


def _choice(counts: list[int], found: Array, n: int) -> Curve:
    variances = found.mean(axis=1)
    place, errors = first_as_good(found, variances.argmax(), _TOLERATED * variances.max())
    wanted = counts[place]
    is_block = 2 * wanted <= n and np.interp(wanted / 2, counts, variances) < _BLOCK * variances[place]
    chosen = wanted if is_block else min(wanted, SHORT)
    return Curve(counts, variances, errors, chosen, wanted)


def curves(data: Matrix, weights: Array, fallback: list[int], seed: int, design: Design) -> list[Curve]:
    """The rows of `data` are scaled by the roots of their `weights`. The `fallback` counts serve if no time is left."""
    n = data.shape[1]
    places = dealt(data.times(np.sqrt(np.array(data.column_squares))) / np.sqrt(weights), seed, design.groups)
    if places.max() + 1 < FOLDS:
        raise InputError(
            f"Choosing counts by held-out variance needs at least {FOLDS} samples or groups that differ, "
            f"not {places.max() + 1}."
        )
    folds: list[_Fold] = []
    while len(folds) < FOLDS and not late():
        folds.append(_Fold(data, places % FOLDS == len(folds), len(fallback), design.covariates, weights))
    shares = np.bincount(places % FOLDS, weights) / weights.sum()
    found: list[Curve] = []
    counts = _grid(n)
    for untried in fallback:
        if late():  # it gets the count of the one before, and none is tried
            count = found[-1].chosen if found else untried
            found.append(Curve([], np.zeros(0), np.zeros(0), count, count))
            continue
        for fold in folds:
            fold.begin()
        variances: list[Array] = []
        with tracked(counts, f"Cross-validating the counts of component {len(found) + 1}") as each_count:
            for count in each_count:
                variances.append(np.array([fold.attempt(count) for fold in folds]) / shares)
                since_best = len(variances) - np.mean(variances, axis=1).argmax()
                if (count > _EVERY_UP_TO and since_best > _PATIENCE) or late():
                    break
        found.append(_choice(counts[: len(variances)], np.array(variances), n))
        for fold in folds:
            fold.keep(found[-1].chosen)
    return found
