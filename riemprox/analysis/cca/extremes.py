"""Keeps a pair from resting on one or two samples, in which rare or wild values of both tables happen to meet."""

import math

import numpy as np
from scipy import special

from riemprox import Array

from ..preparation.folds import numbered

#: With fewer samples, two of them are no small part of the data.
_FEWEST = 10
#: A value is wild if this share of normal features have one as far out.
_FALSE_ALARMS = 1e-3


def _reach(samples: int) -> float:
    """The square of a wild value, in variances of the other samples."""
    return special.stdtrit(samples - 3, _FALSE_ALARMS / (2 * samples)) ** 2


def vary_in_two_samples(values: Array) -> Array:
    """A mask of the features that have one value in all samples but two, at most."""
    if len(values) < _FEWEST:
        return np.zeros(values.shape[1], dtype=bool)
    usual = np.sort(values[:5], axis=0)[2]  # three of any five samples have it
    return np.count_nonzero(values != usual, axis=0) <= 2


def limited(columns: Array) -> Array:
    """Centred columns. In one with a wild value, the two largest are cut down to the third.

    A feature that is rare, and not wild, still has most of its variance in a few samples. It is shrunk by the share
    that two of them hold, beyond what they would in normal data. The same array is returned if nothing is wild.
    """
    m = len(columns)
    if m < _FEWEST:
        return columns
    reach = _reach(m)
    totals = np.einsum("ij,ij->j", columns, columns)
    largest = np.maximum(columns.max(axis=0), -columns.min(axis=0)) ** 2
    suspects = np.flatnonzero(largest * (m - 2) > reach * (totals - 2 * largest))
    third, second, first = np.partition(columns[:, suspects] ** 2, (m - 3, m - 2), axis=0)[-3:]
    rest = totals[suspects] - first - second
    is_wild = first * (m - 2) > reach * rest
    if not is_wild.any():
        return columns
    wild = suspects[is_wild]
    third = third[is_wild]
    rest = np.maximum(rest[is_wild], 1e-300)
    cut = np.clip(columns[:, wild], -np.sqrt(third), np.sqrt(third))
    usual_share = 4 * math.log(m) / (m + 4 * math.log(m))  # the largest of m normal squares is about 2 log m
    kept_share = np.minimum(rest / (rest + 2 * third) / (1 - usual_share), 1.0)
    found = columns.copy(order="K")
    found[:, wild] = (cut - cut.mean(axis=0)) * np.sqrt(kept_share)
    return found


def carriers(x: Array, y: Array, groups: Array | None) -> Array:
    """A mask of the one or two samples, or else groups, on which the correlation of two centred scores rests.

    They are wild in both scores, and have more of their covariance than all others together.
    """
    found = _carriers(x, y, np.arange(len(x)))
    if groups is None or found.any():
        return found
    return _carriers(x, y, numbered(groups, len(x)))


def _carriers(x: Array, y: Array, units: Array) -> Array:
    sizes = np.bincount(units)
    if len(sizes) < _FEWEST:
        return np.zeros(len(x), dtype=bool)
    strongest = np.argsort(np.abs(np.bincount(units, x * y)))[-2:]
    others = ~np.isin(units, strongest)
    for scores in (x, y):
        squares = np.bincount(units, (scores - scores[others].mean()) ** 2) / sizes
        strongest = strongest[squares[strongest] > _reach(len(sizes)) * scores[others].var()]
    is_wild = np.isin(units, strongest)
    return is_wild & (abs(x[is_wild] @ y[is_wild]) > abs(x[~is_wild] @ y[~is_wild]))
