"""Repeats the NumPy calls of a derivative without autograd's bookkeeping, which is most of a small one's time."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple
from autograd.extend import register_notrace
from autograd.tracer import Node, trace
from autograd.util import toposort

from .._base.arrays import Array, Evaluation, Operator, quietly
from ..costs import Smooth
from .tracing import linearized, traced, watched

#: Recording and confirming cost about three products, so a map must have been used a little more often first.
_PLAIN_PRODUCTS = 4
#: A recording costs about four gradients, which a run that has taken this many is likely to gain back.
_PLAIN_GRADIENTS = 8
#: With more entries than this in any result, arithmetic takes the time and a replay gains nothing.
_LARGEST = 5000
#: Likewise for any argument.
_LARGEST_GIVEN = 50_000


class _Call(Node):  # type: ignore[misc]
    """One call of a primitive. Its `parents` give the arguments at `places`, which depend on the map's input."""

    def __init__(self, value: Any, primitive: Any, arguments: Any, keywords: Any, places: Any, parents: Any) -> None:
        if getattr(value, "size", 0) > _LARGEST or any(getattr(each, "size", 0) > _LARGEST_GIVEN for each in arguments):
            raise ValueError("too large to gain")
        self.function = primitive.fun
        self.constants = [None if place in places else each for place, each in enumerate(arguments)]
        self.keywords = keywords
        self.places = places
        self.parents = parents

    def initialize_root(self) -> None:
        self.parents = ()


# These say nothing of an array's values. A question about those fails, and with it the recording.
for _name in ("ndim", "shape", "size", "iscomplexobj", "isscalar", "result_type", "zeros_like", "ones_like"):
    register_notrace(_Call, getattr(anp, _name))


def _recorded(function: Operator, vector: Array) -> Callable[[Array], Any]:
    """The calls that `function` makes for this vector. It raises an exception where they cannot be recorded."""
    _, last = trace(_Call.new_root(), watched(function), vector)
    calls = list(toposort(last))[::-1]
    numbers = {call: number for number, call in enumerate(calls)}
    program = []
    for call in calls[1:]:
        sources = [(place, numbers[parent]) for place, parent in zip(call.places, call.parents, strict=True)]
        program.append((call.function, call.constants, call.keywords, sources))

    def replay(argument: Array) -> Any:
        values = [argument]
        for primitive, constants, keywords, sources in program:
            arguments = constants.copy()
            for place, source in sources:
                arguments[place] = values[source]
            values.append(primitive(*arguments, **keywords))
        return values[-1]

    return replay


def second_derivative(function: Operator, x: Array, u: Any) -> Operator:
    """The Hessian of `<u, function(.)>` at `x`. It is replayed once a recording has given the very same bits."""
    _, hessian = linearized(lambda z: linearized(function, z)[1](u), x)
    uses = 0

    def product(vector: Array) -> Array:
        nonlocal uses, hessian
        image = hessian(vector)
        uses += 1
        if uses == _PLAIN_PRODUCTS:
            with suppress(Exception):
                replay = _recorded(hessian, np.random.default_rng(0).standard_normal(vector.shape))
                if np.array_equal(replay(vector), image):
                    hessian = replay
        return image

    return product


class Replayed(Smooth):
    """Gradients from a recording of autograd's calls, for as long as its values are the function's to the last bit.

    A branch that changes no bit of the value would go unnoticed, so the check never uses this.
    """

    def __init__(self, exact: Smooth, function: Operator) -> None:
        self._exact = exact
        self._function = function
        self._uses = 0
        self._replay: Any = None

    def _value_and_gradient(self, x: Array) -> Any:
        value, pullback = traced(self._function, x)
        return traced_tuple((value, pullback(np.ones(anp.shape(value)))))

    def evaluate(self, x: Array) -> Evaluation:
        self._uses += 1
        if self._uses == _PLAIN_GRADIENTS:
            with suppress(Exception):
                self._replay = quietly(_recorded, self._value_and_gradient, x)
        elif self._replay:
            with suppress(Exception):
                value, gradient = quietly(self._replay, x)
                is_right = value == quietly(self._function, x)
                if is_right and self._uses == _PLAIN_GRADIENTS + 1:  # its first use
                    is_right = np.array_equal(gradient, self._exact.evaluate(x)[1]())
                if is_right:
                    return np.asarray(value, dtype=float).item(), lambda: gradient
            self._replay = None
        return self._exact.evaluate(x)

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._exact.hessian(x, direction)

    def hessian_at(self, x: Array) -> Operator:
        return self._exact.hessian_at(x)
