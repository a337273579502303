"""One interface to dense, sparse and operator matrices."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.linalg import lapack

from .. import _kernels, checks
from .._base.arrays import Array, norm
from .._kernels import native
from .._kernels.threads import threads_for

#: From this share of nonzeros on, BLAS on dense blocks of rows beats a sparse product.
_DENSE_ENOUGH = 0.06
#: Between these shares of nonzeros, the compiled kernel beats both.
_FOR_GRAM_KERNEL = (0.01, 0.35)
#: The rows that the kernel gets in one call: few enough to stay in cache.
_GRAM_ROWS = 512
#: The norms of a matrix whose products of products are well within the range of float32.
_SINGLE_RANGE = (1e-10, 1e15)
#: The float32 numbers in a cache line.
_LINE = 16
#: Entries of a file that are converted at once.
_BLOCK = 1_000_000


class Matrix:
    """A dense, scipy sparse or `LinearOperator` matrix, less an optional `mean` of each column.

    The data is never copied for centring, so sparse data stays sparse.
    """

    #: What the mean is multiplied by in each row, where the rows were scaled. None stands for ones.
    _heights: Array | None = None
    #: `values` as the compiled kernels take them, in a matrix that uses those.
    _kernel: native.Data | None = None
    #: The matrix before the mean is taken off.
    values: Any
    #: What is taken off each column.
    mean: Array | None

    def __init__(self, values: Any, mean: Array | None = None, *, name: str = "data") -> None:
        self.values = checks.matrix(name, values)
        self.mean = mean
        self._factor = 1.0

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

    @property
    def is_plain_single(self) -> bool:
        """Whether `values` alone is the matrix, and is in float32."""
        single = self.dense and self.values.dtype == np.float32
        return single and self.mean is None and self._factor == 1

    def _with(self, values: Any, mean: Array | None) -> Matrix:
        other = Matrix.__new__(Matrix)
        other.values, other.mean, other._factor = values, mean, self._factor
        other._kernel = self._kernel and _as_kernel_data(values)
        other._heights = None if mean is None else self._heights
        return other

    @property
    def _ones(self) -> Array:
        return np.ones(self.shape[0]) if self._heights is None else self._heights

    def scaled_rows(self, factors: Array) -> Matrix:
        """An explicit matrix with each row multiplied by its factor."""
        values = self.values * factors[:, None] if self.dense else scipy.sparse.diags_array(factors) @ self.values
        other = self._with(values, self.mean)
        other._heights = None if self.mean is None else self._ones * factors
        return other

    def toarray(self) -> Array:
        """An explicit matrix as a dense array. It is `values` itself where that is all."""
        values = self.values if self.dense else self.values.toarray()
        return values if self.mean is None else values - np.outer(self._ones, self.mean)

    def times(self, x: Array) -> Array:
        """`A @ x`."""
        if self._kernel and x.ndim == 2 and x.size:
            y = self._kernel.multiply(x, False, 1.0, threads_for(self.values.size * x.shape[1]))
        elif self.dense:
            y = (self.values @ x.astype(self.values.dtype, copy=False)).astype(float, copy=False)
        else:
            y = np.asarray(self.values @ x, dtype=float)
        y = y if self._factor == 1 else y * self._factor
        if self.mean is None:
            return y
        return y - (self.mean @ x if self._heights is None else np.multiply.outer(self._heights, self.mean @ x))

    def transposed_times(self, y: Array, factor: float = 1.0) -> Array:
        """`factor * A.T @ y`, with contiguous columns."""
        if self._factor != 1:
            # Keeps `y` in the range of float32 whatever the data's units.
            size = float(np.abs(y).max()) * abs(factor * self._factor)
            if not 1e-20 < size < 1e20 and size > 0:
                return size * self.transposed_times(y, factor / size)
        scale = factor * self._factor
        if self._kernel and y.ndim == 2 and y.size:
            x = self._kernel.multiply(y, True, scale, threads_for(self.values.size * y.shape[1]))
        elif self.dense:
            x = ((scale * y).T.astype(self.values.dtype, copy=False) @ self.values).T.astype(float, copy=False)
        else:
            x = np.asfortranarray(self._transposed @ (scale * y), dtype=float)
        if self.mean is not None:
            x -= np.multiply.outer(factor * (self._ones @ y), self.mean).T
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
        squares = np.einsum("ij,ij->j", a, a) if self.dense else np.bincount(a.indices, a.data**2, a.shape[1])
        if self.mean is not None:
            ones = self._ones
            squares = np.maximum(squares + self.mean * (ones @ ones * self.mean - 2 * (ones @ a)), 0.0)
        return squares

    def gram(self, *, of_rows: bool = False) -> Array:
        """`A.T @ A`, or `A @ A.T`, as a dense array."""
        a, mean = self.values, self.mean
        if not self.explicit:
            identity = np.eye(self.shape[0 if of_rows else 1])
            first, second = (self.transposed_times, self.times) if of_rows else (self.times, self.transposed_times)
            return np.hstack([second(first(identity[:, i : i + 16])) for i in range(0, len(identity), 16)])
        with np.errstate(over="ignore", invalid="ignore"):  # its users check for that
            gram = _gram(a.T if of_rows else a)
        if mean is None:
            return gram
        ones = self._ones
        shift = (
            np.outer(a @ mean - mean @ mean / 2 * ones, ones)
            if of_rows
            else np.outer(ones @ a - ones @ ones * mean / 2, mean)
        )
        return gram - shift - shift.T

    def cross(self, other: Matrix) -> Array:
        """`A.T @ B` as a dense array, for two explicit matrices with the same rows."""
        product = self.values.T @ other.values
        product = product if isinstance(product, np.ndarray) else product.toarray()
        if other.mean is not None:
            product -= np.outer(other._ones @ self.values, other.mean)
        if self.mean is not None:
            product -= np.outer(
                self.mean, other.column_sums if self._heights is None else other.transposed_times(self._heights)
            )
        return product

    @cached_property
    def column_sums(self) -> Array:
        """Each column's sum."""
        return self.transposed_times(np.ones(self.shape[0]))

    def columns(self, index: Array) -> Matrix:
        """The matrix of these columns alone."""
        mean = None if self.mean is None else self.mean[index]
        if self.explicit:
            return self._with(self.values.take(index, axis=1) if self.dense else self.values[:, index], mean)
        return self._with(self.values @ _selection(self.shape[1], index), mean)

    def rows(self, index: Array | slice) -> Matrix:
        """The matrix of these rows alone."""
        if self.explicit:
            other = self._with(self.values[index], self.mean)
            other._heights = None if other._heights is None else other._heights[index]
            return other
        return self._with(_selection(self.shape[0], np.arange(self.shape[0])[index]).T @ self.values, self.mean)

    @cached_property
    def compact(self) -> Matrix:
        """A square matrix with the same Gram matrix, where this one is much larger; otherwise this one."""
        n = self.shape[1]
        if not self.explicit or self.values.size < 2 * n * n or not np.isfinite(gram := self.gram()).all():
            return self
        return self._with(root_of(gram), None)

    def compiled(self) -> Matrix:
        """The same matrix, multiplied by the compiled kernels where they apply."""
        if self._kernel or not (kernel := _as_kernel_data(self.values)):
            return self
        other = copy.copy(self)
        other._kernel = kernel
        return other

    def single(self) -> Matrix:
        """A float32 copy of a dense matrix, for cheaper products; any other matrix as it is."""
        if not self.dense or self.values.dtype == np.float32:
            return self
        other = self._with(None, self.mean)
        other.values = _aligned_rows(*self.shape)
        with np.errstate(over="ignore"):
            other.values[...] = self.values
        if not _SINGLE_RANGE[0] < norm(other.values.base) < _SINGLE_RANGE[1]:
            other._factor = 2.0 ** math.frexp(max(self.values.max(), -self.values.min()))[1]
            np.divide(self.values, other._factor, out=other.values, casting="same_kind")
        return other.compiled()


