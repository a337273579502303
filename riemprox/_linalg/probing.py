"""Finds the matrix of a linear map from its products."""

import copy
import math
from functools import cache
from typing import Any

import numpy as np
import scipy

from .._base.arrays import Array, Operator

#: Rows are summed in classes modulo each of these in turn. Two that share every class are millions apart.
_MODULI = (7, 11, 13, 17, 19, 23)
#: Up to this many products, taking each row or column on its own is as quick.
FEW = 2 * sum(_MODULI[:2])
_SMALL = 16
#: If no more than this share of the sums had one entry, the columns are too full for any modulus.
_HOPELESS = 0.05
#: Rounding in a row's number, relative to the last one's, and in a sum of products.
_WHOLE, _AGREES = 4e-15, 1e-12


def by_rows(pull: Operator, count: int) -> Array:
    """The dense matrix with `count` rows whose transpose is the map `pull` of flat vectors."""
    return np.array([pull(np.eye(1, count, row)[0]) for row in range(count)])


def formed_if_small(operator: Operator, shape: tuple[int, ...]) -> Operator:
    """The same symmetric operator. A small one is formed at its first use, since a Newton step takes more products."""
    size = math.prod(shape)

    @cache
    def matrix() -> Array:
        return by_rows(lambda unit: np.ravel(operator(unit.reshape(shape))), size)

    return operator if size > _SMALL else lambda direction: (direction.ravel() @ matrix()).reshape(shape)


def agrees(matrix: Any, pull: Operator) -> bool:
    """Whether `pull` multiplies by the transpose of this matrix, judged with each row in its own units."""
    sizes = abs(matrix)
    totals = sizes @ np.ones(matrix.shape[1])
    probe = np.random.default_rng(0).uniform(1, 2, len(totals)) / np.where(totals > 0, totals, 1.0)
    return bool((np.abs(pull(probe) - probe @ matrix) <= _AGREES * (probe @ sizes)).all())


class Pattern:
    """Where a sparse matrix has entries. One with no others is then found in a product for each class of rows."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix = scipy.sparse.csr_array(matrix)
        self._rows = rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        columns, fullest = matrix.indices.astype(int), np.bincount(matrix.indices, minlength=1).max()
        apart = (p for p in range(fullest or 1, FEW) if np.bincount(columns * p + rows % p, minlength=1).max() <= 1)
        #: The least number of classes in which no two rows share a column, if it is small.
        self._modulus = next(apart, 0)

    def refilled(self, pull: Operator) -> Any:
        if not self._modulus:
            return None
        classes, matrix = np.arange(self._matrix.shape[0]) % self._modulus, copy.copy(self._matrix)
        sums = np.array([pull(1.0 * (classes == each)) for each in range(self._modulus)])
        matrix.data = sums[self._rows % self._modulus, matrix.indices]
        return matrix if agrees(matrix, pull) else None


def row_blocks(operator: Operator, shape: tuple[int, ...]) -> Any:
    """The sparse matrix of a symmetric operator that couples only entries of one short row; None for any other."""
    if len(shape) < 2 or not 1 < shape[-1] <= _SMALL:
        return None
    blocks = np.stack([operator(unit + np.zeros(shape)) for unit in np.eye(shape[-1])], -1).reshape(-1, *shape[-1:] * 2)
    matrix = scipy.sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1)))
    probe = np.random.default_rng(0).uniform(1, 2, shape)
    error = np.abs(operator(probe).ravel() - matrix @ probe.ravel()).reshape(len(blocks), -1)
    return matrix if (error.max(axis=1) <= _AGREES**0.5 * np.abs(blocks).max(axis=(1, 2))).all() else None


def sparse_matrix(pull: Operator, shape: tuple[int, int]) -> Any:
    """The matrix whose transpose is `pull`, in few products if each column has few entries; otherwise None.

    Each class of rows is summed twice, the second time weighted by the rows' numbers. Where a column has
    one entry in the class, the ratio of the two sums is that entry's row.
    """
    numbers, weights = np.arange(shape[0]), np.random.default_rng(0).uniform(1, 2, shape[0])
    places, values = np.zeros(0, dtype=int), np.zeros(0)
    for modulus in _MODULI:
        sums = 0
        for remainder in range(modulus):
            probe = weights * (numbers % modulus == remainder)
            columns = np.flatnonzero(plain := pull(probe))
            sums += len(columns)
            ratios = pull(probe * numbers)[columns] / plain[columns]
            rows = np.rint(np.clip(np.nan_to_num(ratios), 0, shape[0] - 1)).astype(int)
            alone = (np.abs(ratios - rows) < _WHOLE * shape[0]) & (rows % modulus == remainder)
            rows, columns = rows[alone], columns[alone]
            places, values = np.r_[places, rows * shape[1] + columns], np.r_[values, plain[columns] / weights[rows]]
        places, first = np.unique(places, return_index=True)
        values = values[first]
        if agrees(matrix := scipy.sparse.csr_array((values, np.divmod(places, shape[1])), shape), pull):
            return matrix
        if len(places) <= _HOPELESS * sums:
            break
    return None
