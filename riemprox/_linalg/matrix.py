"""One interface to dense, sparse and operator matrices."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.linalg import blas, lapack

from .. import checks
from .._base.arrays import Array, norm
from . import tiles

#: From this share of nonzeros on, BLAS on dense blocks of rows beats a sparse product.
_DENSE_ENOUGH = 0.05
#: The rows that a Gram matrix takes in at once: enough for BLAS's full speed.
_STRIP = 256
#: The entries of a sparse matrix that are made at once. Larger temporaries take longer to allocate than to fill.
_AT_ONCE = 250_000
#: The norms of a matrix for which gradients, step lengths and their squares are all well within the range of float32.
_SINGLE_RANGE = (1e-3, 1e7)
#: Entries of a file that are converted at once.
_BLOCK = 1_000_000


class Matrix:
    """A dense, scipy sparse or `LinearOperator` matrix, less an optional `mean` of each column.

    The data is never copied for centring, so sparse data stays sparse.
    """

    #: What the mean is multiplied by in each row, where the rows were scaled. None stands for ones.
    _heights: Array | None = None
    #: A sparse matrix once more, stored by columns.
    _by_columns: Any = None
    #: The matrix before the mean is taken off.
    values: Any
    #: What is taken off each column.
    mean: Array | None

    def __init__(self, values: Any, mean: Array | None = None, *, name: str = "data") -> None:
        self.values = checks.matrix(name, values)
        self.mean = mean

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.values.shape

    @property
    def dense(self) -> bool:
        """Whether `values` is a NumPy array."""
        return isinstance(self.values, np.ndarray)

    @property
    def explicit(self) -> bool:
        """Whether the entries are at hand, as they are not for an operator."""
        return self.dense or not isinstance(self.values, scipy.sparse.linalg.LinearOperator)

    def _with(self, values: Any, mean: Array | None) -> Matrix:
        other = Matrix.__new__(Matrix)
        other.values = values
        other.mean = mean
        if mean is not None:
            other._heights = self._heights
        return other

    @property
    def _ones(self) -> Array:
        if self._heights is None:
            return np.ones(self.shape[0])
        return self._heights

    def scaled_rows(self, factors: Array) -> Matrix:
        """An explicit matrix with each row multiplied by its factor."""
        if self.dense:
            other = self._with(self.values * factors[:, None], self.mean)
        else:
            other = self._with(scipy.sparse.diags_array(factors) @ self.values, self.mean)
        if self.mean is not None:
            other._heights = self._ones * factors
        return other

    def toarray(self) -> Array:
        """An explicit matrix as a dense array. It is `values` itself where that is all."""
        values = self.values if self.dense else self.values.toarray()
        if self.mean is None:
            return values
        return values - np.outer(self._ones, self.mean)

    def times(self, x: Array) -> Array:
        """`A @ x`. It is in float32 if `x` is, and otherwise in float64."""
        values = self.values
        if isinstance(values, np.ndarray):
            y = tiles.times(values, x.astype(values.dtype, copy=False))
        else:
            y = np.asarray(values @ x)
        if self.mean is not None:
            shift = self.mean @ x
            if self._heights is not None:
                shift = np.multiply.outer(self._heights, shift)
            y = y - shift
        return y if y.dtype is x.dtype else y.astype(_precision_of(x))

    def transposed_times(self, y: Array, factor: float = 1.0) -> Array:
        """`factor * A.T @ y`, with contiguous columns, and in the precision of `y`."""
        values = self.values
        y = factor * y
        if isinstance(values, np.ndarray):
            x = tiles.transposed_times(values, y.astype(values.dtype, copy=False))
        else:
            x = self._transposed @ y
        x = np.asfortranarray(x, _precision_of(y))
        if self.mean is not None:
            x -= np.multiply.outer(self._ones @ y, self.mean).T
        return x

    @cached_property
    def _transposed(self) -> Any:
        return self.values.T

    @cached_property
    def column_squares(self) -> Array | None:
        """Each column's squared norm; None for an operator."""
        if not self.explicit:
            return None
        a = self.values
        if self.dense:
            squares = np.einsum("ij,ij->j", a, a)
        else:
            squares = np.zeros(a.shape[1])
            for part in tiles.spans(a.nnz, _AT_ONCE):
                np.add.at(squares, a.indices[part], a.data[part] ** 2)
        if self.mean is not None:
            ones = self._ones
            squares = np.maximum(squares + self.mean * (ones @ ones * self.mean - 2 * (ones @ a)), 0.0)
        return squares

    def gram(self, *, of_rows: bool = False, into: Array | None = None) -> Array:
        """`A.T @ A`, or `A @ A.T`, as a dense array. It is added to a symmetric `into`, which may be overwritten."""
        a = self.values
        mean = self.mean
        if not self.explicit:
            identity = np.eye(self.shape[0 if of_rows else 1])
            gram = np.hstack([gram_times(self, identity[:, i : i + 16], of_rows) for i in range(0, len(identity), 16)])
            return gram if into is None else gram + into
        with np.errstate(over="ignore", invalid="ignore"):  # its users check for that
            gram = _gram(a.T if of_rows else a, into)
        if mean is None:
            return gram
        ones = self._ones
        if of_rows:
            shift = np.array([a @ mean - mean @ mean / 2 * ones, ones])
        else:
            shift = np.array([ones @ a - ones @ ones * mean / 2, mean])
        return _less(gram, shift, shift[::-1])

    def cross(self, other: Matrix, *, into: Array | None = None) -> Array:
        """`A.T @ B` as a dense array, for two explicit matrices with the same rows. `into` is as for `gram`."""
        product = _cross(self.values, other.values, into)
        if other.mean is not None:
            product = _less(product, (other._ones @ self.values)[None], other.mean[None])
        if self.mean is not None:
            sums = other.column_sums if self._heights is None else other.transposed_times(self._heights)
            product = _less(product, self.mean[None], sums[None])
        return product

    @cached_property
    def column_sums(self) -> Array:
        """Each column's sum."""
        return self.transposed_times(np.ones(self.shape[0]))

    def indexed(self) -> Matrix:
        """The same matrix, with `quick_columns` if it is explicit. For that, sparse entries are stored twice."""
        if self.quick_columns or not self.explicit:
            return self
        other = self._with(self.values, self.mean)
        other._by_columns = self.values.tocsc()
        return other

    @property
    def quick_columns(self) -> bool:
        """Whether `columns` reads only those that it takes."""
        return self.dense or self._by_columns is not None

    def columns(self, index: Array) -> Matrix:
        """The matrix of these columns alone."""
        mean = None if self.mean is None else self.mean[index]
        if self.dense:
            return self._with(self.values.take(index, axis=1), mean)
        if self.quick_columns:
            return self._with(self._by_columns[:, index].tocsr(), mean)
        if self.explicit:
            return self._with(self.values[:, index], mean)
        return self._with(self.values @ _selection(self.shape[1], index), mean)

    def rows(self, index: Array | slice) -> Matrix:
        """The matrix of these rows alone."""
        if self.explicit:
            other = self._with(self.values[index], self.mean)
            if other._heights is not None:
                other._heights = other._heights[index]
            return other
        return self._with(_selection(self.shape[0], np.arange(self.shape[0])[index]).T @ self.values, self.mean)

    @cached_property
    def compact(self) -> Matrix:
        """A square matrix with the same Gram matrix, where this one is much larger; otherwise this one."""
        n = self.shape[1]
        if not self.explicit or self.values.size < 2 * n * n:
            return self
        gram = self.gram()
        if np.isfinite(gram).all():
            return self._with(root_of(gram), None)
        return self

    def single(self) -> Matrix:
        """A float32 copy of a dense matrix, for cheaper products. Any other, or one in extreme units, stays."""
        if not self.dense or self.values.dtype == np.float32:
            return self
        with np.errstate(over="ignore"):
            values = self.values.astype(np.float32, order="C")
            fits = _SINGLE_RANGE[0] < norm(values) < _SINGLE_RANGE[1]
        return self._with(values, self.mean) if fits else self


