"""Arithmetic on stacks of small matrices. It is quickest when the stack's axis is the contiguous one."""

import numpy as np

from .._base.arrays import Array

#: Up to this order, a call to BLAS for each matrix takes longer than the arithmetic.
_LARGEST_WITHOUT_BLAS = 6


def stacked_product(a: Array, b: Array) -> Array:
    """`a @ b`, for stacks of small matrices."""
    if a.shape[-1] > _LARGEST_WITHOUT_BLAS:
        return np.ascontiguousarray(a) @ np.ascontiguousarray(b)
    return np.einsum("...ij,...jk->...ik", np.asfortranarray(a), np.asfortranarray(b), order="F")
