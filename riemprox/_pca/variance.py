"""Explained variance for components whose scores are correlated.

Zou, Hastie and Tibshirani, "Sparse Principal Component Analysis": each component is credited only with
the variance that the earlier ones leave.
"""

import numpy as np

from .._base.arrays import Array


def adjusted_variance(covariance: Array, *, largest_first: bool = False) -> tuple[list[int], Array]:
    """An order of the components and their variances in it, from the covariance of their scores."""
    left, order, variances = covariance.copy(), [], []
    # Each is judged by its own size, since components can be many decades apart.
    negligible, waiting = 1e-14 * covariance.diagonal(), list(range(len(covariance)))
    while waiting:
        remaining = left.diagonal()[waiting]
        # Of variances that only rounding tells apart, the earlier component stays first.
        j = waiting.pop(int(np.argmax(remaining >= remaining.max() - negligible[waiting])) if largest_first else 0)
        order.append(j)
        variances.append(left[j, j] if left[j, j] > negligible[j] else 0.0)
        if variances[-1]:
            left -= np.outer(left[j], left[j] / left[j, j])
    return order, np.array(variances)
