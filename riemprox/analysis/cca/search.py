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

_MOST_ROUNDS, _GAIN = 15, 1e-6
#: The entries of the scores that a batch of starts may hold.
_BATCH = 2_000_000


class Pair(NamedTuple):
    value: float
    weights: list[Array]
    scores: list[Array]


def _paired(first: Array, second: Array) -> tuple[Array, list[Array]]:
    """For two batches of directions' scores, the largest covariance of a unit sum of each, and those sums."""
    left, values, right = np.linalg.svd(first @ second.swapaxes(1, 2), full_matrices=False)
    return values[:, 0], [left[:, :, 0], right[:, 0]]


def _summed(turns: Array, directions: Array) -> Array:
    return (turns[:, None] @ directions)[:, 0]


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
        (x, y), each_ridge = self.sides, np.array(ridges)
        counts = [min(counts[0], x.width), min(counts[1], y.width)]
        if counts == [x.width, y.width]:
            starts, owners = [np.zeros((len(ridges), len(x.left)))] * 2, np.arange(len(ridges))
        else:
            self._starts = self._starts or Starts(x.left, y.left)
            starts, owners = self._starts.best(counts, each_ridge)
        found, size = [], max(_BATCH // (max(counts) * len(x.left)), 1)
        for first in range(0, len(owners), size):
            batch = slice(first, first + size)
            found += self._climbed([each[batch] for each in starts], counts, each_ridge[owners[batch]])
        keys = ranks(np.array([pair.value for pair in found]))
        return [found[np.where(owners == k, keys, -1).argmax()] for k in range(len(ridges))]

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
        return self._pairs(values, bases, turns)

    def _pairs(self, values: Array, bases: list[Bases], turns: list[Array]) -> list[Pair]:
        weights, scores = [], []
        for side, own, turn in zip(self.sides, bases, turns, strict=True):
            weights.append(np.zeros((len(values), side.width)))
            # Added, since a feature is listed again where the others only repeat those before it.
            np.add.at(weights[-1], (np.arange(len(values))[:, None], own.features), _summed(turn, own.weights))
            scores.append(_summed(turn, own.scores))
        return [
            Pair(float(value), [weights[0][i], weights[1][i]], [scores[0][i], scores[1][i]])
            for i, value in enumerate(values)
        ]


def pairs(views: Sequence[View], counts: list[int], ridge: float, number: int) -> list[Array]:
    """For each table, features x pairs."""
    search = Search(views)
    found = search.best(counts, [ridge])
    while len(found) < number:
        search.deflate(found[-1])
        found += search.best(counts, [ridge])
    return [np.column_stack([pair.weights[k] for pair in found]) for k in (0, 1)]
