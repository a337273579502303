"""Finds the matrix of a linear map from its products."""

import math
from functools import cache
from typing import Any

import numpy as np
import scipy

from .._base.arrays import Array, Operator, Shape
from .blocks import block_diagonal
from .gram import with_data

#: Rows are summed in classes modulo each of these in turn. Two that share every class are millions apart.
_MODULI = (7, 11, 13, 17, 19, 23)
#: Up to this many products, taking each row or column on its own is as quick.
FEW = 2 * sum(_MODULI[:2])
#: An operator on so many entries is formed whole, and a row of so many is coupled as one block.
_SMALL = 16
#: If no more than this share of the sums had one entry, the columns are too full for any modulus.
_HOPELESS = 0.05
#: Rounding in a row's number, relative to the last one's.
_WHOLE = 4e-15
#: Rounding in a sum of products.
_AGREES = 1e-12


def by_rows(pull: Operator, *shape: int) -> Array:
    """The dense matrix whose transpose is the map `pull` of arrays of this shape."""
    size = math.prod(shape)
    return np.array([np.ravel(pull(np.eye(1, size, row).reshape(shape))) for row in range(size)])


def formed_if_small(operator: Operator, shape: Shape) -> Operator:
    """The same symmetric operator. A small one is formed at its first use, since a Newton step takes more products."""
    if math.prod(shape) > _SMALL:
        return operator
    matrix = cache(lambda: by_rows(operator, *shape))
    return lambda direction: (direction.ravel() @ matrix()).reshape(shape)


def agrees(matrix: Any, pull: Operator) -> bool:
    """Whether `pull` multiplies by the transpose of this matrix, judged with each row in its own units."""
    sizes = abs(matrix)
    totals = sizes @ np.ones(matrix.shape[1])
    probe = np.random.default_rng(0).uniform(1, 2, len(totals)) / np.where(totals > 0, totals, 1.0)
    return bool((np.abs(pull(probe) - probe @ matrix) <= _AGREES * (probe @ sizes)).all())


class Pattern:
    """Where a sparse matrix has entries. One with no others is then found in a product for each class of rows."""

    def __init__(self, matrix: Any) -> None:
        matrix = scipy.sparse.csr_array(matrix)
        self._matrix = matrix
        self._rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        #: The least number of classes in which no two rows share a column, if it is small.
        self._modulus = 0
        columns = matrix.indices.astype(int)
        for modulus in range(_most_repeats(columns) or 1, FEW):
            if _most_repeats(columns * modulus + self._rows % modulus) <= 1:
                self._modulus = modulus
                break

    def refilled(self, pull: Operator) -> Any:
        if not self._modulus:
            return None
        classes = np.arange(self._matrix.shape[0]) % self._modulus
        sums = np.array([pull(1.0 * (classes == each)) for each in range(self._modulus)])
        matrix = with_data(self._matrix, sums[classes[self._rows], self._matrix.indices])
        return matrix if agrees(matrix, pull) else None


def _most_repeats(numbers: Array) -> int:
    return np.bincount(numbers).max(initial=0)


def row_blocks(operator: Operator, shape: Shape) -> Any:
    """The sparse matrix of a symmetric operator that couples only entries of one short row; None for any other."""
    if len(shape) < 2 or not 1 < shape[-1] <= _SMALL:
        return None
    width = shape[-1]
    images = [operator(unit + np.zeros(shape)) for unit in np.eye(width)]
    blocks = np.stack(images, -1).reshape(-1, width, width)
    matrix = block_diagonal(blocks)
    probe = np.random.default_rng(0).uniform(1, 2, shape)
    error = np.abs(operator(probe).ravel() - matrix @ probe.ravel()).reshape(-1, width)
    if (error.max(axis=1) <= _AGREES**0.5 * np.abs(blocks).max(axis=(1, 2))).all():
        return matrix
    return None


def sparse_matrix(pull: Operator, height: int, width: int) -> Any:
    """The matrix whose transpose is `pull`, in few products if each column has few entries; otherwise None.

    Each class of rows is summed twice, the second time weighted by the rows' numbers. Where a column has
    one entry in the class, the ratio of the two sums is that entry's row.
    """
    numbers = np.arange(height)
    weights = np.random.default_rng(0).uniform(1, 2, height)
    places = np.zeros(0, dtype=int)
    values = np.zeros(0)
    for modulus in _MODULI:
        sums = 0
        for remainder in range(modulus):
            probe = weights * (numbers % modulus == remainder)
            plain = pull(probe)
            columns = np.flatnonzero(plain)
            sums += len(columns)
            ratios = pull(probe * numbers)[columns] / plain[columns]
            rows = np.rint(np.clip(np.nan_to_num(ratios), 0, height - 1)).astype(int)
            alone = (np.abs(ratios - rows) < _WHOLE * height) & (rows % modulus == remainder)
            places = np.append(places, (rows * width + columns)[alone])
            values = np.append(values, (plain[columns] / weights[rows])[alone])
        places, first = np.unique(places, return_index=True)
        values = values[first]
        matrix = scipy.sparse.csr_array((values, np.divmod(places, width)), (height, width))
        if agrees(matrix, pull):
            return matrix
        if len(places) <= _HOPELESS * sums:
            break
    return None
