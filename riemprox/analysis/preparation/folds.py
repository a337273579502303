"""Folds, halves and permutations of the samples. Each keeps the samples of a group together."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from riemprox import Array, checks
from riemprox.support import tracked

FOLDS = 5


def numbered(groups: Array | None, samples: int) -> Array:
    """Each sample's group, counted from zero. Without groups, each is its own."""
    if groups is None:
        return np.arange(samples)
    return np.unique(groups, return_inverse=True)[1]


def dealt(keys: Array, seed: int, groups: Array | None = None) -> Array:
    """A random place for each sample, in an order that its `keys` give, so that the order in a file does not matter.

    A group shares one place. So do copies, whose keys are equal: held out, they would not be unseen.
    """
    groups = numbered(groups, len(keys))
    keys = np.bincount(groups, keys) / np.bincount(groups)
    order = np.argsort(keys)
    distinct = np.r_[0, np.cumsum(np.diff(keys[order]) > 1e-11 * np.abs(keys).max())]
    places = np.empty(len(keys), dtype=int)
    places[order] = np.random.default_rng(seed).permutation(distinct[-1] + 1)[distinct]
    return places[groups]


def units(groups: Array | None, samples: int) -> int:
    """How many of the samples are independent."""
    return samples if groups is None else len(np.unique(groups))


def drawn(size: int, groups: Array | None, samples: int, rng: np.random.Generator) -> Array:
    """A mask of the samples in so many random groups."""
    return np.isin(numbered(groups, samples), rng.choice(units(groups, samples), size, replace=False))


@contextmanager
def halves(size: int, groups: Array | None, samples: int, seed: int, resamples: int) -> Iterator[Iterator[Array]]:
    """The masks for a test of stability, under a progress bar."""
    rng = np.random.default_rng([seed, 1])
    with tracked(range(checks.count("The number of resamples", resamples)), "Resamples") as rounds:
        yield (drawn(size, groups, samples, rng) for _ in rounds)


def _by_size(groups: Array | None, samples: int) -> list[Array]:
    """For each size, an array with the samples of one such group in each row."""
    groups = numbered(groups, samples)
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)[groups]
    return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]


def permuted(centred: Array, groups: Array | None, rng: np.random.Generator, *, each_feature: bool = False) -> Array:
    """Groups of one size change places, with their samples in order. One with no other of its size gets a random sign.

    With `each_feature`, every column has a permutation of its own.
    """
    result = np.empty_like(centred)
    width = centred.shape[1] if each_feature else 1
    for members in _by_size(groups, len(centred)):
        if len(members) == 1:
            result[members] = centred[members] * rng.choice([-1.0, 1.0], width)
            continue
        places = rng.permuted(np.tile(np.arange(len(members))[:, None], width), axis=0)
        result[members] = np.take_along_axis(centred[members], places[:, None, :], axis=0)
    return result


def log_permutations(groups: Array | None, samples: int) -> float:
    """The logarithm of the number of results that `permuted` can give."""
    return sum(math.lgamma(max(len(members), 2) + 1) for members in _by_size(groups, samples))
