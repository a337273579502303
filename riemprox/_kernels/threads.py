"""How many threads a product gets. It is never more than the user allows BLAS."""

from functools import cache
from typing import Any

#: Multiply-adds that a thread must get. They take several times as long as starting it does.
_WORK_PER_THREAD = 8_000_000


@cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def threads_for(work: int) -> int:
    """`work` is the number of multiply-adds."""
    if (useful := work // _WORK_PER_THREAD) < 2:
        return 1
    return min(useful, min((library.num_threads for library in _blas_libraries()), default=1))
