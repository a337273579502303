"""Arithmetic on stacks of small matrices. It is quickest when the stack's axis is the contiguous one."""

import numpy as np

from .._base.arrays import Array


def product(a: Array, b: Array) -> Array:
    """`a @ b`, which would make a call to BLAS for each matrix."""
    return np.einsum("...ij,...jk->...ik", np.asfortranarray(a), np.asfortranarray(b), order="F")


def congruent(a: Array, inside: Array) -> Array:
    """`a @ inside @ a'`."""
    return product(product(a, inside), a.mT)


def with_eigenvalues(vectors: Array, values: Array) -> Array:
    return product(vectors * values[:, None, :], vectors.mT)
