"""Regresses covariates out of every feature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.errors import InputError
from .._linalg.ranking import outside
from .scaling import Moments
from .sites import Sites

#: A direction among standardized covariates that is this small only repeats the others.
_COLLINEAR = 1e-7
#: What is left of a feature, as a share of its largest value, below which that is the regression's own rounding.
_ROUNDING = 100


def dense(values: Any) -> Array:
    return np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=float)


def precision(single: bool) -> float:
    return float(np.finfo(np.float32 if single else float).eps)


@dataclass(frozen=True)
class Adjustment:
    """It takes off the effect of the covariates' distance from `centre`, so that the features keep their means."""

    centre: Array
    #: Covariates x features.
    slopes: Array

    @classmethod
    def of(
        cls, values: Array, covariates: Array, weights: Array | None = None, cell_weights: Array | None = None
    ) -> "Adjustment":
        """By least squares, on each feature's observed cells. `weights` are those of the samples."""
        moments, weights = (
            Moments.of(covariates, Sites(), weights=weights),
            np.ones(len(values)) if weights is None else weights,
        )
        standardized = (covariates - moments.mean) * moments.unit_factors()
        _, sizes, axes = np.linalg.svd(standardized * np.sqrt(weights)[:, None], full_matrices=False)
        # These turn the covariates into uncorrelated ones, without those that repeat others.
        axes = (axes[sizes > _COLLINEAR].T / sizes[sizes > _COLLINEAR]) * moments.unit_factors()[:, None]
        predictors = np.c_[(covariates - moments.mean) @ axes, np.full(len(values), moments.samples**-0.5)]
        if predictors.shape[1] >= len(values):
            raise InputError(
                f"The covariates tell all {len(values)} samples apart, so they would leave nothing to analyse. "
                "Is one of them an id, or a number that is written as text?"
            )
        seen = ~np.isnan(values)
        cells = weights[:, None] * (seen if cell_weights is None else np.where(seen, cell_weights, 0.0))
        targets = np.where(seen, values, 0.0)
        targets -= (cells * targets).sum(axis=0) / np.maximum(cells.sum(axis=0), 1e-300)  # an offset would cost digits
        slopes = predictors.T @ (cells * targets)
        # A feature whose cells have the samples' own weights is done, since the predictors are orthonormal for those.
        for j in np.flatnonzero((cells != weights[:, None]).any(axis=0)):
            slopes[:, j] = np.linalg.lstsq(predictors.T * cells[:, j] @ predictors, slopes[:, j], _COLLINEAR**2)[0]
        return cls(moments.mean, axes @ slopes[:-1])

    def effects(self, covariates: Array) -> Array:
        return (covariates - self.centre) @ self.slopes


def without(values: Array, effects: Array, epsilon: float) -> Array:
    """A feature that the effects explain wholly becomes constant. Scaling would otherwise magnify its rounding."""
    left = values - effects
    highest, lowest = np.fmax.reduce(left), np.fmin.reduce(left)
    is_rounding = highest - lowest <= _ROUNDING * epsilon * np.fmax.reduce(np.abs(values))
    left[:, is_rounding] = np.where(np.isnan(left[:, is_rounding]), np.nan, highest[is_rounding])
    return left


def without_unseen_effects(held_out: Array, covariates: Array | None, is_held: Array) -> Array:
    """Regresses out of held-out rows what the other samples could not estimate, such as the effect of a new site."""
    if covariates is None:
        return held_out
    moments, m = Moments.of(covariates, Sites()), len(is_held)
    predictors = np.c_[(covariates - moments.mean) * moments.unit_factors(), np.full(m, m**-0.5)]
    _, sizes, axes = np.linalg.svd(predictors[~is_held], full_matrices=False)
    unseen = outside(axes[sizes > _COLLINEAR].T, predictors[is_held].T).T
    patterns, sizes, _ = np.linalg.svd(unseen, full_matrices=False)
    return outside(patterns[:, sizes > _COLLINEAR], held_out)
