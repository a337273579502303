"""Regresses out covariates and limits outliers: before a fit, and in the same way for new samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from riemprox import Array
from riemprox.io._arrays import dense
from riemprox.support import section

from ..preparation.adjustment import Adjustment, precision, without
from ..preparation.covariates import Covariates
from .limits import Limited, Limits, centres_and_spreads

#: Wild values also spoil the regression. So it is made again so many times, with the weights of Huber's method.
_REFITS = 6
#: His usual threshold, in standard deviations, loses 5% of the efficiency on normal data.
_HUBER = 1.345


def _huber_weights(residuals: Array, weights: Array | None) -> Array:
    centres, spreads = centres_and_spreads(residuals, weights)
    reach = _HUBER * np.where(spreads > 0, spreads, 1.0)
    return reach / np.maximum(np.abs(residuals - centres), reach)


@dataclass(frozen=True)
class Cleaning:
    adjustment: Adjustment | None = None
    limits: Limits | None = None

    @classmethod
    def fitted(
        cls, values: Any, covariates: Covariates | None, weights: Array | None, *, robust: bool, single: bool
    ) -> tuple["Cleaning", Limited]:
        """The cleaning that these samples call for, and what it makes of them."""
        adjustment = None
        if covariates is not None:
            values = dense(values)
            adjustment = Adjustment.of(values, covariates, weights)
            if robust:
                for _ in range(_REFITS):
                    shares = _huber_weights(values - adjustment.effects(covariates), weights)
                    adjustment = Adjustment.of(values, covariates, weights, shares)
            values = without(values, adjustment.effects(covariates), precision(single))
        if not robust:
            return cls(adjustment), Limited(values, 0, 0)
        limits = Limits.of(values, weights)
        return cls(adjustment, limits), limits.applied(values)

    def applied(self, values: Any, covariates: Covariates | None) -> Any:
        if self.adjustment and covariates is not None:
            values = dense(values) - self.adjustment.effects(covariates)
        if self.limits:
            values = self.limits.applied(values).values
        return values

    def arrays(self) -> dict[str, Array]:
        """As it is stored. A pickle or a file then names no private class."""
        parts = {name: vars(part) for name, part in vars(self).items() if part}
        return {f"{name}/{key}": np.asarray(array) for name, part in parts.items() for key, array in part.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Cleaning":
        adjustment = section(arrays, "adjustment/")
        limits = section(arrays, "limits/")
        return cls(Adjustment(**adjustment) if adjustment else None, Limits(**limits) if limits else None)