def root_of(gram: Array) -> Array:
    """A matrix with this Gram matrix and as many rows as its rank, accurate in every column's own units."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    factor, order, rank, _ = lapack.dpstrf(gram / sizes / sizes[:, None])
    return np.ascontiguousarray(np.triu(factor)[: max(rank, 1), np.argsort(order)] * sizes)


def _aligned_rows(rows: int, columns: int) -> Array:
    """A float32 matrix whose rows each start a cache line, so that no vector straddles two. The gaps hold zeros."""
    stride = -(-columns // _LINE) * _LINE
    memory = np.empty(rows * stride + _LINE, np.float32)
    first = -(memory.__array_interface__["data"][0] // memory.itemsize) % _LINE
    padded = memory[first : first + rows * stride].reshape(rows, stride)
    memory[:first] = memory[first + rows * stride :] = padded[:, columns:] = 0
    return padded[:, :columns]


def _as_kernel_data(values: Any) -> native.Data | None:
    """None where the kernels cannot read the matrix in place."""
    if _kernels.unavailable:
        return None
    try:
        if isinstance(values, np.ndarray):
            return native.Data(values)
        if getattr(values, "format", None) == "csr":
            return native.Data(values.indptr, values.indices, values.data, values.shape[1])
    except (TypeError, ValueError):  # strides, another byte order, or no rows
        pass
    return None


def kernel_parts(matrix: Matrix) -> tuple[native.Data, tuple[Array, Array] | None] | None:
    """For a kernel that centres by itself: the values, and the two columns whose product is taken off them."""
    if not matrix._kernel or matrix._factor != 1:
        return None
    return matrix._kernel, None if matrix.mean is None else (matrix._ones[:, None], np.reshape(matrix.mean, (-1, 1)))


def streamed(values: Array) -> tuple[Matrix, Array]:
    """A tall array as an operator, and its Gram matrix. Only a block of rows at a time is held in float64."""
    (m, n), height = values.shape, max(_BLOCK // values.shape[1], 1)
    spans, gram = [slice(start, start + height) for start in range(0, m, height)], np.zeros((n, n))
    for span in spans:
        block = checks.array(f"data (in the rows from {span.start} on)", values[span])
        gram += block.T @ block

    def forward(x: Array) -> Array:
        return np.concatenate([values[span] @ x for span in spans])

    def adjoint(y: Array) -> Array:
        return sum((values[span].T @ y[span] for span in spans), np.zeros((n, *y.shape[1:])))

    return Matrix(np.ones((1, 1)))._with(
        scipy.sparse.linalg.LinearOperator((m, n), forward, adjoint, forward, float, adjoint), None
    ), gram


def _gram(a: Any) -> Array:
    if isinstance(a, np.ndarray):
        return a.T @ a
    m, n = a.shape
    if not _kernels.unavailable and _FOR_GRAM_KERNEL[0] * m * n < a.nnz < _FOR_GRAM_KERNEL[1] * m * n:
        return _compiled_gram(a.tocsr())
    if a.nnz < _DENSE_ENOUGH * m * n:
        return (a.T @ a).toarray()
    a, gram, height = a.tocsr(), np.zeros((n, n)), max(n, 256)
    for start in range(0, m, height):
        part = a[start : start + height].toarray()
        gram += part.T @ part
    return gram


def _compiled_gram(a: Any) -> Array:
    gram = np.zeros((a.shape[1], a.shape[1]), order="F")
    for start in range(0, a.shape[0], _GRAM_ROWS):
        part = a[start : start + _GRAM_ROWS].tocsc()  # the arrays of its transpose in CSR
        native.Data(part.indptr, part.indices, part.data, part.shape[0]).add_gram_of_rows(gram)
    for j in range(1, len(gram)):
        gram[j, :j] = gram[:j, j]  # the kernel fills one triangle
    return gram.T  # the same matrix, in C order


def _selection(size: int, index: Array) -> scipy.sparse.linalg.LinearOperator:
    ones = scipy.sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))
    return scipy.sparse.linalg.aslinearoperator(ones)
