"""Choosing the largest entries in a way that rounding does not disturb."""

import numpy as np

from riemprox import Array

#: Low bits of a float64 that hold the position in its place. What is left tells values 4e-9 apart.
_POSITION_BITS = 24


def ranks(scores: Array) -> Array:
    """Positive integers in the order of the magnitudes along the last axis. Near ties go to the earlier entry."""
    keys = np.abs(scores, dtype=float, order="C").view(np.int64)
    keys += 1 << (_POSITION_BITS - 1)
    keys &= -1 << _POSITION_BITS
    keys += np.arange(keys.shape[-1], 0, -1)
    return keys


def largest(keys: Array, count: int) -> Array:
    """The positions of the largest keys along the last axis, in ascending order."""
    first = max(keys.shape[-1] - count, 0)
    return np.sort(np.argpartition(keys, min(first, keys.shape[-1] - 1), axis=-1)[..., first:], axis=-1)


def strongest(scores: Array, count: int) -> Array:
    """The positions of the largest magnitudes along the last axis, in ascending order."""
    return largest(ranks(scores), count)


def strongest_first(scores: Array) -> Array:
    """All positions along the last axis, by falling magnitude."""
    return np.argsort(-ranks(scores))


def truncated(pulls: Array, count: int) -> Array:
    """Each row with only its largest entries, at unit length."""
    kept = strongest(pulls, count)
    loadings = np.zeros_like(pulls)
    np.put_along_axis(loadings, kept, unit(np.take_along_axis(pulls, kept, axis=1)), axis=1)
    return loadings


def unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)
