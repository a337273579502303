"""Gives autograd quicker derivatives of `inv` and `solve`, and so quicker second ones of `det` and `slogdet`.

Its own multiply by `einsum`, which does not call BLAS. As with `indexing.py`, this holds for the whole process.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
from autograd.extend import defvjp
from autograd.numpy.numpy_vjps import unbroadcast_f


def _transposed(matrix: Any) -> Any:
    return anp.swapaxes(matrix, -1, -2)


def _of_inverse(inverse: Any, matrix: Any) -> Callable[[Any], Any]:
    transposed = _transposed(inverse)
    return lambda u: -anp.matmul(anp.matmul(transposed, u), transposed)


def _columns(array: Any, right: Any) -> Any:
    """An array like the solution, as matrices. Only a right side with one axis is a vector."""
    return array[..., None] if anp.ndim(right) == 1 else array


def _by_right_side(solution: Any, matrix: Any, right: Any) -> Callable[[Any], Any]:
    def pull(u: Any) -> Any:
        return anp.reshape(anp.linalg.solve(_transposed(matrix), _columns(u, right)), anp.shape(solution))

    return unbroadcast_f(right, pull)


def _by_matrix(solution: Any, matrix: Any, right: Any) -> Callable[[Any], Any]:
    def pull(u: Any) -> Any:
        pulled = anp.linalg.solve(_transposed(matrix), _columns(u, right))
        return -anp.matmul(pulled, _transposed(_columns(solution, right)))

    return unbroadcast_f(matrix, pull)


defvjp(anp.linalg.inv, _of_inverse)
defvjp(anp.linalg.solve, _by_matrix, _by_right_side)
