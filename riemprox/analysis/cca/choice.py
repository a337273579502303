"""Chooses the counts and the ridge that were left open, by the first pair's correlation in held-out samples."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from riemprox import Array, InputError
from riemprox.support import tracked

from ..ranking import unit
from .correlation import fisher
from .extremes import limited
from .samples import FEWEST_VALIDATED, Samples
from .search import Search
from .view import View
from .wish import Wish

#: What is tried, with the most preferred first: few features, and a large ridge, which keeps correlated features
#: together. A small one must win its place, as it does where one feature cancels another's noise.
_COUNTS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100])
_RIDGES = (1.0, 0.9, 0.5, 0.1, 0.0)
#: For "auto", a pair is searched for with each of these counts. Every count of one table is then tried against that
#: pair's scores in the other, which takes a single forward selection.
_SEARCHED = (1, 3, 10, 30)
#: The first is taken that loses no more to the best than the standard error of that loss over the folds, or than this.
_TOLERATED = 0.005


def candidates(wish: Wish, views: Sequence[View]) -> tuple[list[list[int]], Sequence[float]]:
    """The counts to search with, and the ridges."""
    ridges = _RIDGES if wish.ridge is None and wish.selects(views) else [wish.fixed_ridge(views)]
    if wish.n_nonzero != "auto":
        return [wish.counts(views)], ridges
    widest = max(len(view.used) for view in views)
    return [[count, count] for count in sorted({min(count, widest) for count in _SEARCHED})], ridges


class Choice:
    """For some samples, and for what is left of them without a fold."""

    def __init__(self, samples: Samples, views: Sequence[View], wish: Wish) -> None:
        self._samples = samples
        self._wish = wish
        self._searched, self._ridges = candidates(wish, views)
        self._counts = [np.unique(np.minimum(_COUNTS, len(view.used))) for view in views]

    def by(self, folds: Sequence[Array]) -> Wish:
        found = []
        with tracked(folds, "Choosing by cross-validation") as masks:
            for held in masks:
                if self._wish.late():
                    break
                found += self._tried([held])
        return self._preferred(found)

    def without_each(self, folds: Sequence[Array]) -> list[Wish]:
        """For each fold, what the other folds choose among themselves.

        A fit without two folds serves both, so this takes half the fits that a choice for each would.
        """
        found: list[list[Array]] = [[] for _ in folds]
        for i, j in combinations(range(len(folds)), 2):
            if self._wish.late():
                break
            in_i, in_j = self._tried([folds[i], folds[j]])
            found[j].append(in_i)
            found[i].append(in_j)
        return [
            self._preferred(own if np.count_nonzero(~held) >= FEWEST_VALIDATED else [])
            for own, held in zip(found, folds, strict=True)
        ]

    def _tried(self, folds: Sequence[Array]) -> list[Array]:
        """In each of these folds, the correlations of fits to all others: searches x ridges x counts x counts."""
        fitted = ~np.any(folds, axis=0)
        try:
            views = self._samples.of_rows(fitted).views(self._wish) if fitted.any() else None
        except InputError:  # nothing varies there
            views = None
        is_auto = self._wish.n_nonzero == "auto"
        shape = (len(self._searched), len(self._ridges), *(len(each) if is_auto else 1 for each in self._counts))
        if views is None:
            return [np.zeros(shape) for _ in folds]
        weights = self._weights(Search(views))
        found = []
        for held in folds:
            tables = self._samples.of_rows(fitted | held).held_out(views, held[fitted | held])
            x, y = (
                _scores(table, view, *own).reshape(len(table), *shape[:2], -1)
                for table, view, own in zip(tables, views, weights, strict=True)
            )
            found.append(_every_correlation(x, y))
        return found

    def _weights(self, search: Search) -> list[tuple[Array, Array]]:
        """For each table, the features in use, and their weights as searches and ridges x counts x features."""
        pairs = [pair for counts in self._searched for pair in search.best(counts, self._ridges)]
        found = []
        for k, side in enumerate(search.sides):
            if self._wish.n_nonzero != "auto":
                weights = np.array([pair.weights[k] for pair in pairs])
                features = np.flatnonzero(weights.any(axis=0))
                found.append((features, weights[:, None, features]))
                continue
            targets = np.array([pair.scores[1 - k] for pair in pairs])
            counts = np.minimum(self._counts[k], side.width)
            found.append(side.path(targets, np.tile(self._ridges, len(self._searched)), counts))
        return found

    def _preferred(self, found: Sequence[Array]) -> Wish:
        """With no two folds to go by, the ridge stays open, and the counts are middling ones."""
        wish = self._wish
        if len(found) < 2:
            return replace(wish, n_nonzero=_SEARCHED[2]) if wish.n_nonzero == "auto" else wish
        values = np.stack(found, axis=-1)
        means = values.mean(axis=-1).round(9)  # so that rounding decides no tie
        places = [np.unravel_index(means[:, k].argmax(), means[:, k].shape) for k in range(len(self._ridges))]
        at_their_best = np.array([values[:, k][place] for k, place in enumerate(places)])
        ridge = _first_as_good(at_their_best, means.max(axis=(0, 2, 3)).argmax())
        search, x_count, y_count = map(int, places[ridge])
        # Near one, a few more features add little to a correlation, but much on Fisher's scale.
        sizes = fisher(values[search, ridge])
        x_count = _first_as_good(sizes[:, y_count], x_count)
        y_count = _first_as_good(sizes[x_count], y_count)
        if wish.n_nonzero == "auto":
            wish = replace(wish, n_nonzero=[int(self._counts[0][x_count]), int(self._counts[1][y_count])])
        return replace(wish, ridge=self._ridges[ridge])


def _scores(table: Array, view: View, features: Array, weights: Array) -> Array:
    """Samples x candidates. A wild sample must not decide among those."""
    return limited(table[:, view.used[features]] @ weights.reshape(-1, len(features)).T)


def _every_correlation(x: Array, y: Array) -> Array:
    """Along the first axis, between each of the last axis of `x` and each of that of `y`."""
    x, y = (unit(np.moveaxis(each, 0, -1)) for each in (x, y))
    return x @ y.swapaxes(-1, -2)


def _first_as_good(values: Array, best: int | np.intp) -> int:
    """`values` has a row for each candidate, and a column for each fold."""
    losses = values[best] - values
    errors = losses.std(axis=1, ddof=1) / values.shape[1] ** 0.5
    return int(np.argmax(losses.mean(axis=1) <= np.maximum(errors, _TOLERATED)))


def chosen(samples: Samples, views: Sequence[View], wish: Wish) -> Wish:
    if not wish.is_open(views):
        return wish
    try:
        folds = samples.folds(views, wish.seed)
    except InputError:
        if wish.n_nonzero == "auto":
            raise
        return wish
    return Choice(samples, views, wish).by(folds)
