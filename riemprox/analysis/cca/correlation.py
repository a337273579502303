"""Correlations of scores."""

import numpy as np

from riemprox import Array
from riemprox.toolkit import EPSILON

from ..algebra import quotient


def correlations(a: Array, b: Array) -> Array:
    """Of each column with the same one of `b`, about zero. A column of zeros has none."""
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.clip(quotient((a * b).sum(axis=0), sizes), -1.0, 1.0)


def fisher(values: Array) -> Array:
    return np.arctanh(np.clip(values, EPSILON - 1, 1 - EPSILON))
