"""Arrays as the kernels take them: p x n, with the long dimension contiguous."""

import numpy as np

from .._base.arrays import Array, Steps


def rows(a: Array) -> Array:
    """An n x p matrix, transposed. This copies nothing when its columns are contiguous."""
    return np.ascontiguousarray(a.T, float)


def varies_by_row(values: Steps) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 2 and len(values) > 1
