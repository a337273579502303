"""autograd's reverse mode, without its warning for an output that does not depend on the input.

Silencing that warning would change the process's filters, which is not safe among threads.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, make_vjp
from autograd.numpy import numpy_wrapper
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import Node, isbox, notrace_primitives, trace

from .._base.arrays import Array, Operator, quietly
from .._base.notices import warn
from . import indexing, linear_algebra, sparse_products  # noqa: F401  (the first two give autograd rules)

#: A function that takes so many single numbers out of its arrays spends most of its time on that.
_MANY_ENTRIES = 50

#: The primitives whose names say what they do.
_NAMES = {
    each: each.__name__
    for place in (anp, numpy_wrapper, anp.linalg, ArrayBox, sparse_products)
    for each in vars(place).values()
    if hasattr(each, "_is_autograd_primitive")
}


def name_of(primitive: Any) -> str:
    """Empty for a user's own, which may be called `norm` or `inner` and do anything."""
    return _NAMES.get(primitive, "")


class Untraced(Exception):
    """The function's output does not depend on its input, as far as autograd sees. `args[0]` is that output."""


def watched(function: Operator) -> Operator:
    """The same function, which raises `Untraced` where autograd would warn."""

    def checked(argument: Any) -> Any:
        value: Any = function(argument)
        if not isbox(value) or value._trace != argument._trace:
            raise Untraced(value)
        return value

    return checked


def traced(function: Operator, x: Array) -> tuple[Any, Operator]:
    """The value at `x`, and the product of a vector with the Jacobian."""
    had_sparse_products = sparse_products.enabled
    try:
        pull, value = make_vjp(watched(function), x)
    except (TypeError, ValueError):
        if had_sparse_products:
            raise
        sparse_products.enable()
        return traced(function, x)
    return value, pull


def linearized(function: Operator, x: Array) -> tuple[Any, Operator]:
    """As `traced`, with a Jacobian of zero for a constant."""
    try:
        return traced(function, x)
    except Untraced as constant:
        return constant.args[0], lambda _: np.zeros(anp.shape(x))


class _Counting(Node):  # type: ignore[misc]
    """Counts the single numbers that are taken out of traced arrays. The trace's root keeps the count."""

    def __init__(self, value: Any, primitive: Any, args: Any, kwargs: Any, positions: Any, parents: Any) -> None:
        self.root: _Counting = parents[0].root
        if primitive.__name__ == "__getitem__" and np.ndim(value) == 0:
            self.root.entries += 1

    def initialize_root(self) -> None:
        self.root = self
        self.entries = 0


notrace_primitives[_Counting] = notrace_primitives[VJPNode]  # comparisons and the like are not followed


def warn_if_traced_by_entries(name: str, function: Operator, x: Array) -> None:
    """A NumPy function takes a traced array apart into its entries, and autograd then follows each by itself."""

    def traced_for_its_count(argument: Any) -> Any:
        function(argument)
        return argument

    root = _Counting.new_root()
    quietly(trace, root, traced_for_its_count, x)
    if root.entries >= _MANY_ENTRIES:
        warn(
            f"{name} is differentiated one entry at a time ({root.entries} of them), which is often 20 to 100 times "
            "slower. Where it calls numpy, as in np.linalg.norm or np.dot, call autograd.numpy "
            "(import autograd.numpy as anp); and replace loops over entries by operations on whole arrays."
        )
