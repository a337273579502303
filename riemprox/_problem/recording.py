"""Records the NumPy calls that a function makes through autograd, as a `Program` that repeats them."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VSpace, sparse_add
from autograd.extend import register_notrace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import Node, isbox, trace

from .._base.arrays import AnyFunction, Array, Shape
from .simplifying import RULES, Call
from .terms import Term, Terms

#: More calls than this come from NumPy's own functions, which take a traced array apart into its entries.
_MOST_CALLS = 20_000
#: The keywords that change nothing of which the rules know.
_HARMLESS = {"axis", "keepdims", "order"}
_NUMBERS = np.ndarray, np.generic


class Unrepeatable(Exception):
    """The calls cannot be recorded, or would be others for this argument."""


def _require_answer(answer: Array, recorded: bool) -> None:
    if answer != recorded:
        raise Unrepeatable


def _require_shape(array: Array, recorded: Shape) -> None:
    if np.shape(array) != recorded:
        raise Unrepeatable


def _add_sparse_to_copy(space: Any, total: Any, sparse: Any) -> Any:
    return sparse.mut_add(space.zeros() if total is None else space.mut_add(None, total))


class _Value(Node):  # type: ignore[misc]
    """A result of a primitive. Its `parents` give the arguments at `places`, and the others are constants."""

    __slots__ = ("dtype", "guards", "primitive", "term", "terms")
    terms: Terms
    #: The slots of the calls that raise an exception where the function would take another way.
    guards: list[int]

    def initialize_root(self, x: Array) -> None:
        self.terms = Terms(x.shape)
        self.guards = []
        self.term = Term(0, x.shape)
        self.dtype = x.dtype
        self.primitive = None

    def __init__(self, value: Any, primitive: Any, given: Any, keywords: Any, places: Any, parents: Any) -> None:
        self.terms = parents[0].terms
        self.guards = parents[0].guards
        self.primitive = primitive
        self.dtype = value.dtype if isinstance(value, _NUMBERS) else None
        shape = () if self.dtype is None else value.shape
        arguments = list(given)
        is_plain = self.dtype is not None and self.dtype.kind in "fc" and keywords.keys() <= _HARMLESS
        for place, parent in zip(places, parents, strict=True):
            arguments[place] = parent.term
            is_plain = is_plain and parent.dtype is self.dtype
        if len(self.terms.program) > _MOST_CALLS:
            raise Unrepeatable
        call = Call(self.terms, primitive.fun, arguments, keywords, shape)
        if primitive in (sparse_add, VSpace.mut_add) and given[1] is not None and 1 not in places:
            raise Unrepeatable  # a constant has been changed in place
        rule = is_plain and RULES.get(primitive)
        self.term = (rule and rule(call)) or self._as_it_is(call, parents[0])
        if self.dtype == bool and value.size == 1:  # it may decide a branch
            if primitive is ArrayBox.__getitem__:  # NumPy is taking a mask apart
                raise Unrepeatable
            self._guard(_require_answer, bool(value))
        elif primitive is ArrayBox.__getitem__ and 1 in places:
            self._guard(_require_shape, shape)

    def _as_it_is(self, call: Call, first_parent: "_Value") -> Term:
        """autograd adds in place, but values are shared here. So only a sum of sparse parts may be changed."""
        if self.primitive is VSpace.mut_add:
            space, total, part = call.arguments
            return part if total is None else call.made(VSpace.add.fun, space, total, part)
        if self.primitive is not sparse_add:
            return call.made(call.function, *call.arguments)
        function = call.function if first_parent.primitive is sparse_add else _add_sparse_to_copy
        slot = self.terms.program.unshared_call(function, *map(self.terms.slot, call.arguments))
        return self.terms.result(slot, call.shape)

    def _guard(self, requirement: AnyFunction, recorded: Any) -> None:
        self.guards.append(self.terms.program.call(requirement, *map(self.terms.slot, (self.term, recorded))))


# These say nothing of an array's values.
for _name in ("ndim", "shape", "size", "iscomplexobj", "isscalar", "result_type", "zeros_like", "ones_like"):
    register_notrace(_Value, getattr(anp, _name))
# autograd's own traces follow no comparison, so only a recording meets this type.
ArrayBox.register(np.bool_)


def recorded(function: Callable[[Array], list[Any]], x: Array) -> tuple[list[Any], Callable[[Array], list[Any]]]:
    """The function's results at `x`, and what gives them elsewhere. Either step may raise any exception."""
    root = _Value.new_root(x)
    results = []
    slots = []

    def traced(argument: Any) -> Any:
        for result in function(argument):
            results.append(result._value if isbox(result) else result)
            slots.append(root.terms.slot(result._node.term if isbox(result) else result))
        return argument

    trace(root, traced, x)
    return results, root.terms.program.compiled(slots, root.guards)
