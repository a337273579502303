"""What being orthogonal to the other components asks of loadings on a few features."""

import numpy as np
from scipy.linalg import lapack

from riemprox import Array
from riemprox.toolkit import EPSILON

from ..algebra import column_squares, outside, row_squares

#: Components with a smaller cosine are orthogonal.
ORTHOGONAL = 1e-12


def constraints(others: Array) -> Array:
    """An orthonormal basis of what to avoid, from the others' loadings on those features.

    Pivoting keeps a tiny loading accurate, but does not take its rounding for one more direction.
    """
    others = others[:, others.any(axis=0)]
    if not others.size:
        return others
    factors, _, reflectors, _, _ = lapack.dgeqp3(others)
    rank = np.count_nonzero(np.abs(factors.diagonal()) > ORTHOGONAL)
    return lapack.dorgqr(factors[:, : len(reflectors)], reflectors)[0][:, :rank]


def confined(block: Array, span: Array) -> Array:
    """The covariance among the directions that are orthogonal to `span`."""
    return outside(span, outside(span, block).T) if span.size else block


def forced(span: Array) -> Array:
    """The rows that orthogonality forces to zero, as when just one feature is shared."""
    is_forced = row_squares(span) > 1 - 1e-12
    if is_forced.any():  # among features many decades apart, a tiny loading is still a loading
        alone = np.arange(len(span))[:, None] == np.flatnonzero(is_forced)
        is_forced[np.flatnonzero(is_forced)] = column_squares(outside(span, alone.astype(float))) < 1e-28
    return is_forced


def slack(span: Array) -> Array:
    """To set a loading to zero and stay outside the span, a vector must move by that loading over its slack."""
    return np.sqrt(np.maximum(1 - row_squares(span), EPSILON))
