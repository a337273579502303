"""Regresses covariates out of every feature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError

from .covariates import Covariates, Regression

#: What is left of a feature, as a share of its largest value, below which that is the regression's own rounding.
_ROUNDING = 100


def as_array(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values


def precision(single: bool) -> float:
    return float(np.finfo(np.float32 if single else float).eps)


@dataclass(frozen=True)
class Adjustment:
    """It takes off the effect of the covariates' distance from `centre`, so that the features keep their means."""

    centre: Array
    #: The columns of the covariates x features.
    slopes: Array

    @classmethod
    def of(
        cls, values: Array, covariates: Covariates, weights: Array | None = None, cell_weights: Array | None = None
    ) -> "Adjustment":
        """By least squares, on each feature's observed cells. `weights` are those of the samples."""
        regression = covariates.regression if weights is None else Regression(covariates, weights)
        if regression.rank >= len(values):
            raise InputError(
                f"The covariates tell all {len(values)} samples apart, so they would leave nothing to analyse. "
                "Is one of them an id, or a number that is written as text?"
            )
        return cls(covariates.mean(regression.weights), regression.slopes(values, cell_weights))

    def effects(self, covariates: Covariates) -> Array:
        return covariates.times(self.slopes, self.centre)


def without(values: Array, effects: Array, epsilon: float) -> Array:
    """A feature that the effects explain wholly becomes constant. Scaling would otherwise magnify its rounding."""
    left = values - effects
    highest = np.fmax.reduce(left)
    lowest = np.fmin.reduce(left)
    is_rounding = highest - lowest <= _ROUNDING * epsilon * np.fmax.reduce(np.abs(values))
    left[:, is_rounding] = np.where(np.isnan(left[:, is_rounding]), np.nan, highest[is_rounding])
    return left


def without_unseen_effects(held_out: Array, covariates: Covariates | None, is_held: Array) -> Array:
    """Regresses out of held-out rows what the other samples could not estimate, such as the effect of a new site."""
    if covariates is None:
        return held_out
    return Regression(covariates, 1.0 * ~is_held).without_unseen(held_out)
