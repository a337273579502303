"""An exhaustive search for one component's features, among a few.

To be orthogonal to an earlier component, a feature of it needs a partner from the same one. In mixed units that partner
has a tiny loading and adds no variance itself, so no search that takes one feature at a time has a reason to add it.
"""

import math
from itertools import combinations

import numpy as np

from riemprox import Array

from ..algebra import outside, submatrices
from ..ranking import strongest, strongest_first
from .orthogonality import ORTHOGONAL, confined, constraints, slack

#: The entries of all the blocks that one search judges. That covers every count of up to 12 features.
_MOST_ENTRIES = 40_000
#: Each step of the elimination drops one in so many of the features that are still to go.
_DROPPED = 4


def can_try_all(features: int, count: int) -> bool:
    return math.comb(features, count) * count**2 <= _MOST_ENTRIES


def _needed_most(block: Array, others: Array, count: int) -> Array:
    """Backward elimination, down to as many features as can be searched. It keeps partners, unlike a forward search."""
    target = count
    while target < len(block) and can_try_all(target + 1, count):
        target += 1
    rows = np.arange(len(block))
    while len(rows) > target:
        span = constraints(others[rows])
        loadings = outside(span, np.linalg.eigh(confined(block[np.ix_(rows, rows)], span))[1][:, -1])
        dropped = max((len(rows) - target) // _DROPPED, 1)
        rows = rows[strongest(loadings / slack(span), len(rows) - dropped)]
    return rows


def better_supports(block: Array, others: Array, count: int, least: float) -> tuple[Array, Array]:
    """Supports on which loadings orthogonal to `others` have more than the `least` variance, and those variances.

    `block` is the covariance of the features. The best support comes first.
    """
    supports = np.array(list(combinations(_needed_most(block, others, count).tolist(), count)))
    blocks = submatrices(block, supports)
    is_possible = np.linalg.norm(blocks, axis=(1, 2)) > least  # which bounds every eigenvalue
    supports = supports[is_possible]
    blocks = blocks[is_possible]
    if others.size:
        spans, sizes, _ = np.linalg.svd(others[supports], full_matrices=False)
        spans *= sizes[:, None, :] > ORTHOGONAL
        projections = np.eye(count) - spans @ spans.mT
        blocks = projections @ blocks @ projections
        blocks[np.count_nonzero(sizes > ORTHOGONAL, axis=1) == count] = 0.0
    variances = np.linalg.eigvalsh(blocks)[:, -1]
    better = np.flatnonzero(variances > least)
    better = better[strongest_first(variances[better])]
    return supports[better], variances[better]
