"""Pairs of weights with given numbers of features, found one after another.

A pair maximizes the covariance of `Xu` and `Yv` that the earlier pairs' scores leave, with
`u'((1 - ridge) X'X + ridge I) u = 1` and likewise for v. That keeps its scores nearly uncorrelated with theirs, and
with all features and no ridge exactly so. To demand it exactly would spend a short list's weights on chance overlaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._linalg.ranking import largest, outside, ranks, span_of, truncated
from .view import View

#: Features of each table whose strongest partners are starts, the steps that all starts take, and those that go on.
_STARTS, _SCOUTING_STEPS, _FINALISTS = 12, 4, 3
#: Multiply-adds for comparing features across the tables. Beyond it, only some are compared with all.
_COMPARISONS, _BLOCK = 2e10, 2_000_000
#: Features are added one at a time up to this count, from a pool of this size. More are taken all at once.
_MOST_STEPWISE, _POOL = 150, 1000
_MOST_ROUNDS, _GAIN = 15, 1e-6
#: What is left of a standardized feature below this is rounding.
_NEGLIGIBLE = 1e-10


class Side:
    """One table, less what the earlier pairs' scores in it explain."""

    def __init__(self, view: View, count: int, ridge: float) -> None:
        self.view, self.count, self.ridge = view, min(count, view.columns.shape[1]), ridge
        self.left, self.earlier = view.columns, np.zeros((len(view.columns), 0))

    def deflate(self, weights: Array) -> None:
        self.earlier = span_of(np.c_[self.earlier, self.view.columns @ weights])
        self.left = np.asfortranarray(outside(self.earlier, self.view.columns))

    def select(self, target: Array) -> Array:
        """The features on which ridge regression of these scores explains most, by forward selection."""
        pulls, n = target @ self.left, self.left.shape[1]
        if self.count == n or self.count > _MOST_STEPWISE or self.ridge == 1:
            return largest(ranks(pulls), self.count)
        pool = largest(ranks(pulls), _POOL)
        columns, pulls = self.view.columns[:, pool] if n > _POOL else self.view.columns, pulls[pool]
        variances = (1 - self.ridge) * np.einsum("ij,ij->j", columns, columns) + self.ridge
        factor, chosen = np.zeros((self.count, len(pool))), list[int]()
        for k in range(self.count):
            gains = np.where(variances > _NEGLIGIBLE, pulls**2 / np.maximum(variances, _NEGLIGIBLE), 0.0)
            if variances[j := int(ranks(gains).argmax())] <= _NEGLIGIBLE:
                break
            row = (1 - self.ridge) * (columns[:, j] @ columns) - factor[:k, j] @ factor[:k]
            row[j] = variances[j]
            factor[k] = row = row / variances[j] ** 0.5
            pulls, variances = pulls - row * (pulls[j] / row[j]), variances - row**2
            chosen.append(j)
            variances[chosen] = 0.0
        return pool[np.sort(chosen or [0])]

    def basis(self, rows: Array) -> tuple[Array, Array]:
        """Weights on these features that are orthonormal in the metric, and their scores."""
        whole = len(rows) == self.left.shape[1]
        left, sizes, right = self.view.svd if whole else np.linalg.svd(self.view.columns[:, rows], full_matrices=False)
        kept = sizes**2 > _NEGLIGIBLE * sizes[0] ** 2 * (not whole)
        lengths = np.sqrt((1 - self.ridge) * sizes[kept] ** 2 + self.ridge)
        return right[kept].T / lengths, left[:, kept] * (sizes[kept] / lengths)


class Pair(NamedTuple):
    value: float
    weights: list[Array]
    scores: list[Array]


def _fitted(sides: list[Side], supports: list[Array]) -> Pair:
    bases = [side.basis(rows) for side, rows in zip(sides, supports, strict=True)]
    fresh = [outside(side.earlier, scores) for side, (_, scores) in zip(sides, bases, strict=True)]
    left, values, right = np.linalg.svd(fresh[0].T @ fresh[1], full_matrices=False)
    turns, weights = (left[:, 0], right[0]), [np.zeros(side.left.shape[1]) for side in sides]
    for own, rows, (basis, _), turn in zip(weights, supports, bases, turns, strict=True):
        own[rows] = basis @ turn
    return Pair(float(values[0]), weights, [scores @ turn for scores, turn in zip(fresh, turns, strict=True)])


