"""Products of a dense matrix with a thin one, in tiles.

OpenBLAS multiplies small matrices where they are, and copies larger ones first. With a thin factor, that copy takes
longer than the arithmetic.
"""

from functools import cache
from typing import Any

import numpy as np

from .._base.arrays import Array

#: OpenBLAS counts a product as small up to so many multiply-adds, and in `a @ x` up to so many entries of the result.
SMALL, _SMALL_RESULT = 1_000_000, 1000
#: With more columns in the thin factor, the copy is soon repaid.
_THIN = 31
#: Tiles get one thread. From so many multiply-adds on, several threads on the whole are quicker.
_WORTH_THREADS = 30_000_000
#: A tile's width is a multiple of this, so that each is aligned as the first is.
_LINE = 16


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
    return work < _WORTH_THREADS or all(library.num_threads == 1 for library in _blas_libraries())


def _spans(size: int, longest: int) -> list[slice]:
    return [slice(first, first + longest) for first in range(0, size, longest)]


def _column_spans(a: Array, height: int, thin: Array) -> list[slice]:
    return _spans(a.shape[1], max(SMALL // (height * thin.shape[1]) // _LINE, 1) * _LINE)


def _height(a: Array, thin: Array) -> int:
    """The rows of a tile: an even share of them, for which its result stays small."""
    count = -(-len(a) * thin.shape[1] // _SMALL_RESULT)
    return -(-len(a) // count)


def times(a: Array, x: Array) -> Array:
    """`a @ x`."""
    if not _is_tiled(a, x):
        return a @ x
    height = _height(a, x)
    image = np.zeros((len(a), x.shape[1]), np.result_type(a, x))
    for columns in _column_spans(a, height, x):
        for rows in _spans(len(a), height):
            image[rows] += a[rows, columns] @ x[columns]
    return image


def transposed_times(a: Array, y: Array) -> Array:
    """`a.T @ y`, with contiguous columns."""
    if not _is_tiled(a, y):
        return (y.T @ a).T
    height, factor = _height(a, y), np.ascontiguousarray(y.T)
    first, *others = _spans(len(a), height)
    image = np.empty((y.shape[1], a.shape[1]), np.result_type(a, y))
    for columns in _column_spans(a, height, y):
        np.matmul(factor[:, first], a[first, columns], out=image[:, columns])
        for rows in others:
            image[:, columns] += factor[:, rows] @ a[rows, columns]
    return image.T
