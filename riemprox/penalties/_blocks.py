"""Finds which entries a prox treats independently, by trying it."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from .._base.arrays import Array, Steps, norm

#: Up to this many entries each is nudged on its own. Beyond it, only independence of all entries is looked for.
_MOST_NUDGED = 300
#: A prox shows its couplings when it moves a point by a fair share: these, roughly.
_SHARES = (0.02, 0.2, 0.6, 3.0)


def _typical_step(prox: Callable[[Array, float], Array], v: Array) -> float:
    """About the step at which the prox moves `v` by its own size."""
    step = 1.0
    for _ in range(20):
        moved = norm(v - prox(v, step)) / norm(v)
        if 1e-6 < moved < 0.01:
            break
        step *= 1e4 if moved <= 1e-6 else 1e-3
    return step / (moved or 1.0)


def independent_blocks(prox: Callable[[Array, float], Array], shape: tuple[int, ...]) -> Array:
    """A label for each entry, equal for entries that influence each other."""
    size = math.prod(shape)
    rng = np.random.default_rng(0)
    step = _typical_step(prox, rng.standard_normal(shape))
    one_by_one = size <= _MOST_NUDGED
    links = [(i, i) for i in range(size)]
    for share in _SHARES:
        v = rng.standard_normal(shape)
        base = prox(v, share * step)
        nudges = np.eye(size, dtype=bool) if one_by_one else rng.random((10, size)) < 0.5
        for i, nudged in enumerate(nudges):
            changed = np.abs(prox(v + 2.0 * nudged.reshape(shape), share * step) - base).ravel() > 1e-12
            if one_by_one:
                links += [(i, int(j)) for j in np.flatnonzero(changed)]
            elif (changed & ~nudged).any():
                return np.zeros(shape, dtype=int)
    graph = scipy.sparse.coo_array((np.ones(len(links)), np.transpose(links)), (size, size))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1].reshape(shape)


def least_in_block(steps: Steps, labels: Array) -> Steps:
    if not np.ndim(steps):
        return steps
    least = np.full(int(labels.max()) + 1, np.inf)
    np.minimum.at(least, labels, np.broadcast_to(steps, labels.shape))
    return least[labels]


def in_few_lengths(steps: Steps, labels: Array) -> Steps:
    """Each block's least step, rounded down so that they differ by powers of four."""
    if not np.ndim(steps):
        return steps
    steps = least_in_block(steps, labels)
    # They count from the least, so that any multiple of admissible steps is admissible too.
    least = np.min(steps)
    return least * 4.0 ** np.floor(np.log2(steps / least) / 2)
