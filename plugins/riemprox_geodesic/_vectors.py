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
