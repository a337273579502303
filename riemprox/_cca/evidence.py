"""How far the pairs can be trusted: their correlations in held-out samples, and permutation p-values."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import checks
from .._base.arrays import EPSILON, Array
from .._base.progress import tracked
from .._data.adjustment import without
from .._data.copies import NEAR_COPIES, has_near_copies
from .._data.folds import log_permutations, permuted
from .._linalg.matrix import Matrix
from .choice import analysed, folds
from .fit import Fit, Samples, Wish, correlations
from .search import first_pair
from .view import View

REPEATS, COVERAGE = 5, 0.95
#: A test must treat the data as it treats their permutations, so it cannot use settings that were chosen on the data.
#: In place of those it has this count, and this ridge, which keeps some power for blocks and for suppressors alike.
_TEST_COUNT, _TEST_RIDGE = 10, 0.5
#: Statistics within this share of each other are equal, as they are when a permutation changes nothing.
_TIED = 1e-9


class Validation(NamedTuple):
    #: For each pair, the mean over the repeats; and the ends of its interval, as pairs x 2.
    correlations: Array
    intervals: Array
    #: Tables x samples x pairs, from the first repeat. Each sample is scored by a fit that did not see it.
    scores: Array

    def __repr__(self) -> str:
        means, ends = self.correlations.round(3).tolist(), self.intervals.round(3).tolist()
        return f"Validation(correlations={means}, intervals={ends}, scores=...)"


def _held_out_scores(samples: Samples, held: Array, whole: Fit, wish: Wish) -> Array:
    found = analysed(samples.of_rows(~held), wish)
    # A pair's sign is arbitrary, so it follows that of the fit to all samples.
    agreement = sum((own * other).sum(axis=0) for own, other in zip(found.weights, whole.weights, strict=True))
    return np.array(found.held_out_scores(samples, held)) * np.where(np.asarray(agreement) < 0, -1, 1)


def validated(samples: Samples, whole: Fit, wish: Wish, repeats: int = REPEATS) -> Validation:
    """Each fold chooses its own features, and with "auto" its own count. A ridge that `whole` chose is kept."""
    wish = replace(
        wish, n_components=len(whole.correlations), ridge=whole.ridge if whole.ridge_was_chosen else wish.ridge
    )
    repeats = checks.count("n_repeats", repeats)
    splits = [(k, held) for k in range(repeats) for held in folds(samples, whole.views, wish.seed + k)]
    scores = np.zeros((2, repeats, samples.size, len(whole.correlations)))
    with tracked(splits, "Cross-validation") as each_split:
        for k, held in each_split:
            scores[:, k, held] = _held_out_scores(samples, held, whole, wish)
    estimate = np.mean([correlations(*scores[:, k]) for k in range(repeats)], axis=0)
    return Validation(estimate, _intervals(estimate, scores, samples.design.groups), scores[:, 0])


def _intervals(estimate: Array, scores: Array, groups: Array | None) -> Array:
    """By a jackknife over the groups, on Fisher's scale."""
    groups = np.arange(scores.shape[2]) if groups is None else np.unique(groups, return_inverse=True)[1]
    (x, y), count = scores.swapaxes(1, 2), groups.max() + 1
    sums = np.zeros((count, 3, *x.shape[1:]))
    np.add.at(sums, groups, np.stack([x * y, x * x, y * y], axis=1))
    xy, xx, yy = (sums.sum(axis=0) - sums).swapaxes(0, 1)
    left_out = _fisher(xy / np.sqrt(np.maximum(xx * yy, 1e-300)))
    # The jackknife sees a sample only as held out, but each also trains the other folds' fits. For unrelated tables,
    # that doubles the variance. Repeats use the same samples, so the variance is that of one of them.
    variance = 2 * (count - 1) * left_out.var(axis=0).mean(axis=0)
    width = special.stdtrit(count - 1, (1 + COVERAGE) / 2) * np.sqrt(variance)
    return np.tanh(_fisher(estimate)[:, None] + np.outer(width, [-1, 1]))


def _fisher(values: Array) -> Array:
    return np.arctanh(np.clip(values, EPSILON - 1, 1 - EPSILON))


def _widened(view: View, weights: Array, other_scores: Array) -> Array:
    """With every feature that correlates with the other table's scores beyond chance.

    Those that a short count picks from a long block are the ones whose noise happens to agree between the tables.
    Taking out only them would put that agreement into the rest of the block.
    """
    (m, n), found = view.columns.shape, other_scores @ view.columns / np.linalg.norm(other_scores)
    is_added = (weights == 0) & (np.abs(found) > math.sqrt(2 * math.log(n) / m))
    return weights + is_added * found * (weights @ found) / (np.square(found[weights != 0]).sum() or 1.0)


def _without_pair(views: Sequence[View], weights: Sequence[Array]) -> list[Array] | None:
    """The tables less a pair, by Wedderburn's reduction. None if the pair has no covariance.

    Whatever the weights are, it lowers the rank of the tables' covariance by one. So the rest of a block of features
    that the pair only took a part of does not pass for another pair.
    """
    scores = [view.columns @ own for view, own in zip(views, weights, strict=True)]
    scores = [view.columns @ _widened(view, *each) for view, *each in zip(views, weights, scores[::-1], strict=True)]
    if abs(covariance := scores[0] @ scores[1]) <= EPSILON:
        return None
    return [
        without(view.columns, np.outer(own, other @ view.columns) / covariance, EPSILON**0.75)
        for view, own, other in zip(views, scores, scores[::-1], strict=True)
    ]


def p_values(samples: Samples, wish: Wish, permutations: int) -> Array:
    """For each pair k: the chance of so strong a k-th pair if the tables' covariance had a rank below k."""
    permutations, views, (groups, covariates) = (
        checks.count("n_permutations", permutations),
        samples.views(),
        samples.design,
    )
    if (arrangements := log_permutations(groups, samples.size)) < math.log(permutations + 1):
        warnings.warn(
            f"The samples can be permuted in only {round(math.exp(arrangements))} ways, so no p-value can be much "
            "below one over that. Groups change places only with others of their size.",
            stacklevel=3,
        )
    wish = replace(wish, n_nonzero=_TEST_COUNT) if wish.n_nonzero == "auto" else wish
    wish = replace(wish, ridge=_TEST_RIDGE) if wish.ridge is None and wish.selects(views) else wish
    number, counts, ridge = wish.settings(views)
    found, rng = np.ones(number), np.random.default_rng([wish.seed, 2])
    for k in range(number):
        observed, second, as_strong = first_pair(views, counts, ridge), views[1].columns, 0
        with tracked(range(permutations), f"Permutations for pair {k + 1}") as rounds:
            for _ in rounds:
                # Permuting brings back chance effects of the covariates, so those are regressed out again.
                other = View(permuted(second, groups, rng), samples.names[1], covariates)
                as_strong += first_pair([views[0], other], counts, ridge).value >= (1 - _TIED) * observed.value
        found[k] = (1 + as_strong) / (1 + permutations)
        left = _without_pair(views, observed.weights) if k + 1 < number else None
        if left is None or not all(np.ptp(table, axis=0).any() for table in left):
            break
        views = [View(table, name) for table, name in zip(left, samples.names, strict=True)]
    return np.maximum.accumulate(found)  # a pair counts only if all before it do


def doubt_of_independence(samples: Samples, views: Sequence[View]) -> list[str]:
    if samples.design.groups is not None:
        return []
    alike = next((view for view in views if has_near_copies(Matrix(view.columns))), None)
    return [NEAR_COPIES.format(f" of {alike.name}")] if alike else []