def _climbed(sides: list[Side], scores: list[Array]) -> Pair:
    """Each table's features are chosen again for the other's scores, while that gains."""
    supports = [sides[0].select(scores[1]), sides[1].select(scores[0])]
    best = _fitted(sides, supports)
    for _ in range(_MOST_ROUNDS):
        before = best.value
        for k in (0, 1):
            trial = [*supports[:k], sides[k].select(best.scores[1 - k]), *supports[k + 1 :]]
            if np.array_equal(trial[k], supports[k]):
                continue
            if (found := _fitted(sides, trial)).value > best.value * (1 + _GAIN):
                best, supports = found, trial
        if best.value == before:
            break
    return best


def _strongest(own: Array, other: Array, count: int, leading: Array) -> Array:
    """The features of one table whose best `count` partners in the other are the most correlated with them."""
    compared = largest(ranks(leading @ own), max(int(_COMPARISONS / other.size), _STARTS))
    sums = []
    for block in np.array_split(compared, min(1 + len(compared) * other.shape[1] // _BLOCK, len(compared))):
        squares = np.square(own[:, block].T @ other)
        sums.append(np.partition(squares, -count, axis=1)[:, -count:].sum(axis=1))
    return compared[largest(ranks(np.concatenate(sums)), _STARTS)]


def _scouted(sides: list[Side]) -> list[Array]:
    """Columns of scores in both tables, after a few truncated power steps, which are cheap as they ignore the ridge.

    The last column is that of the leading pair with all features.
    """
    x, y = (side.left for side in sides)
    spans = [outside(side.earlier, side.view.svd[0] * side.view.svd[1]) for side in sides]
    left, _, right = np.linalg.svd(spans[0].T @ spans[1], full_matrices=False)
    leading, few = [spans[0] @ left[:, :2], spans[1] @ right[:2].T], [min(side.count, _STARTS) for side in sides]
    from_x = x[:, _strongest(x, y, few[1], leading[1][:, 0])]
    targets = np.c_[
        leading[1], y[:, _strongest(y, x, few[0], leading[0][:, 0])], y @ truncated(from_x.T @ y, sides[1].count).T
    ]
    for _ in range(_SCOUTING_STEPS):
        first = x @ truncated(targets.T @ x, sides[0].count).T
        targets = y @ truncated(first.T @ y, sides[1].count).T
    return [np.c_[first, leading[0][:, 0]], np.c_[targets, leading[1][:, 0]]]


def _starts(sides: list[Side], scouted: list[Array]) -> list[list[Array]]:
    first, targets = (each[:, :-1] for each in scouted)
    variances = [
        (1 - side.ridge) * (each**2).sum(axis=0) + side.ridge
        for side, each in zip(sides, (first, targets), strict=True)
    ]
    values = np.abs((first * targets).sum(axis=0)) / np.sqrt(np.maximum(variances[0] * variances[1], 1e-300))
    # Starts that have met have one value.
    order = np.unique(-np.round(values, 8), return_index=True)[1][:_FINALISTS]
    return [[each[:, k] for each in scouted] for k in (*order, -1)]


#: For two views, the first pair's scouted scores by the counts. Fits with different ridges share them.
Scouted = dict[tuple[int, ...], list[Array]]


def _best(sides: list[Side], scouted: Scouted) -> Pair:
    if all(side.count == side.left.shape[1] for side in sides):
        return _fitted(sides, [np.arange(side.count) for side in sides])
    if (counts := tuple(side.count for side in sides)) not in scouted:
        scouted[counts] = _scouted(sides)
    climbed = [_climbed(sides, scores) for scores in _starts(sides, scouted[counts])]
    return climbed[int(ranks(np.array([pair.value for pair in climbed])).argmax())]


def first_pair(views: Sequence[View], counts: list[int], ridge: float) -> Pair:
    return _best([Side(view, count, ridge) for view, count in zip(views, counts, strict=True)], {})


def pairs(views: Sequence[View], counts: list[int], ridge: float, number: int, scouted: Scouted) -> list[Array]:
    """For each table, features x pairs."""
    sides, found = [Side(view, count, ridge) for view, count in zip(views, counts, strict=True)], list[list[Array]]()
    for _ in range(number):
        for side, weights in zip(sides, found[-1] if found else (), strict=False):
            side.deflate(weights)
        best = _best(sides, {} if found else scouted)
        found.append(best.weights)
    return [np.column_stack(each) for each in zip(*found, strict=True)]
