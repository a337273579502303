"""The pairs' p-values, by permuting the samples of one table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array, checks
from riemprox.support import tracked, warn
from riemprox.toolkit import EPSILON

from ..clock import late
from ..preparation.adjustment import without
from ..preparation.design import Design
from ..preparation.folds import log_permutations, permuted
from ..significance import chance_correlation
from .choice import candidates
from .fit import Fit
from .samples import Samples
from .search import Search
from .view import View
from .wish import Wish

#: Statistics this close are equal, as they are when a permutation changes nothing.
_TIED = 1e-6
#: Rounds of estimating the groups' levels and the covariates' effects in turn. Each leaves a fraction of the error.
_BACKFITS = 10
#: Where each permutation tries several counts, it tries only these ridges, since every combination is a search.
_RIDGES_OF_AUTO = (1.0, 0.5)


class Test(NamedTuple):
    p_values: Array
    #: For each pair, the permutations that there was time for. With none, its p-value is one.
    permutations: list[int]


def _widened(columns: Array, weights: Array, other_scores: Array) -> Array:
    """With every feature that correlates with the other table's scores beyond chance.

    Those that a short count picks from a long block are the ones whose noise happens to agree between the tables.
    Taking out only them would put that agreement into the rest of the block.
    """
    m, n = columns.shape
    found = other_scores @ columns / np.linalg.norm(other_scores)
    is_added = (weights == 0) & (np.abs(found) > chance_correlation(n, m))
    return weights + is_added * found * (weights @ found) / (np.square(found[weights != 0]).sum() or 1.0)


def _without_pair(tables: Sequence[Array], weights: Sequence[Array]) -> list[Array] | None:
    """The tables less a pair, by Wedderburn's reduction. None if the pair has no covariance, or nothing is left.

    Whatever the weights are, it lowers the rank of the tables' covariance by one. So the rest of a block of features
    that the pair only took a part of does not pass for another pair.
    """
    scores = [tables[k] @ weights[k] for k in (0, 1)]
    scores = [tables[k] @ _widened(tables[k], weights[k], scores[1 - k]) for k in (0, 1)]
    covariance = scores[0] @ scores[1]
    if abs(covariance) <= EPSILON:
        return None
    left = []
    for k, table in enumerate(tables):
        left.append(without(table, np.outer(scores[k], scores[1 - k] @ table) / covariance, EPSILON**0.75))
        if not np.ptp(left[k], axis=0).any():
            return None
    return left


def _exchangeable(residuals: Array, design: Design) -> Array:
    """The residuals of a model in which each group has a random level, from those of plain least squares.

    Least squares takes a part of the groups' levels for effects of the covariates, in the same way in both tables.
    Permuted, its residuals would be less alike than they are in the data, even for unrelated tables.
    """
    if design.groups is None or design.covariates is None:
        return residuals
    _, groups, sizes = np.unique(design.groups, return_inverse=True, return_counts=True)
    m = len(groups)
    if len(sizes) == m:
        return residuals
    averaging = sparse.csr_array((1 / sizes[groups], (groups, np.arange(m))))
    within = np.square(residuals - (averaging @ residuals)[groups]).sum() / (m - len(sizes))
    between = max(np.square(residuals).sum() / (m - 1) - within, 0.0)
    shrinkage = sizes * between / (sizes * between + within)
    found = residuals
    for _ in range(_BACKFITS):
        levels = (shrinkage[:, None] * (averaging @ found))[groups]
        found = residuals + levels - design.covariates.regression.residuals(levels)
    return found - found.mean(axis=0)


def _compared(values: Array) -> tuple[float, int]:
    """The p-value, and the best candidate. `values` has a column for each, and rows for the data and each permutation.

    Every row picks the candidate in which it stands out most. The rows are treated alike, so the test stays exact.
    """
    standardized = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), _TIED)
    strengths = standardized.max(axis=1)
    return float(np.mean(strengths >= strengths[0] - _TIED)), int(standardized[0].round(6).argmax())


def tested(samples: Samples, whole: Fit, wish: Wish, permutations: int) -> Test:
    """For each pair k: the chance of so strong a k-th pair if the tables' covariance had a rank below k.

    Of `whole`, it takes no count or ridge. It only leaves out the samples that were set aside, which takes evidence
    from the data and none from their permutations.
    """
    samples = samples.of_rows(~whole.set_aside)
    permutations = checks.count("n_permutations", permutations)
    groups, covariates = samples.design
    arrangements = log_permutations(groups, samples.size)
    if arrangements < math.log(permutations + 1):
        warn(
            f"The samples can be permuted in only {round(math.exp(arrangements))} ways, so no p-value can be much "
            "below one over that. Groups change places only with others of their size."
        )
    views = whole.views
    number = len(whole.correlations)
    searched, ridges = candidates(wish, views)
    if len(searched) > 1 and len(ridges) > 1:
        ridges = _RIDGES_OF_AUTO

    found = Test(np.ones(number), [0] * number)
    rng = np.random.default_rng([wish.seed, 2])
    for k in range(number):
        observed = Search(views).for_each(searched, ridges)
        second = _exchangeable(views[1].unlimited, samples.design)
        values = [[pair.value for pair in observed]]
        with tracked(range(permutations), f"Permutations for pair {k + 1}") as rounds:
            for _ in rounds:
                # Permuting brings back chance effects of the covariates, so those are regressed out again.
                table = permuted(second, groups, rng)
                view = View(table, samples.names[1], covariates, count=wish.fewest(1))
                own = Search([views[0], view]).for_each(searched, ridges)
                if late():  # a search that was cut short would flatter the data
                    break
                values.append([pair.value for pair in own])
        found.p_values[k], best = _compared(np.array(values))
        found.permutations[k] = len(values) - 1
        if k + 1 == number or late():
            break
        left = _without_pair([view.unlimited for view in views], observed[best].weights)
        if left is None:
            break
        views = [View(left[side], samples.names[side], count=wish.fewest(side)) for side in (0, 1)]
    return found._replace(p_values=np.maximum.accumulate(found.p_values))  # a pair counts only if all before it do
