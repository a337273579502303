"""Explained variance for components whose scores are correlated.

Zou, Hastie and Tibshirani, "Sparse Principal Component Analysis": each component is credited only with
the variance that the earlier ones leave.
"""

import numpy as np

from riemprox import Array

#: What is left of a variance below this share is rounding.
NEGLIGIBLE = 1e-14


def explained_by(loadings: Array, pulls: Array, diagonal: Array) -> Array:
    """U for which `U U'` is the covariance that these components' scores account for. `pulls` is `loadings' C`."""
    pulls = pulls.copy()
    kept = 0  # each row that is kept overwrites one that is done with
    for pull, column in zip(pulls, loadings.T, strict=True):
        pull -= (pulls[:kept] @ column) @ pulls[:kept]
        variance = pull @ column
        if variance > NEGLIGIBLE * (column**2 @ diagonal):
            pulls[kept] = pull / variance**0.5
            kept += 1
    return pulls[:kept].T


def adjusted_variance(covariance: Array, *, largest_first: bool = False) -> tuple[list[int], Array]:
    """An order of the components and their variances in it, from the covariance of their scores."""
    left = covariance.copy()
    order = []
    variances = np.zeros(len(left))
    # Each is judged by its own size, since components can be many decades apart.
    negligible = NEGLIGIBLE * covariance.diagonal()
    waiting = list(range(len(left)))
    while waiting:
        place = 0
        if largest_first:
            remaining = left.diagonal()[waiting]
            # Of variances that only rounding tells apart, the earlier component stays first.
            place = int(np.argmax(remaining >= remaining.max() - negligible[waiting]))
        j = waiting.pop(place)
        order.append(j)
        if left[j, j] > negligible[j]:
            variances[j] = left[j, j]
            left -= np.outer(left[j], left[j] / left[j, j])
    return order, variances[order]
