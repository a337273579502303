"""The covariance `A'A` of prepared data: as a matrix, or by products with a table that is in memory or in blocks."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array
from riemprox.costs import Matrix
from riemprox.io._row_blocks import RowBlocks

from ..algebra import column_squares, quotient
from ..preparation.scaling import centred
from .links import mixing

#: A matrix of this many entries is small, whatever the data's size.
SMALL = 250_000
#: Multiply-adds for comparing features with each other: a few seconds. Beyond it, only some are compared with all.
COMPARISONS = 3e11
#: With more features than this, a vector may be worth making sparse before a product:
_MANY_FEATURES = 1000
#: if it has no more than this share of nonzeros.
_SPARSE_VECTOR = 0.1
#: In a product, a sparse table's entry takes as long as so many of a dense matrix.
_SPARSE_ENTRY = 16
#: To save that time, a dense array may have up to so many entries.
_MOST_FOR_SPEED = 4096**2


class Covariance:
    """`diagonal` has the features' variances."""

    def __init__(self, diagonal: Array, samples: int, comparisons: float = COMPARISONS) -> None:
        self.diagonal = diagonal
        self.size = len(diagonal)
        self.samples = samples
        self.comparisons = comparisons

    def times(self, rows: Array) -> Array:
        """`rows @ C`. It is quicker for vectors that are mostly zero."""
        raise NotImplementedError

    def block(self, index: Array) -> Array:
        """The covariance matrix of these features."""
        raise NotImplementedError

    def rows(self, index: Array) -> Array:
        """Those of the covariance matrix."""
        raise NotImplementedError

    def sketch(self, index: Array, rows: int) -> Array:
        """At most so many rows, whose Gram matrix is about the covariance of these features."""
        sketch = self._mixed(index, mixing(self.samples, len(index), rows))
        # The variances are known, and their noise would outweigh that of the correlations.
        sketch *= np.sqrt(quotient(self.diagonal[index], column_squares(sketch)))
        return sketch

    def _mixed(self, index: Array, mixer: Any) -> Array:
        raise NotImplementedError

    def in_single_precision(self) -> Array | None:
        """Dense data in units where float32 holds its products; None where `rows` is as quick."""
        return None


class Formed(Covariance):
    """The matrix itself. It has compared all features already, so it is never sketched."""

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        super().__init__(diagonal, len(matrix), math.inf)
        self._matrix = matrix

    def times(self, rows: Array) -> Array:
        if self.size <= _MANY_FEATURES:
            used = np.flatnonzero(rows.any(axis=0))
            if 4 * len(used) < self.size:
                return rows[:, used] @ self._matrix[used]
            return rows @ self._matrix
        product = np.empty(rows.shape)
        is_used = rows != 0
        is_dense = is_used.sum(axis=1) > _SPARSE_VECTOR * self.size
        product[is_dense] = rows[is_dense] @ self._matrix
        for i in np.flatnonzero(~is_dense):
            used = np.flatnonzero(is_used[i])
            product[i] = rows[i, used] @ self._matrix[used]
        return product

    def block(self, index: Array) -> Array:
        return self._matrix[index[:, None], index]

    def rows(self, index: Array) -> Array:
        return self._matrix[index]


class OfTable(Covariance):
    """By products with a table in memory."""

    def __init__(self, data: Matrix, comparisons: float = COMPARISONS) -> None:
        super().__init__(np.array(data.column_squares), data.shape[0], comparisons)
        self._data = data

    def times(self, rows: Array) -> Array:
        data = self._data
        used = np.flatnonzero(rows.any(axis=0))
        if data.quick_columns and 4 * len(used) < self.size:
            return data.transposed_times(data.columns(used).times(rows[:, used].T)).T
        return data.transposed_times(data.times(rows.T)).T

    def block(self, index: Array) -> Array:
        return self._data.columns(index).gram()

    def rows(self, index: Array) -> Array:
        return self._data.columns(index).cross(self._data)

    def _mixed(self, index: Array, mixer: Any) -> Array:
        if 2 * len(index) < self.size:
            return Matrix(mixer).cross(self._data.columns(index))
        whole = Matrix(mixer).cross(self._data)  # taking most of the columns first would copy the table
        return whole if len(index) == self.size else whole.take(index, axis=1)

    def in_single_precision(self) -> Array | None:
        if math.prod(self._data.shape) > room_for(self._data):
            return None
        return (self._data.toarray() / self.diagonal.max() ** 0.5).astype(np.float32)


def comparable(shape: tuple[int, int], comparisons: float) -> float:
    """How many features of such a table can be compared with all others, in so many multiply-adds."""
    m, n = shape
    return comparisons / (n * min(m + 30, n))


def room_for(data: Matrix) -> int:
    """The entries of a dense array that is no slower to pass over than the data, and may stand in for it."""
    room = max(data.values.size, SMALL)
    if data.dense:
        return room
    return max(room, min(_SPARSE_ENTRY * data.values.size, _MOST_FOR_SPEED))


def covariance_of(data: Matrix, comparisons: float = COMPARISONS) -> Covariance:
    """For many products with few features."""
    n = data.shape[1]
    room = max(data.values.size, SMALL)
    if comparable(data.shape, comparisons) >= n - 1:  # its entries are then all computed anyway
        room = room_for(data)
    if n**2 > room:
        return OfTable(data.indexed(), comparisons)
    return Formed(data.gram(), np.array(data.column_squares))


class OfBlocks(Covariance):
    """That of `(values - mean) * factors`. Each product is a pass over the blocks."""

    def __init__(self, values: RowBlocks, mean: Array, factors: Array, diagonal: Array) -> None:
        super().__init__(diagonal, values.shape[0])
        self._values = values
        self._mean = mean
        self._factors = factors

    def times(self, rows: Array) -> Array:
        product = partial(_product, self._mean, (rows * self._factors).T)
        return self._values.total(product, "Multiplying by the covariance").T * self._factors

    def block(self, index: Array) -> Array:
        gram = partial(_gram, self._mean[index], self._factors[index])
        return self._values[:, index].accumulated(gram, f"The covariance of {len(index)} features")

    def _mixed(self, index: Array, mixer: Any) -> Array:
        step = partial(_sketch, self._mean[index], self._factors[index], mixer)
        return self._values[:, index].accumulated(step, "Looking for small blocks of features")


def _sketch(mean: Array, factors: Array, mixer: Any, block: Any, start: int, into: Array | None = None) -> Array:
    return Matrix(mixer[start : start + block.shape[0]]).cross(centred(block, mean, factors), into=into)


def _product(mean: Array, vectors: Array, block: Any, start: int) -> Array:
    if not sparse.issparse(block):
        offsets = block - mean
        return ((offsets @ vectors).T @ offsets).T
    data = Matrix(block, mean)
    return data.transposed_times(data.times(vectors))


def _gram(mean: Array, factors: Array, block: Any, start: int, into: Array | None = None) -> Array:
    return centred(block, mean, factors).gram(into=into)
