"""Chooses the counts and the ridge that were left open, by the first pair's correlation in held-out samples."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from riemprox import Array, InputError
from riemprox.support import tracked

from ..clock import late
from ..ranking import unit
from ..significance import first_as_good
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
    ridges: Sequence[float] = _RIDGES
    if wish.ridge is not None or not wish.selects(views):
        ridges = [wish.fixed_ridge(views)]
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
        self._is_auto = wish.n_nonzero == "auto"
        self._counts = [np.unique(np.minimum(_COUNTS, len(view.used))) for view in views]
        #: That of a fold's correlations: searches x ridges x counts x counts.
        self._shape = [len(self._searched), len(self._ridges), 1, 1]
        if self._is_auto:
            self._shape[2:] = map(len, self._counts)

    def by(self, folds: Sequence[Array]) -> Wish:
        found = []
        with tracked(folds, "Choosing by cross-validation") as masks:
            for held in masks:
                if late():
                    break
                found += self._tried([held])
        return self._preferred(found)

    def without_each(self, folds: Sequence[Array]) -> list[Wish]:
        """For each fold, what the other folds choose among themselves.

        A fit without two folds serves both, so this takes half the fits that a choice for each would.
        """
        found: list[list[Array]] = [[] for _ in folds]
        for i, j in combinations(range(len(folds)), 2):
            if late():
                break
            in_i, in_j = self._tried([folds[i], folds[j]])
            found[j].append(in_i)
            found[i].append(in_j)
        for k, held in enumerate(folds):
            if np.count_nonzero(~held) < FEWEST_VALIDATED:
                found[k] = []
        return list(map(self._preferred, found))

    def _tried(self, folds: Sequence[Array]) -> list[Array]:
        """In each of these folds, the correlations of fits to all others."""
        fitted = ~np.any(folds, axis=0)
        views = None
        if fitted.any():
            with suppress(InputError):  # nothing varies there
                views = self._samples.of_rows(fitted).views(self._wish)
        if views is None:
            return [np.zeros(self._shape)] * len(folds)
        weights = self._weights(Search(views))
        found = []
        for held in folds:
            tables = self._samples.of_rows(fitted | held).held_out(views, held[fitted | held])
            x, y = (self._unit_scores(tables[k], views[k], *weights[k]) for k in (0, 1))
            found.append(x @ y.mT)
        return found

    def _unit_scores(self, table: Array, view: View, features: Array, weights: Array) -> Array:
        """Searches x ridges x counts x samples. A wild sample must not decide among the candidates."""
        scores = limited(table[:, view.used[features]] @ weights.reshape(-1, len(features)).T)
        return unit(scores.T.reshape(*self._shape[:2], -1, len(table)))

    def _weights(self, search: Search) -> list[tuple[Array, Array]]:
        """For each table, the features in use, and their weights as searches and ridges x counts x features."""
        pairs = search.for_each(self._searched, self._ridges)
        found = []
        for k, side in enumerate(search.sides):
            if self._is_auto:
                targets = np.array([pair.scores[1 - k] for pair in pairs])
                counts = np.minimum(self._counts[k], side.width)
                found.append(side.path(targets, np.tile(self._ridges, len(self._searched)), counts))
            else:
                weights = np.array([pair.weights[k] for pair in pairs])
                features = np.flatnonzero(weights.any(axis=0))
                found.append((features, weights[:, None, features]))
        return found

    def _preferred(self, found: Sequence[Array]) -> Wish:
        """With no two folds to go by, the ridge stays open, and the counts are middling ones."""
        wish = self._wish
        if len(found) < 2:
            return replace(wish, n_nonzero=_SEARCHED[2]) if self._is_auto else wish
        values = np.stack(found, axis=-1)
        means = values.mean(axis=-1).round(9)  # so that rounding decides no tie
        places = [np.unravel_index(means[:, k].argmax(), means[:, k].shape) for k in range(len(self._ridges))]
        at_their_best = np.array([values[:, k][place] for k, place in enumerate(places)])
        ridge, _ = first_as_good(at_their_best, means.max(axis=(0, 2, 3)).argmax(), _TOLERATED)
        if self._is_auto:
            search, x_count, y_count = places[ridge]
            # Near one, a few more features add little to a correlation, but much on Fisher's scale.
            sizes = fisher(values[search, ridge])
            x_place, _ = first_as_good(sizes[:, y_count], x_count, _TOLERATED)
            y_place, _ = first_as_good(sizes[x_place], y_count, _TOLERATED)
            wish = replace(wish, n_nonzero=[self._counts[0][x_place], self._counts[1][y_place]])
        return replace(wish, ridge=self._ridges[ridge])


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
