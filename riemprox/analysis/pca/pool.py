"""The search on a pool of promising features, whose covariance is formed once.

A feature's "pull" is its covariance with a component's scores.
"""

import math
from typing import NamedTuple

import numpy as np

from riemprox import Array
from riemprox.costs import Matrix
from riemprox.toolkit import root_of

from ..algebra import in_use, scattered
from ..clock import late
from ..ranking import largest, strongest
from .components import MOST_FOR_NEIGHBOURS, JointSearch
from .covariance import COMPARISONS, Covariance, Formed, comparable
from .overlooked import overlooked
from .starts import pool_keys, rough_axes

#: With more cells than this, a pool is never given up for a search among all features.
LARGE = 50_000_000
#: The pool has at least so many features.
_POOL = 1200
#: Beside the features that are wanted, it has spare room for twice as many, up to this number.
_MOST_SPARE = 1000
#: The covariance matrix of more features than this would take over 400 MB, and several copies of it are made.
LARGEST_POOL = 7000
#: Times that the pool may be renewed.
_RENEWALS = 2
#: Features outside it must add this share to a component's variance. A long list nearly always has a few of those at
#: its weak end, which are not worth a new covariance matrix.
WORTH_RENEWING = 1e-3


class Searched(NamedTuple):
    """Loadings in the order of the counts, before their refit."""

    covariance: Covariance
    loadings: Array
    steps: int
    #: A table whose covariance is that of the features in use.
    used: Matrix


def is_large(shape: tuple[int, int]) -> bool:
    """Whether a search among all features is out of reach. With few samples, a product with all of them is cheap."""
    m, n = shape
    return m * n > LARGE or (m > _POOL and comparable(shape, COMPARISONS) < n - 1)


def pool_size(
    shape: tuple[int, int], counts: list[int], room: float = math.inf, *, at_any_size: bool = False
) -> int | None:
    """None if the pool would be all features, or too large to form.

    Unless the table is large, its covariance must also be within the table's size, the `room`, and half of the whole.
    """
    m, n = shape
    size = max(_POOL, sum(counts) + min(2 * sum(counts), _MOST_SPARE))
    # For long lists, a search among all features compares none.
    saves_work = size**2 <= min(m * n, room, n**2 / 2) and min(counts) <= MOST_FOR_NEIGHBOURS
    if (at_any_size or is_large(shape) or saves_work) and size < min(n, LARGEST_POOL):
        return size
    return None


def _gains_outside(pool: Array, pulls: Array, counts: list[int]) -> bool:
    """The variance after a truncated power step is about proportional to the squares of the pulls that it keeps."""
    for pull, count in zip(pulls, counts, strict=True):
        within, anywhere = (np.sort(np.square(each))[-count:].sum() for each in (pull[pool], pull))
        if anywhere > (1 + WORTH_RENEWING) * within:
            return True
    return False


def _suffices(covariance: Covariance, pool: Array, draft: Array, counts: list[int]) -> bool:
    """Whether no other feature would add to these components of the pool, and no other block would beat one."""
    if late():
        return True
    loadings = scattered(draft, pool, covariance.size)
    pulls = covariance.times(loadings.T)
    if _gains_outside(pool, pulls, counts):
        return False
    return not overlooked(covariance, pool, loadings, pulls, counts, wary=True).size


def pooled_search(
    covariance: Covariance, counts: list[int], size: int, *, as_listed: bool = False, on_trial: bool = False
) -> Searched | None:
    """Search among `size` features, and look at the rest only between searches.

    A pool that is `on_trial` is not renewed. It is given up as soon as a first draft shows that it lacks something.
    """
    axes = rough_axes(covariance, len(counts) + 2)
    keys = pool_keys(covariance, axes, size)
    loadings = np.zeros((covariance.size, len(counts)))
    steps = 0
    for renewal in range(_RENEWALS + 1):
        pool = largest(keys, size)
        among = Formed(covariance.block(pool), covariance.diagonal[pool])
        search = JointSearch(among, counts, axes[pool], as_listed=as_listed)
        if on_trial and not _suffices(covariance, pool, search.greedy, counts):
            return None
        loadings[pool] = search.run(loadings[pool] if renewal else None)
        steps += search.steps
        used = among.block(in_use(loadings[pool]))
        del among, search  # the largest thing in memory, which the passes below do not need
        if on_trial or late() or renewal == _RENEWALS:
            break
        pulls = covariance.times(loadings.T)
        blocks = np.arange(0) if renewal else overlooked(covariance, pool, loadings, pulls, counts)
        if not (blocks.size or _gains_outside(pool, pulls, counts)):
            break
        # The next pool takes first the features in use, then those blocks, then what pulls hardest, then the rest.
        first = keys.max() + 1
        for pull, count in zip(pulls, counts, strict=True):
            keys[strongest(pull, max(count, size // (2 * len(counts))))] = first
        keys[blocks] = first + 1
        keys[loadings.any(axis=1)] = first + 2
    return Searched(covariance, loadings, steps, Matrix(root_of(used)))
