"""Arrays of a `Program` whose sign, transposition and axes of length one are put off until a call needs them.

Most of what autograd adds to a derivative is of that kind, and much of it cancels. It also hides equal products: with
a symmetric `a`, the derivative of `x @ a @ x` needs no product with `a` but the one that gave the value.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import autograd.numpy as anp
import scipy

from .._base.arrays import AnyFunction, Array, Shape
from .program import Program


def squeezed(shape: Shape) -> Shape:
    if 1 not in shape:
        return shape
    return tuple(length for length in shape if length != 1)


class Term(NamedTuple):
    """`factor` times the value in a slot, perhaps `transposed`, with axes of length one as in `shape`."""

    slot: int
    shape: Shape
    factor: float = 1.0
    transposed: bool = False

    def times(self, factor: float) -> "Term":
        return Term(self.slot, self.shape, self.factor * factor, self.transposed)

    def reshaped(self, shape: Shape) -> "Term":
        return Term(self.slot, shape, self.factor, self.transposed)

    @property
    def unit(self) -> "Term":
        """The same without its factor."""
        return Term(self.slot, self.shape, 1.0, self.transposed)


def _place(matrix: Array) -> Hashable:
    return matrix.__array_interface__["data"], matrix.shape, matrix.strides, matrix.dtype


class Terms:
    """Makes terms, and writes the calls that they need into its `program`."""

    def __init__(self, shape: Shape) -> None:
        self.program = Program()
        self._shapes = {0: shape}
        self._formed_in: dict[Term, int] = {}
        self._matrices: dict[Hashable, Term] = {}
        self._symmetric: set[int] = set()
        self._products: dict[tuple[Term, Term], Term] = {}

    def result(self, slot: int, shape: Shape) -> Term:
        self._shapes[slot] = shape
        return Term(slot, shape)

    def whole(self, slot: int) -> Term:
        return Term(slot, self._shapes[slot])

    def slot(self, argument: Any) -> int:
        """One that holds a constant, or the whole value of a term."""
        if not isinstance(argument, Term):
            return self.program.constant(argument)
        if argument not in self._formed_in:
            self._formed_in[argument] = self._formed(argument)
        return self._formed_in[argument]

    def _formed(self, term: Term) -> int:
        call = self.program.call
        if term.factor != 1:
            return call(anp.multiply, self.slot(term.unit), self.slot(term.factor))
        slot = term.slot
        shape = self._shapes[slot]
        if term.transposed:
            shape = squeezed(term.shape)
            slot = call(anp.transpose, self.slot(Term(slot, shape[::-1])))
        if shape != term.shape:
            slot = call(anp.reshape, slot, self.slot(term.shape))
        return slot

    def matrix(self, matrix: Array) -> Term:
        """A constant that multiplies. A view of one that has been seen, or of its transpose, is known for that."""
        shape = matrix.shape
        if known := self._matrices.get(_place(matrix.T)):
            return self.transpose(known)
        place = _place(matrix)
        if place not in self._matrices:
            self._matrices[place] = self.result(self.slot(matrix), shape)
            if shape[0] == shape[1] and scipy.linalg.issymmetric(matrix):
                self._symmetric.add(self._matrices[place].slot)
        return self._matrices[place]

    def transpose(self, matrix: Term) -> Term:
        changes = 1 not in matrix.shape and matrix.slot not in self._symmetric
        return Term(matrix.slot, matrix.shape[::-1], matrix.factor, matrix.transposed != changes)

    def product(self, function: AnyFunction, left: Term, right: Term) -> Term:
        """Of two matrices, by `dot` or `matmul`; or from the product of their transposes, if that is known."""
        factor = left.factor * right.factor
        left = left.unit
        right = right.unit
        rows, depth = left.shape
        columns = right.shape[1]
        known = self._products.get((self.transpose(right), self.transpose(left)))
        if known and min(rows, columns) <= depth:  # a product of thin factors is quicker to form than to read across
            return self.transpose(known).times(factor)
        # A single row or column is passed as a vector, which is what it mostly was.
        first = left.reshaped(left.shape[rows == 1 :])
        second = right.reshaped(right.shape[: 1 + (columns != 1)])
        slot = self.program.call(function, self.slot(first), self.slot(second))
        self._products[left, right] = self.result(slot, squeezed((rows, columns))).reshaped((rows, columns))
        return self._products[left, right].times(factor)
