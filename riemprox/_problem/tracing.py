"""autograd's reverse mode, without its warning for an output that does not depend on the input.

Silencing that warning would change the process's filters, which is not safe among threads.
"""

import warnings
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, make_vjp
from autograd.tracer import Node, isbox, notrace_primitives, trace

from .._base.arrays import Array, Operator
from . import sparse_products
from .replay import replayed

#: A function that takes so many single numbers out of its arrays spends most of its time on that.
_MANY_ENTRIES = 50


class Untraced(Exception):
    """The function's output does not depend on its input, as far as autograd sees. `args[0]` is that output."""


def traced(function: Callable[[Any], Any], x: Array) -> tuple[Any, Operator]:
    """The value at `x`, and the product of a vector with the Jacobian."""

    def watched(argument: Any) -> Any:
        value = function(argument)
        if not isbox(value) or value._trace != argument._trace:
            raise Untraced(value)
        return value

    had_sparse_products = sparse_products.is_enabled()
    try:
        pull, value = make_vjp(watched, x)
    except (TypeError, ValueError):
        if had_sparse_products:
            raise
        sparse_products.enable()
        pull, value = make_vjp(watched, x)
    return value, pull


def linearized(function: Callable[[Any], Any], x: Array) -> tuple[Any, Operator]:
    """As `traced`, with a Jacobian of zero for a constant."""
    try:
        return traced(function, x)
    except Untraced as constant:
        return constant.args[0], lambda _: np.zeros(anp.shape(x))


class _Counting(Node):  # type: ignore[misc]
    """Counts the single numbers that are taken out of traced arrays, in a list that all nodes of a trace share."""

    def __init__(self, value: Any, primitive: Any, args: Any, kwargs: Any, positions: Any, parents: Any) -> None:
        self.count: list[int] = parents[0].count
        self.count[0] += primitive.__name__ == "__getitem__" and np.ndim(value) == 0

    def initialize_root(self) -> None:
        self.count = [0]


notrace_primitives[_Counting] = notrace_primitives[VJPNode]  # comparisons and the like are not followed


def warn_if_traced_by_entries(name: str, function: Callable[[Any], Any], x: Array) -> None:
    """A NumPy function takes a traced array apart into its entries, and autograd then follows each by itself."""

    def traced_for_its_count(argument: Any) -> Any:
        function(argument)
        return argument

    with np.errstate(all="ignore"):
        trace(root := _Counting.new_root(), traced_for_its_count, x)
    (entries,) = root.count
    if entries >= _MANY_ENTRIES:
        warnings.warn(
            f"{name} is differentiated one entry at a time ({entries} of them), which is often 20 to 100 times slower. "
            "Where it calls numpy, as in np.linalg.norm or np.dot, call autograd.numpy (import autograd.numpy as anp); "
            "and replace loops over entries by operations on whole arrays.",
            stacklevel=2,
        )


def second_derivative(function: Callable[[Any], Any], x: Array, u: Any) -> Operator:
    """The Hessian of `<u, function(.)>` at `x`."""
    return replayed(linearized(lambda z: linearized(function, z)[1](u), x)[1])
