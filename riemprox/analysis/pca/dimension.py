"""The number of components that stand above permuted data.

Each is tested on what the earlier ones leave, so that strong components do not hide weak ones. See Dobriban and Owen
(2019), "Deterministic Parallel Analysis: An Improved Method for Selecting Factors and Principal Components".
"""

import math
from collections.abc import Callable

import numpy as np

from riemprox import Array
from riemprox.support import tracked
from riemprox.toolkit import EPSILON

from ..clock import late
from ..preparation.adjustment import without
from ..preparation.covariates import Covariates, Regression
from ..preparation.design import Design
from ..preparation.folds import permuted, units
from ..ranking import outside, span_of

#: A component must stand above all of these. Noise does so once in forty times.
PERMUTATIONS = 39
#: Variances within this share of each other are equal, as they are where one feature is the whole component.
_TIED = 1e-6

#: The loadings of the first sparse component of a centred table.
Leading = Callable[[Array], Array]


def _variance(table: Array, loadings: Array) -> float:
    return float(np.square(table @ loadings).sum())


def _whole_block(table: Array, loadings: Array, independent: int) -> Array:
    """The principal axis of a component's features, and of all that correlate with it beyond chance.

    A count that is shorter than a block of features would otherwise leave the rest to pass for another component.
    """
    scores, sizes = table @ loadings, np.linalg.norm(table, axis=0)
    least = math.sqrt(2 * math.log(table.shape[1]) / independent)  # the largest of so many unrelated correlations
    members = (loadings != 0) | (np.abs(scores @ table) > least * sizes * np.linalg.norm(scores))
    axis = np.zeros_like(loadings)
    axis[members] = np.linalg.svd(table[:, members], full_matrices=False)[2][0]
    return axis


def components_above_chance(table: Array, leading: Leading, design: Design, weights: Array, seed: int) -> int:
    """The rows of `table` are scaled by the roots of their `weights`. It has no mean, and no effect of covariates."""
    rng, axes, chance = np.random.default_rng([seed, 3]), np.zeros((table.shape[1], 0)), math.inf
    groups, covariates = design
    if covariates is None:
        covariates = Covariates(np.zeros((len(table), 0)), np.zeros(0, dtype=int))
    regression, roots = Regression(covariates, weights), np.sqrt(weights)[:, None]
    removed = np.zeros((len(table), 0))  # the scores of the components that were found

    def permuted_variance() -> float:
        """Taking out a component leaves a trace in the rest, so the permuted table is given the same."""
        other = permuted(table, groups, rng, each_feature=True)
        other = outside(removed, roots * regression.residuals(other / roots))
        other -= other @ axes @ axes.T
        other *= np.linalg.norm(table, axis=0) / np.maximum(np.linalg.norm(other, axis=0), 1e-300)
        return (1 + _TIED) * _variance(other, leading(other))

    found = 0
    while (
        min(len(table) - regression.rank - found, table.shape[1] - found) > 1
        and np.ptp(table, axis=0).any()
        and not late()
    ):
        variance = _variance(table, loadings := leading(table))
        # Chance explains less of what is left. So to beat the last permutations is enough, and saves making new ones.
        if variance <= chance:
            chance = 0.0
            with tracked(range(PERMUTATIONS), f"Permutations for component {found + 1}") as rounds:
                for _ in rounds:
                    if late() or (chance := max(chance, permuted_variance())) >= variance:
                        return found
        axis = _whole_block(table, loadings, units(groups, len(table)))
        scores = span_of((table @ axis)[:, None])
        table = without(table, scores @ (scores.T @ table), EPSILON**0.75)
        found, removed, axes = found + 1, np.c_[removed, scores], span_of(np.c_[axes, axis])
    return found
