"""Arithmetic on stacks of small matrices. It is quickest when the stack's axis is the contiguous one."""

import numpy as np

from riemprox import Array
from riemprox.toolkit import stacked_product

#: Keeps a length of zero from a division by zero. Its square is still a number.
TINY = 1e-150
#: Points are left in their units within this factor of one, since the solver forms products of several lengths.
ORDINARY_UNITS = 1e40


def dots(a: Array, b: Array) -> Array:
    """The inner product of each row of `a` with that of `b`, as a column."""
    return np.einsum("ni,ni->n", a, b)[:, None]


def congruent(a: Array, inside: Array) -> Array:
    """`a @ inside @ a'`."""
    return stacked_product(stacked_product(a, inside), a.mT)


def with_eigenvalues(vectors: Array, values: Array) -> Array:
    return stacked_product(vectors * values[:, None, :], vectors.mT)
