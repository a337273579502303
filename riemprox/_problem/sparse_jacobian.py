"""The sparse Jacobian of a function in autograd, by forward differentiation of all entries at once.

Beside each traced array goes its derivative: for each of its entries, a few columns of the Jacobian and the values
there. A function that is made of indexing, entrywise operations, sums and small products then gives its Jacobian for
the price of a few evaluations, and needs no search for a pattern.

For `x[1:] * x[:-1]`, entry i has the columns `[i + 1, i]` and the values `[x[i], x[i + 1]]`. All entries of an array
have equally many, its *width*, and those that need fewer are padded with values of zero.

autograd makes a `_Sparse` node for each operation, and `_derivative_of` chooses its rule. In every rule, `value` is the
operation's result, and `traced` has the derivatives of those arguments that depend on x, by their positions.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from autograd.core import VJPNode, primitive_vjps
from autograd.numpy.numpy_wrapper import parse_einsum_input
from autograd.tracer import Node, notrace_primitives, trace

from .._base.arrays import Array
from .tracing import name_of, watched

#: A derivative of a greater width is too dense to be worth forming, unless it is small.
_WIDEST = 40
#: It is small with up to so many values in all.
_SMALL = 100_000
#: In a product of matrices, BLAS does a sum of more terms than this faster than a sparse matrix does its share.
_LONGEST_SUM = 10

#: Functions that only rearrange entries, with the position of their first array. All later arguments of the joins
#: are arrays too.
MOVES = dict.fromkeys(
    "__getitem__ reshape ravel transpose swapaxes moveaxis rollaxis squeeze expand_dims broadcast_to roll repeat tile "  # noqa: SIM905
    "flipud fliplr diag diagonal triu tril atleast_1d atleast_2d".split(),
    0,
)
JOINS = {"concatenate_args": 1, "array_from_args": 2, "_array_from_scalar_or_array": 2}
#: Functions that are entrywise, beside NumPy's ufuncs.
_ENTRYWISE = ("where", "clip", "astype", "_astype", "real", "nan_to_num", "sinc")
#: Functions that reduce some axes, with the position of their argument `axis`.
_REDUCTIONS = {
    "sum": 1,
    "mean": 1,
    "prod": 1,
    "max": 1,
    "min": 1,
    "amax": 1,
    "amin": 1,
    "norm": 2,
}


class NotSparse(Exception):
    """The Jacobian has too many entries to be worth forming."""


class NoRule(Exception):
    """The function does something that has no rule here. Its Jacobian may be sparse all the same."""


class _Derivative(NamedTuple):
    """Both have the traced array's shape, and one more axis. A column may come twice; its values then add up."""

    columns: Array
    values: Array

    @property
    def width(self) -> int:
        return self.columns.shape[-1]

    def each(self, function: Callable[[Array], Array]) -> "_Derivative":
        return _Derivative(function(self.columns), function(self.values))


def _require_sparse(size: int, width: int) -> None:
    if width > _WIDEST and size * width > _SMALL:
        raise NotSparse


