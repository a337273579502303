"""autograd's reverse mode, without its warning for an output that does not depend on the input.

Silencing that warning would change the process's filters, which is not safe among threads.
"""

import warnings
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import make_vjp
from autograd.tracer import Node, isbox, trace

from .._base.arrays import Array, Operator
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

    pull, value = make_vjp(watched, x)
    return value, pull


def linearized(function: Callable[[Any], Any], x: Array) -> tuple[Any, Operator]:
    """As `traced`, with a Jacobian of zero for a constant."""
    try:
        return traced(function, x)
    except Untraced as constant:
        return constant.args[0], lambda _: np.zeros(anp.shape(x))


def warn_if_traced_by_entries(name: str, function: Callable[[Any], Any], x: Array) -> None:
    """A NumPy function takes a traced array apart into its entries, and autograd then follows each by itself."""
    entries = 0

    class Counting(Node):  # type: ignore[misc]
        def __init__(self, value: Any, primitive: Any, *_: Any) -> None:
            nonlocal entries
            entries += primitive.__name__ == "__getitem__" and np.ndim(value) == 0

        def initialize_root(self) -> None:
            pass

    with np.errstate(all="ignore"):
        trace(Counting.new_root(), function, x)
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
