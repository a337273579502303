"""Gives autograd quicker derivatives of `inv` and `solve`, and so quicker second ones of `det` and `slogdet`.

Its own multiply by `einsum`, which does not call BLAS. As with `indexing.py`, this holds for the whole process.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
from autograd.extend import defvjp


def _transposed(matrix: Any) -> Any:
    return anp.swapaxes(matrix, -1, -2)


def _of_inverse(inverse: Any, matrix: Any) -> Callable[[Any], Any]:
    transposed = _transposed(inverse)
    return lambda u: -anp.matmul(anp.matmul(transposed, u), transposed)


def _by_right_side(solution: Any, matrix: Any, right: Any) -> Callable[[Any], Any]:
    return lambda u: anp.linalg.solve(_transposed(matrix), u)


def _by_matrix(solution: Any, matrix: Any, right: Any) -> Callable[[Any], Any]:
    def columns(array: Any) -> Any:
        return array if anp.ndim(array) == anp.ndim(matrix) else array[..., None]

    pull = _by_right_side(solution, matrix, right)
    return lambda u: -anp.matmul(columns(pull(u)), _transposed(columns(solution)))


defvjp(anp.linalg.inv, _of_inverse)
defvjp(anp.linalg.solve, _by_matrix, _by_right_side)
