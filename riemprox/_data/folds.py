"""Deals samples into folds in an order that their own values give, so that the order in a file does not matter."""

import numpy as np

from .._base.arrays import Array

FOLDS = 5


def dealt(keys: Array, seed: int) -> Array:
    """A random place for each sample. Copies, whose keys are equal, share one: held out, they would not be unseen."""
    order = np.argsort(keys)
    distinct = np.r_[0, np.cumsum(np.diff(keys[order]) > 1e-11 * np.abs(keys).max())]
    places = np.empty(len(keys), dtype=int)
    places[order] = np.random.default_rng(seed).permutation(distinct[-1] + 1)[distinct]
    return places