def _precision_of(a: Array) -> type:
    return np.float32 if a.dtype.char == "f" else np.float64


def gram_times(matrix: Matrix, v: Array, of_rows: bool) -> Array:
    if of_rows:
        return matrix.times(matrix.transposed_times(v))
    return matrix.transposed_times(matrix.times(v))


def root_of(gram: Array) -> Array:
    """A matrix with this Gram matrix and as many rows as its rank, accurate in every column's own units."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    factor = gram / sizes
    factor /= sizes[:, None]
    factor, order, rank, _ = lapack.dpstrf(factor.T, lower=True, overwrite_a=True)
    factor = factor.T[: max(rank, 1)]
    factor[np.tri(len(factor), len(gram), -1, dtype=bool)] = 0.0
    root = factor.take(np.argsort(order), axis=1)
    root *= sizes
    return root


def streamed(values: Array) -> tuple[Matrix, Array]:
    """A tall array as an operator, and its Gram matrix. Only a block of rows at a time is held in float64."""
    m, n = values.shape
    spans = tiles.spans(m, max(_BLOCK // n, 1))
    gram = np.zeros((n, n))
    for span in spans:
        block = checks.array(f"data (in the rows from {span.start} on)", values[span])
        gram += block.T @ block

    def forward(x: Array) -> Array:
        return np.concatenate([values[span] @ x for span in spans])

    def adjoint(y: Array) -> Array:
        return sum((values[span].T @ y[span] for span in spans), np.zeros((n, *y.shape[1:])))

    operator = scipy.sparse.linalg.LinearOperator((m, n), forward, adjoint, forward, float, adjoint)
    # `Matrix(operator)` would try it, which reads the whole file again.
    return Matrix(np.ones((1, 1)))._with(operator, None), gram


def _less(matrix: Array, left: Array, right: Array) -> Array:
    """`matrix - left' right`, in the place of `matrix`."""
    return blas.dgemm(-1.0, right, left, 1.0, matrix.T, trans_a=True, overwrite_c=True).T


def _cross(a: Any, b: Any, into: Array | None) -> Array:
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        if into is None:
            return a.T @ b
        into += a.T @ b
        return into
    if into is None:
        into = np.zeros((a.shape[1], b.shape[1]))
    transposed = a.T.tocsr()  # SciPy would otherwise convert b, which may be far larger
    for rows in tiles.spans(len(into), max(_AT_ONCE // b.shape[1], 1)):
        into[rows] += (transposed[rows] @ b).toarray()
    return into


def _gram(a: Any, into: Array | None) -> Array:
    m, n = a.shape
    is_dense = isinstance(a, np.ndarray)
    if into is None:
        if is_dense:
            return a.T @ a
        into = np.zeros((n, n))
    if not is_dense:
        a = a.tocsr()
    if is_dense or a.nnz >= _DENSE_ENOUGH * m * n:
        for rows in tiles.spans(m, _STRIP):
            part = a[rows] if is_dense else a[rows].toarray()
            into = blas.dsyrk(1.0, part.T, 1.0, into.T, lower=True, overwrite_c=True).T
    else:
        transposed = a.T.tocsr()
        for rows in tiles.spans(n, _STRIP):
            into[rows, rows.start :] += (transposed[rows] @ a[:, rows.start :]).toarray()
    # Only the upper triangle was added to.
    for rows in tiles.spans(n, _STRIP):
        into[rows.stop :, rows] = into[rows, rows.stop :].T
        into[rows, rows] = np.triu(into[rows, rows]) + np.triu(into[rows, rows], 1).T
    return into


def _selection(size: int, index: Array) -> scipy.sparse.linalg.LinearOperator:
    ones = scipy.sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))
    return scipy.sparse.linalg.aslinearoperator(ones)
