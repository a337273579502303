"""Products of a dense matrix with a thin one, in tiles.

OpenBLAS multiplies small matrices where they are, and copies larger ones first. With a thin factor, that copy takes
longer than the arithmetic.
"""

from functools import cache
from math import ceil
from typing import Any

import numpy as np

from .._base.arrays import Array

#: OpenBLAS counts a product as small up to so many multiply-adds,
SMALL = 1_000_000
#: and in `a @ x` up to so many entries of the result.
_SMALL_RESULT = 1000
#: With more columns in the thin factor, the copy is soon repaid.
_THIN = 31
#: Tiles get one thread. From so many multiply-adds on, several threads on the whole are quicker.
_WORTH_THREADS = 30_000_000
#: A tile's width is a multiple of this, so that each is aligned as the first is.
_LINE = 16
#: A matrix of more bytes than this is read from memory in each product, which then takes three times as long.
_CACHED = 12_000_000
#: A band of so many rows stays in the cache for a second product. With fewer, adding up the results costs more.
_BAND = 32


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_tiled(a: Array, thin: Array) -> bool:
    if thin.ndim != 2 or not 1 < thin.shape[1] <= _THIN:
        return False
    work = a.size * thin.shape[1]
    if work <= SMALL or not a.flags.c_contiguous:
        return False
    return _gets_one_thread(work)


def _gets_one_thread(work: int) -> bool:
    return work < _WORTH_THREADS or all(library.num_threads == 1 for library in _blas_libraries())


def bands(a: Array, thin: Array) -> list[slice]:
    """The rows to take at a time in `a.T @ (a @ thin)`, so that `a` is read once. Empty if that would not pay."""
    if a.nbytes <= _CACHED or len(a) < 2 * _BAND or not a.flags.c_contiguous:
        return []
    columns = thin.size // len(thin)
    if columns > _THIN or not _gets_one_thread(a.size * columns):
        return []
    return spans(len(a), _BAND)


def spans(size: int, longest: int) -> list[slice]:
    """Consecutive slices that cover this size."""
    return [slice(first, first + longest) for first in range(0, size, longest)]


def _tiles(a: Array, thin: Array) -> tuple[list[slice], list[slice]]:
    """Their rows and their columns. Each has an even share of the rows, for which its result stays small."""
    count = ceil(len(a) * thin.shape[1] / _SMALL_RESULT)
    height = ceil(len(a) / count)
    width = max(SMALL // (height * thin.shape[1]) // _LINE, 1) * _LINE
    return spans(len(a), height), spans(a.shape[1], width)


def times(a: Array, x: Array) -> Array:
    """`a @ x`."""
    if not _is_tiled(a, x):
        return a @ x
    row_spans, column_spans = _tiles(a, x)
    image = np.zeros((len(a), x.shape[1]), np.result_type(a, x))
    for columns in column_spans:
        for rows in row_spans:
            image[rows] += a[rows, columns] @ x[columns]
    return image


def transposed_times(a: Array, y: Array) -> Array:
    """`a.T @ y`, with contiguous columns."""
    if not _is_tiled(a, y):
        return (y.T @ a).T
    (first, *others), column_spans = _tiles(a, y)
    factor = np.ascontiguousarray(y.T)
    image = np.empty((y.shape[1], a.shape[1]), np.result_type(a, y))
    for columns in column_spans:
        np.matmul(factor[:, first], a[first, columns], out=image[:, columns])
        for rows in others:
            image[:, columns] += factor[:, rows] @ a[rows, columns]
    return image.T
