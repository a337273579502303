"""Tells whether a function in autograd is affine, from the operations that it is made of.

Values at a few points could not tell, since `abs` or `maximum` may bend it anywhere else.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import register_notrace
from autograd.tracer import Node, trace

from .._base.arrays import AnyFunction, Array, quietly
from .sparse_jacobian import JOINS, MOVES
from .tracing import name_of, watched

#: These are linear in all their traced arguments together,
_LINEAR = {*MOVES, *JOINS, "add", "subtract", "negative", "sum", "mean", "cumsum", "diff", "trace", "real", "imag"}
#: and these in any one.
_PRODUCTS = {"multiply", "dot", "matmul", "einsum", "tensordot", "outer", "inner", "kron", "_product"}
_QUOTIENTS = {"divide", "true_divide"}


class _Affine(Node):  # type: ignore[misc]
    """It raises an exception at any other operation, a comparison too."""

    def __init__(self, value: Any, function: Any, arguments: Any, keywords: Any, positions: Any, parents: Any) -> None:
        self.root: _Affine = parents[0].root
        name = name_of(function)
        is_product = name in _PRODUCTS and len(positions) == 1
        is_quotient = name in _QUOTIENTS and tuple(positions) == (0,)
        if not (name in _LINEAR or is_product or is_quotient) or np.result_type(value).kind not in "fc":
            self.root.is_bent = True  # the function may catch the exception
            raise ValueError(name)

    def initialize_root(self) -> None:
        self.root = self
        self.is_bent = False


# These say nothing of an array's values.
for _name in ("ndim", "shape", "size", "iscomplexobj", "isscalar", "result_type", "zeros_like", "ones_like"):
    register_notrace(_Affine, getattr(anp, _name))


def is_affine(function: AnyFunction, x: Array) -> bool:
    root = _Affine.new_root()
    try:
        quietly(trace, root, watched(function), x)
    except Exception:
        return False
    return not root.is_bent
