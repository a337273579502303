"""Shares a kernel among threads where that pays, on no more threads than the user allows BLAS."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

#: Multiply-adds that a thread must get to be worth waking, and how many of them a pass over one entry is worth.
_WORK_PER_THREAD, PASS = 6_000_000, 25


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="riemprox")


def worth_sharing(cost: int) -> bool:
    return cost >= 2 * _WORK_PER_THREAD


def shared(work: Callable[[int, int], Any], length: int, cost: int, multiple: int = 16) -> list[Any]:
    """The results of `work(start, stop)` over parts of `range(length)`."""
    threads = cost // _WORK_PER_THREAD
    if threads > 1:
        threads = min(threads, length, min((library.num_threads for library in _blas_libraries()), default=1))
    if threads < 2:
        return [work(0, length)]
    first, *others = pairwise([length * i // threads // multiple * multiple for i in range(threads)] + [length])
    try:
        futures = [_pool(os.getpid()).submit(work, *span) for span in others]
    except RuntimeError:  # the main script has ended, and with it every pool
        return [work(0, length)]
    return [work(*first)] + [future.result() for future in futures]


def by_rows(kernel: Callable[..., Any], size: int) -> Callable[..., Any]:
    """A kernel that treats rows separately and returns sums, for arrays of `size` entries."""
    if not worth_sharing(PASS * size):
        return kernel

    def threaded(*arguments: Any) -> Any:
        def work(start: int, stop: int) -> Any:
            return kernel(*(each[start:stop] if isinstance(each, np.ndarray) else each for each in arguments))

        results = shared(work, len(arguments[0]), PASS * size, multiple=1)
        return None if results[0] is None else np.sum(results, axis=0, dtype=float).tolist()

    return threaded
