"""Products of a dense matrix with a few columns, shared among threads where that pays."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._arrays import Array
from . import loops

#: Multiply-adds that a thread must get to be worth waking.
_WORK_PER_THREAD = 6_000_000


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="riemprox")


def _shared(work: Callable[[int, int], Any], columns: int, cost: int) -> list[Any]:
    """Run `work(start, stop)` over the columns, on no more threads than the user allows BLAS."""
    threads = cost // _WORK_PER_THREAD
    if threads > 1:
        threads = min(threads, min((library.num_threads for library in _blas_libraries()), default=1))
    if threads < 2:
        return [work(0, columns)]
    first, *others = pairwise([columns * i // threads // 16 * 16 for i in range(threads)] + [columns])
    futures = [_pool(os.getpid()).submit(work, *span) for span in others]
    return [work(*first)] + [future.result() for future in futures]


def forward(a: Array, x: Array) -> Array:
    """`a @ x` in the precision of the C-contiguous `a`, returned as float64."""
    rows = np.ascontiguousarray(x.T, dtype=a.dtype)

    def work(start: int, stop: int) -> Array:
        out = np.zeros((len(rows), len(a)))
        loops.add_cross(rows, a, out, start, stop)
        return out

    first, *others = _shared(work, a.shape[1], a.size * len(rows))
    return sum(others, first).T


def adjoint(a: Array, y: Array) -> Array:
    """`a.T @ y` in the precision of the C-contiguous `a`, returned as float64 with contiguous columns."""
    weights = np.ascontiguousarray(y.T, dtype=a.dtype)
    out = np.zeros((len(weights), a.shape[1]), a.dtype)
    _shared(
        lambda start, stop: loops.add_mix(weights, a, out, start, stop), a.shape[1], a.size * len(weights)
    )
    return out.astype(float, copy=False).T
