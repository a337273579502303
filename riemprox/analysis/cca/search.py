"""Pairs of weights with given numbers of features, found one after another.

A pair maximizes the covariance of `Xu` and `Yv` that the earlier pairs' scores leave, with
`u'((1 - ridge) X'X + ridge I) u = 1` and likewise for v. That keeps its scores nearly uncorrelated with theirs, and
with all features and no ridge exactly so. To demand it exactly would spend a short list's weights on chance overlaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riemprox import Array

from ..clock import late
from ..ranking import ranks
from .selection import Bases, Side
from .starts import Starts
from .view import View

#: Times that each table's features are chosen again, at most.
_MOST_ROUNDS = 15
#: A new choice must gain this share.
_GAIN = 1e-6
#: The entries of the scores that a batch of starts may hold.
_BATCH = 2_000_000


class Pair(NamedTuple):
    value: float
    #: For each table.
    weights: Sequence[Array]
    scores: Sequence[Array]


def _paired(first: Array, second: Array) -> tuple[Array, list[Array]]:
    """For two batches of directions' scores, the largest covariance of a unit sum of each, and those sums."""
    left, values, right = np.linalg.svd(first @ second.mT, full_matrices=False)
    return values[:, 0], [left[:, :, 0], right[:, 0]]


def _summed(turns: Array, directions: Array) -> Array:
    return (turns[:, None] @ directions)[:, 0]


def _weights(bases: Bases, turns: Array, width: int) -> Array:
    """Batch x all features. They are added up, since a feature is listed again where the rest only repeat it."""
    weights = np.zeros((len(turns), width))
    np.add.at(weights, (np.arange(len(turns))[:, None], bases.features), _summed(turns, bases.weights))
    return weights


class Search:
    """For the next pair. Once it is late, it settles for what it has."""

    def __init__(self, views: Sequence[View]) -> None:
        self.sides = [Side(view) for view in views]
        self._starts: Starts | None = None

    def deflate(self, pair: Pair) -> None:
        for side, weights in zip(self.sides, pair.weights, strict=True):
            side.deflate(weights)
        self._starts = None

    def best(self, counts: Sequence[int], ridges: Sequence[float]) -> list[Pair]:
        """A pair for each ridge."""
        x, y = self.sides
        each_ridge = np.array(ridges)
        counts = [min(counts[0], x.width), min(counts[1], y.width)]
        if counts == [x.width, y.width]:  # with nothing to choose, any start will do
            starts = [np.zeros((len(ridges), len(x.left)))] * 2
            owners = np.arange(len(ridges))
        else:
            self._starts = self._starts or Starts(x.left, y.left)
            starts, owners = self._starts.best(counts, each_ridge)
        found = []
        size = max(_BATCH // (max(counts) * len(x.left)), 1)
        for first in range(0, len(owners), size):
            batch = slice(first, first + size)
            found += self._climbed([each[batch] for each in starts], counts, each_ridge[owners[batch]])
        keys = ranks(np.array([pair.value for pair in found]))
        return [found[np.where(owners == k, keys, -1).argmax()] for k in range(len(ridges))]

    def for_each(self, searched: list[list[int]], ridges: Sequence[float]) -> list[Pair]:
        """A pair for each two counts, and within those for each ridge."""
        return [pair for counts in searched for pair in self.best(counts, ridges)]

    def _climbed(self, starts: list[Array], counts: Sequence[int], ridges: Array) -> list[Pair]:
        """Each table's features are chosen again for the other's scores, while that gains."""
        bases = [self.sides[k].select(starts[1 - k], ridges, counts[k]) for k in (0, 1)]
        values, turns = _paired(bases[0].scores, bases[1].scores)
        active = np.arange(len(ridges))
        for step in range(2 * _MOST_ROUNDS):
            k = step % 2
            if not active.size or late():
                break
            gained = active[:0]
            if counts[k] < self.sides[k].width:
                other = bases[1 - k].scores[active]
                trial = self.sides[k].select(_summed(turns[1 - k][active], other), ridges[active], counts[k])
                is_new = (np.sort(trial.features) != np.sort(bases[k].features[active])).any(axis=1)
                new = np.flatnonzero(is_new)
                new_values, new_turns = _paired(trial.scores[new], other[new])
                is_better = new_values > values[active[new]] * (1 + _GAIN)
                gained = active[new[is_better]]
                values[gained] = new_values[is_better]
                turns[k][gained] = new_turns[0][is_better]
                turns[1 - k][gained] = new_turns[1][is_better]
                for kept, better in zip(bases[k], trial, strict=True):
                    kept[gained] = better[new[is_better]]
            if step:  # a start that gains in neither table is done
                active = gained
        weights = [_weights(bases[k], turns[k], self.sides[k].width) for k in (0, 1)]
        scores = [_summed(turns[k], bases[k].scores) for k in (0, 1)]
        return list(map(Pair, values.tolist(), zip(*weights, strict=True), zip(*scores, strict=True)))


def pairs(views: Sequence[View], counts: list[int], ridge: float, number: int) -> list[Array]:
    """For each table, features x pairs."""
    search = Search(views)
    found = search.best(counts, [ridge])
    while len(found) < number:
        search.deflate(found[-1])
        found += search.best(counts, [ridge])
    return [np.column_stack([pair.weights[k] for pair in found]) for k in (0, 1)]
