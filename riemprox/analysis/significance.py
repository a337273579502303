"""The rules by which both analyses tell a finding from chance."""

import math

import numpy as np
from scipy import special

from riemprox import Array


def chance_correlation(features: int, samples: int) -> float:
    """About the largest correlation of one variable with so many unrelated features."""
    return math.sqrt(2 * math.log(features) / samples)


def critical_correlation(freedom: int, level: float) -> float:
    """The least that passes a one-sided t-test."""
    freedom = max(freedom, 1)
    t = special.stdtrit(freedom, 1 - level)
    return t / math.sqrt(t**2 + freedom)


def first_as_good(values: Array, best: int | np.intp, tolerated: float) -> tuple[int, Array]:
    """The first candidate that loses no more to the best than is `tolerated`, or than that loss's standard error.

    `values` has a row for each candidate, and a column for each fold. Also returns the standard errors.
    """
    losses = values[best] - values
    errors = losses.std(axis=1, ddof=1) / values.shape[1] ** 0.5
    return int(np.argmax(losses.mean(axis=1) <= np.maximum(errors, tolerated))), errors
