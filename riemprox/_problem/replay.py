"""Repeats the NumPy calls of a derivative without autograd's bookkeeping, which is most of a small one's time."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import register_notrace
from autograd.tracer import Node, isbox, trace
from autograd.util import toposort

from .._base.arrays import Array, Operator

#: Recording and confirming cost about three products, so a map must have been used a little more often first.
_PLAIN_USES = 4
#: With more entries than this in any result, or in any argument, arithmetic takes the time and a replay gains nothing.
_LARGEST, _LARGEST_GIVEN = 5000, 50_000


class _Call(Node):  # type: ignore[misc]
    """One call of a primitive, with the places of the arguments that depend on the map's input."""

    __slots__ = ("arguments", "function", "keywords", "parents", "places")

    def __init__(self, value: Any, function: Any, arguments: Any, keywords: Any, places: Any, parents: Any) -> None:
        if getattr(value, "size", 0) > _LARGEST or any(getattr(each, "size", 0) > _LARGEST_GIVEN for each in arguments):
            raise ValueError("too large to gain")
        self.function, self.keywords, self.places, self.parents = function.fun, keywords, places, parents
        self.arguments = [None if place in places else each for place, each in enumerate(arguments)]

    def initialize_root(self) -> None:
        self.parents = ()


# These say nothing of an array's values. A question about those fails, and with it the recording.
for _name in ("ndim", "shape", "size", "iscomplexobj", "isscalar", "result_type", "zeros_like", "ones_like"):
    register_notrace(_Call, getattr(anp, _name))


class _Line(NamedTuple):
    function: Callable[..., Any]
    arguments: list[Any]
    keywords: dict[str, Any]
    #: For each argument that varies, its place and the line that gives it.
    sources: list[tuple[int, int]]


def recorded(function: Callable[[Any], Any], vector: Array) -> Callable[[Array], Any]:
    """The calls that `function` makes for this vector. It raises an exception where they cannot be recorded."""

    def watched(argument: Any) -> Any:
        if not isbox(image := function(argument)):
            raise ValueError("a constant map")
        return image

    calls = list(toposort(trace(_Call.new_root(), watched, vector)[1]))[::-1]
    numbers, lines = {call: number for number, call in enumerate(calls)}, []
    for call in calls[1:]:
        sources = [(place, numbers[parent]) for place, parent in zip(call.places, call.parents, strict=True)]
        lines.append(_Line(call.function, call.arguments, call.keywords, sources))

    def replay(argument: Array) -> Any:
        values: list[Any] = [argument]
        for call, constants, keywords, sources in lines:
            arguments = constants.copy()
            for place, source in sources:
                arguments[place] = values[source]
            values.append(call(*arguments, **keywords))
        return values[-1]

    return replay


def replayed(linear: Operator) -> Operator:
    """The same map of autograd's. It is replayed once a recording has given the very same bits on another vector."""
    uses, current = 0, linear

    def product(vector: Array) -> Array:
        nonlocal uses, current
        image, uses = current(vector), uses + 1
        if uses == _PLAIN_USES:
            with suppress(Exception):
                replay = recorded(linear, np.random.default_rng(0).standard_normal(vector.shape))
                current = replay if np.array_equal(replay(vector), image) else linear
        return image

    return product
