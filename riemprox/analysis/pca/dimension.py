"""The number of components that stand above permuted data.

Each is tested on what the earlier ones leave, so that strong components do not hide weak ones. See Dobriban and Owen
(2019), "Deterministic Parallel Analysis: An Improved Method for Selecting Factors and Principal Components".
"""

import math

import numpy as np

from riemprox import Array
from riemprox.costs import Matrix
from riemprox.support import tracked
from riemprox.toolkit import EPSILON

from ..algebra import outside, scattered, span_of
from ..clock import late
from ..preparation.adjustment import without
from ..preparation.covariates import Covariates, Regression
from ..preparation.design import Design
from ..preparation.folds import permuted, units
from ..significance import chance_correlation
from .selection import searched

#: A component must stand above all of these. Noise does so once in forty times.
PERMUTATIONS = 39
#: Variances within this share of each other are equal, as they are where one feature is the whole component.
_TIED = 1e-6


def _leading(table: Array, count: int) -> tuple[Array, float]:
    """The first component with this count, and its variance."""
    loadings = searched(Matrix(table), [count]).loadings[:, 0]
    return loadings, np.square(table @ loadings).sum()


def _whole_block(table: Array, loadings: Array, independent: int) -> Array:
    """The principal axis of a component's features, and of all that correlate with it beyond chance.

    A count that is shorter than a block of features would otherwise leave the rest to pass for another component.
    """
    scores = table @ loadings
    sizes = np.linalg.norm(table, axis=0)
    least = chance_correlation(table.shape[1], independent)
    members = (loadings != 0) | (np.abs(scores @ table) > least * sizes * np.linalg.norm(scores))
    return scattered(np.linalg.svd(table[:, members], full_matrices=False).Vh[0], members, len(loadings))


def components_above_chance(table: Array, count: int, design: Design, weights: Array, seed: int) -> int:
    """The rows of `table` are scaled by the roots of their `weights`. It has no mean, and no effect of covariates."""
    m, n = table.shape
    rng = np.random.default_rng([seed, 3])
    groups, covariates = design
    if covariates is None:
        covariates = Covariates(np.zeros((m, 0)), np.zeros(0, dtype=int))
    regression = Regression(covariates, weights)
    roots = np.sqrt(weights)[:, None]
    # The axes and the scores of the components that were found.
    axes = np.zeros((n, 0))
    removed = np.zeros((m, 0))

    def permuted_variance() -> float:
        """Taking out a component leaves a trace in the rest, so the permuted table is given the same."""
        other = permuted(table, groups, rng, each_feature=True)
        other = outside(removed, roots * regression.residuals(other / roots))
        other -= other @ axes @ axes.T
        other *= np.linalg.norm(table, axis=0) / np.maximum(np.linalg.norm(other, axis=0), 1e-300)
        return (1 + _TIED) * _leading(other, count)[1]

    found = 0
    chance = math.inf
    while found < min(m - regression.rank, n) - 1 and np.ptp(table, axis=0).any() and not late():
        loadings, variance = _leading(table, count)
        # Chance explains less of what is left. So to beat the last permutations is enough, and saves making new ones.
        if variance <= chance:
            chance = 0.0
            with tracked(range(PERMUTATIONS), f"Permutations for component {found + 1}") as rounds:
                for _ in rounds:
                    if late():
                        return found
                    chance = max(chance, permuted_variance())
                    if chance >= variance:
                        return found
        axis = _whole_block(table, loadings, units(groups, m))
        scores = span_of((table @ axis)[:, None])
        table = without(table, scores @ (scores.T @ table), EPSILON**0.75)
        removed = np.c_[removed, scores]
        axes = span_of(np.c_[axes, axis])
        found += 1
    return found