def _summed(terms: Sequence[_Derivative]) -> _Derivative:
    """With the same columns the values add up. Otherwise the widths do."""
    first = terms[0]
    if all(term.columns is first.columns for term in terms):
        return _Derivative(first.columns, sum((term.values for term in terms[1:]), first.values))
    _require_sparse(first.columns.size // first.width, sum(term.width for term in terms))
    return _Derivative(*map(_side_by_side, zip(*terms, strict=True)))


def _side_by_side(parts: Sequence[Array]) -> Array:
    """Joins them along the last axis. Since that is short, copying is far quicker with it outermost in memory."""
    whole = np.empty((sum(part.shape[-1] for part in parts), *parts[0].shape[:-1]), parts[0].dtype)
    np.concatenate([np.moveaxis(part, -1, 0) for part in parts], out=whole)
    return np.moveaxis(whole, 0, -1)


def _scaled(derivative: _Derivative, factors: Any, shape: tuple[int, ...]) -> _Derivative:
    """Times a factor for each entry, and broadcast to this shape."""
    whole = (*shape, derivative.width)
    columns = derivative.columns
    if columns.shape != whole:
        columns = np.broadcast_to(columns, whole)
    return _Derivative(columns, np.broadcast_to(derivative.values * np.asarray(factors)[..., None], whole))


def _slopes(function: Any, position: int, value: Any, arguments: Sequence[Any], keywords: Any) -> Array:
    """Each entry's partial derivative in one argument. Where an entry has just one image, ones pull back to that."""
    (slopes,) = primitive_vjps[function]((position,), value, arguments, keywords)(np.ones(np.shape(value)))
    return slopes


def _moved(function: Any, arguments: Sequence[Any], keywords: Any, traced: dict[int, _Derivative]) -> _Derivative:
    """The function is applied to the entries' numbers, which shows where each goes. Zero stands for a constant."""
    numbered = list(arguments)
    if function.__name__ in JOINS:
        for position in range(JOINS[function.__name__], len(arguments)):
            numbered[position] = np.zeros(np.shape(arguments[position]), int)
    width = max(each.width for each in traced.values())
    count = 1 + sum(np.size(arguments[position]) for position in traced)
    # The table has a row for each number, and its row zero stays empty.
    table = _Derivative(np.zeros((count, width), np.int32), np.zeros((count, width)))
    first = 1
    for position, derivative in traced.items():
        shape = np.shape(arguments[position])
        last = first + math.prod(shape)
        numbered[position] = np.arange(first, last).reshape(shape)
        for whole, part in zip(table, derivative, strict=True):
            whole[first:last, : derivative.width] = part.reshape(-1, derivative.width)
        first = last
    sources = np.asarray(function.fun(*numbered, **keywords), dtype=int)
    _require_sparse(sources.size, width)
    return table.each(lambda array: array.take(sources, axis=0))


def _taken(derivative: _Derivative, index: Any) -> _Derivative:
    """Indexing, which is the commonest move, needs no numbers."""
    if isinstance(index, np.ndarray) and index.dtype.kind == "i":
        return derivative.each(lambda array: array.take(index, axis=0))
    parts = index if isinstance(index, tuple) else (index,)
    if not any(part is Ellipsis for part in parts):
        parts = (*parts, Ellipsis)
    return derivative.each(lambda array: array[(*parts, slice(None))])


def _entrywise(
    function: Any, value: Any, arguments: Sequence[Any], keywords: Any, traced: dict[int, _Derivative]
) -> _Derivative:
    shape = np.shape(value)
    spread = [np.broadcast_to(each, shape) if position in traced else each for position, each in enumerate(arguments)]
    return _summed(
        [
            _scaled(each, _slopes(function, position, value, spread, keywords), shape)
            for position, each in traced.items()
        ]
    )


def _folded(derivative: _Derivative, axes: Sequence[int], shape: tuple[int, ...]) -> _Derivative:
    """The sum over these axes, which leaves an array of this shape."""
    places = range(-len(axes), 0)
    return derivative.each(lambda array: np.moveaxis(array, axes, places).reshape(*shape, -1))


def _reduced(
    function: Any, value: Any, arguments: Sequence[Any], keywords: Any, derivative: _Derivative
) -> _Derivative:
    position = _REDUCTIONS[function.__name__]
    axis = arguments[position] if len(arguments) > position else keywords.get("axis")
    shape = np.shape(arguments[0])
    axes = range(len(shape)) if axis is None else np.atleast_1d(axis) % len(shape)
    _require_sparse(np.size(value), derivative.columns.size // np.size(value))
    if function.__name__ != "sum":
        derivative = _scaled(derivative, _slopes(function, 0, value, arguments, keywords), shape)
    return _folded(derivative, list(axes), np.shape(value))


def _aligned(array: Array, labels: str, order: str) -> Array:
    """An array whose axes have these `labels`, with one axis for each label in `order`. Any further one stays last."""
    present = [label for label in order if label in labels]
    array = array.transpose([*map(labels.index, present), *range(len(labels), array.ndim)])
    return np.expand_dims(array, [place for place, label in enumerate(order) if label not in labels])


def _contracted(value: Any, subscripts: Any, operands: Sequence[Any], traced: dict[int, _Derivative]) -> _Derivative:
    """Einstein's sum of two operands, by the product rule: all products of entries are laid out, and then summed."""
    if not isinstance(subscripts, str) or len(operands) != 2:
        raise NoRule
    inputs, output, _ = parse_einsum_input(subscripts, *operands)
    labels = inputs.split(",")
    if any(len(set(each)) < len(each) for each in labels):
        raise NoRule
    order = output + "".join(sorted(set("".join(labels)) - set(output)))
    factors = [_aligned(np.asarray(each), own, order) for each, own in zip(operands, labels, strict=True)]
    shape = np.broadcast_shapes(*(each.shape for each in factors))
    terms = []
    for own, derivative in traced.items():
        summands = math.prod(shape[len(output) :])
        other = factors[1 - own]
        is_reused = other.size < math.prod(shape)  # as in a product of matrices, and not one of row with row
        _require_sparse(np.size(value), summands * derivative.width)
        if is_reused and summands > _LONGEST_SUM and math.prod(shape) > _SMALL:
            raise NotSparse
        aligned = _Derivative(*(_aligned(array, labels[own], order) for array in derivative))
        products = _scaled(aligned, other, shape)
        terms.append(_folded(products, range(len(output), len(order)), np.shape(value)))
    return _summed(terms)


def _subscripts_of_product(name: str, left: int, right: int) -> str:
    """Those of `matmul` or `dot`, for operands with so many axes."""
    if not (left and right) or (name == "dot" and right > 2):
        raise NoRule
    rows = "i" if left > 1 else ""
    columns = "j" if right > 1 else ""
    return f"...{rows}k,...k{columns}->...{rows}{columns}"


def _derivative_of(
    function: Any, value: Any, arguments: Sequence[Any], keywords: Any, traced: dict[int, _Derivative]
) -> _Derivative:
    name = name_of(function)
    if np.result_type(value).kind != "f" or not np.size(value):
        raise NoRule
    if name == "__getitem__":
        return _taken(traced[0], arguments[1])
    if name == "_array_from_scalar_or_array" and np.shape(value) == np.shape(arguments[2]):
        return traced[2]
    if name in MOVES or name in JOINS:
        return _moved(function, arguments, keywords, traced)
    if name in ("matmul", "dot"):
        return _contracted(value, _subscripts_of_product(name, *map(np.ndim, arguments)), arguments, traced)
    if name == "einsum":
        return _contracted(value, arguments[0], arguments[1:], {at - 1: each for at, each in traced.items()})
    if name in _REDUCTIONS:
        return _reduced(function, value, arguments, keywords, traced[0])
    is_ufunc = isinstance(function.fun, np.ufunc) and not function.fun.signature
    if is_ufunc or name in _ENTRYWISE:
        return _entrywise(function, value, arguments, keywords, traced)
    raise NoRule


class _Sparse(Node):  # type: ignore[misc]
    __slots__ = ("derivative",)

    def __init__(self, value: Any, function: Any, arguments: Any, keywords: Any, positions: Any, parents: Any) -> None:
        traced = {position: parent.derivative for position, parent in zip(positions, parents, strict=True)}
        self.derivative = _derivative_of(function, value, arguments, keywords, traced)

    def initialize_root(self, x: Array) -> None:
        self.derivative = _Derivative(np.arange(x.size, dtype=np.int32).reshape(*x.shape, 1), np.ones((*x.shape, 1)))


notrace_primitives[_Sparse] = notrace_primitives[VJPNode]  # comparisons and the like are not followed


def sparse_jacobian(function: Callable[[Any], Any], x: Array) -> Any:
    """As a CSR matrix on flattened arrays. It raises `NotSparse` or `NoRule`."""
    value, node = trace(_Sparse.new_root(x), watched(function), x)
    columns, values = node.derivative.each(lambda array: np.array(array, order="C").ravel())
    starts = np.arange(0, len(columns) + 1, node.derivative.width, dtype=np.int32)
    matrix = scipy.sparse.csr_array((values, columns, starts), shape=(np.size(value), x.size))
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return matrix
