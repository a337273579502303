"""Arithmetic on many vectors, one in each row."""

import numpy as np

from riemprox import Array
from riemprox.toolkit import row_norms

#: Keeps a length of zero from a division by zero. Its square is still a number.
TINY = 1e-150


def dots(a: Array, b: Array) -> Array:
    """The inner product of each row of `a` with that of `b`, as a column."""
    return np.einsum("ni,ni->n", a, b)[:, None]


def lengths(a: Array) -> Array:
    """The norm of each row, as a column that is safe to divide by."""
    return row_norms(a)[:, None] + TINY


def cross(a: Array, b: Array) -> Array:
    """Along the last axis. NumPy's own takes twice as long, and gives up the order of the arrays."""
    product = np.empty(np.broadcast_shapes(a.shape, b.shape), order="F")
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(a[..., j] * b[..., k], a[..., k] * b[..., j], out=product[..., i])
    return product
