"""autograd's reverse mode, without its warning for an output that does not depend on the input.

Silencing that warning would change the process's filters, which is not safe among threads.
"""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import make_vjp
from autograd.tracer import isbox

from .._base.arrays import Array, Operator
from .replay import replayed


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


def second_derivative(function: Callable[[Any], Any], x: Array, u: Any) -> Operator:
    """The Hessian of `<u, function(.)>` at `x`."""
    return replayed(linearized(lambda z: linearized(function, z)[1](u), x)[1])
