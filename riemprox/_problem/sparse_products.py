"""Lets autograd follow a product with one of SciPy's sparse matrices or linear operators.

Neither library has a hook for the other's arrays, so `enable` patches the classes of both, for the whole process. It
is called only once a trace has failed. Only products of a sparse matrix with a traced array change, which were errors.
"""

import threading
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import autograd.numpy as anp
import scipy
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_boxes import ArrayBox

Method = Callable[[Any, Any], Any]
_LAYOUTS = ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
_lock = threading.Lock()
enabled = False


@primitive  # type: ignore[untyped-decorator]
def _product(matrix: Any, x: Any) -> Any:
    return matrix @ x


def _pullback(image: Any, matrix: Any, x: Any) -> Callable[[Any], Any]:
    transpose = matrix.T
    if anp.iscomplexobj(image) and not anp.iscomplexobj(x):
        return lambda u: anp.real(_product(transpose, u))
    return partial(_product, transpose)


defvjp(_product, _pullback, argnums=[1])


def _times_traced(method: Method) -> Method:
    """A matrix's own method of multiplying, extended to a traced array on its right."""

    @wraps(method)
    def product(matrix: Any, other: Any) -> Any:
        if isinstance(other, ArrayBox) and other.ndim:
            return _product(matrix, other)
        return method(matrix, other)

    return product


def _times_matrix(method: Method, kinds: tuple[type, ...]) -> Method:
    """A traced array's own method of multiplying, extended to these kinds of matrix on its right."""

    @wraps(method)
    def product(x: Any, other: Any) -> Any:
        if isinstance(other, kinds):
            return anp.transpose(_product(other.T, anp.transpose(x)))  # type: ignore[attr-defined]
        return method(x, other)

    return product


def enable() -> None:
    global enabled
    with _lock:
        if enabled:
            return
        sparse = scipy.sparse
        operator = sparse.linalg.LinearOperator
        kinds = [getattr(sparse, f"{layout}_{kind}") for layout in _LAYOUTS for kind in ("array", "matrix")]
        for kind in (*kinds, operator):
            kind.__matmul__ = _times_traced(kind.__matmul__)
        operator.dot = _times_traced(operator.dot)
        ArrayBox.__matmul__ = _times_matrix(ArrayBox.__matmul__, (sparse.sparray, sparse.spmatrix, operator))
        # For SciPy's older matrix classes, `*` is this product too.
        sparse.spmatrix.__mul__ = _times_traced(sparse.spmatrix.__mul__)
        ArrayBox.__mul__ = _times_matrix(ArrayBox.__mul__, (sparse.spmatrix,))
        enabled = True
