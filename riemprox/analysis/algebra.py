"""Small pieces of linear algebra that both analyses use."""

import numpy as np

from riemprox import Array


def row_squares(matrix: Array) -> Array:
    return np.square(matrix).sum(axis=1)


def column_squares(matrix: Array) -> Array:
    return np.einsum("i...,i...->...", matrix, matrix)


def quotient(top: Array | float, bottom: Array, otherwise: float = 0.0) -> Array:
    """`top / bottom`, where that is a division by a positive number."""
    return np.divide(top, bottom, out=np.full_like(bottom, otherwise), where=bottom > 0)


def in_use(loadings: Array) -> Array:
    """The rows that are not zero."""
    return np.flatnonzero(loadings.any(axis=1))


def scattered(values: Array, rows: Array, size: int) -> Array:
    """An array with `values` in these of its `size` rows, and zeros in the others."""
    whole = np.zeros((size, *values.shape[1:]))
    whole[rows] = values
    return whole


def submatrices(matrix: Array, supports: Array) -> Array:
    """The principal submatrix for each row of `supports`."""
    return matrix[supports[:, :, None], supports[:, None, :]]


def span_of(vectors: Array) -> Array:
    """An orthonormal basis of the columns."""
    vectors = vectors[:, vectors.any(axis=0)]
    if not vectors.size:
        return vectors
    if vectors.shape[1] == 1:
        return vectors / np.linalg.norm(vectors)
    left, values, _ = np.linalg.svd(vectors / np.linalg.norm(vectors, axis=0), full_matrices=False)
    return left[:, values > 1e-12]


def outside(span: Array, vectors: Array) -> Array:
    return vectors - span @ (span.T @ vectors)
