"""Records the NumPy calls that a function makes through autograd, as a `Program` that repeats them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple
from autograd.core import VSpace, sparse_add
from autograd.extend import primitive, register_notrace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import Node, trace

from .._base.arrays import AnyFunction, Array, Shape
from .program import Program
from .simplifying import RULES, Call
from .terms import Term, Terms
from .tracing import watched

#: More calls than this come from NumPy's own functions, which take a traced array apart into its entries.
_MOST_CALLS = 20_000
#: The keywords that change nothing of which the rules know.
_HARMLESS = {"axis", "keepdims", "order"}
#: From so many entries, writing a result over a spent argument is quicker than into new memory.
_LARGE = 10_000
_NUMBERS = np.ndarray, np.generic


class Unrepeatable(Exception):
    """The calls cannot be recorded, or would be others for this argument."""


@primitive  # type: ignore[untyped-decorator]
def _require_answer(answer: Array, recorded: bool) -> None:
    if answer != recorded:
        raise Unrepeatable


@primitive  # type: ignore[untyped-decorator]
def _require_shape(array: Array, recorded: Shape) -> None:
    if np.shape(array) != recorded:
        raise Unrepeatable


class _Value(Node):  # type: ignore[misc]
    """A result of a primitive. Its `parents` give the arguments at `places`, and the others are constants."""

    __slots__ = ("arguments", "dtype", "function", "guards", "term", "terms")
    terms: Terms
    #: None for a value that is no array or number, such as a tuple.
    dtype: Any
    #: The slots of the calls that raise an exception where the function would take another way.
    guards: list[int]

    def initialize_root(self, x: Array) -> None:
        self.terms = Terms(x.shape)
        self.guards = []
        self.term = Term(0, x.shape)
        self.dtype = x.dtype
        self.function = None

    def __init__(self, value: Any, function: Any, given: Any, keywords: Any, places: Any, parents: Any) -> None:
        self.terms = parents[0].terms
        self.guards = parents[0].guards
        self.function = function
        self.dtype = value.dtype if isinstance(value, _NUMBERS) else None
        shape = () if self.dtype is None else value.shape
        self.arguments = arguments = list(given)
        is_plain = self.dtype is not None and self.dtype.kind in "fc" and keywords.keys() <= _HARMLESS
        for place, parent in zip(places, parents, strict=True):
            arguments[place] = parent.term
            is_plain = is_plain and parent.dtype is self.dtype
        if len(self.terms.program) > _MOST_CALLS:
            raise Unrepeatable
        call = Call(self.terms, function, arguments, keywords, shape)
        if function in (sparse_add, VSpace.mut_add) and given[1] is not None and 1 not in places:
            raise Unrepeatable  # a constant has been changed in place
        rule = is_plain and RULES.get(function)
        self.term = (rule and rule(call)) or self._as_it_is(call, parents[0])
        if self.dtype is not None and value.size >= _LARGE and self.term.unit == self.terms.whole(self.term.slot):
            self.terms.program.forms[self.term.slot] = shape, self.dtype
        if self.dtype == bool and value.size == 1:  # it may decide a branch
            if function is ArrayBox.__getitem__:  # NumPy is taking a mask apart
                raise Unrepeatable
            self._guard(_require_answer, bool(value))
        elif function is ArrayBox.__getitem__ and 1 in places:
            self._guard(_require_shape, shape)

    def _as_it_is(self, call: Call, first_parent: "_Value") -> Term:
        """autograd adds in place, but values are shared here. So sparse parts are added to a copy."""
        if self.function is VSpace.mut_add:
            space, total, part = call.arguments
            return part if total is None else call.made(VSpace.add, space, total, part)
        if self.function is not sparse_add:
            return call.made(call.function, *call.arguments)
        program = self.terms.program
        space, total, part = map(self.terms.slot, call.arguments)
        if call.arguments[1] is not None and first_parent.function is not sparse_add:
            total = program.unshared_call(VSpace.mut_add, space, program.constant(None), total)
        return self.terms.result(program.unshared_call(sparse_add, space, total, part), call.shape)

    def _guard(self, requirement: AnyFunction, recorded: Any) -> None:
        self.guards.append(self.terms.program.call(requirement, *map(self.terms.slot, (self.term, recorded))))


# These say nothing of an array's values.
for _name in ("ndim", "shape", "size", "iscomplexobj", "isscalar", "result_type", "zeros_like", "ones_like"):
    register_notrace(_Value, getattr(anp, _name))
# autograd's own traces follow no comparison, so only a recording meets this type.
ArrayBox.register(np.bool_)


class Recording(NamedTuple):
    program: Program
    #: The slots of the function's results, and those of the calls that require it to take the same way.
    results: list[int]
    guards: list[int]

    def compiled(self) -> Callable[[Array], list[Any]]:
        """Gives the results, before any others. It raises `Unrepeatable` where they would not be the function's."""
        return self.program.compiled(self.results + self.guards)


def recorded(function: Callable[[Array], list[Any]], x: Array) -> tuple[list[Any], Recording]:
    """The function's results at `x`, and their recording. It may raise any exception where that cannot be made."""
    root = _Value.new_root(x)
    results, last = trace(root, watched(lambda argument: traced_tuple(function(argument))), x)
    slots = [root.terms.slot(each) for each in last.arguments[1:]]  # the first is the tuple's type
    return results, Recording(root.terms.program, slots, root.guards)
