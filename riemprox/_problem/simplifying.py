"""Writes autograd's calls as terms, by identities that hold for any values.

Only powers of two are moved past a call, since they change no rounding. A rule returns None where it does not apply.

For `-x @ a @ x` with a symmetric `a`, autograd's value and gradient take two products with `a`, and several changes of
sign and shape. As terms, the signs and shapes cancel, and the gradient is -2 times the value's own product.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.core import VSpace
from autograd.numpy import numpy_vjps
from autograd.numpy.numpy_boxes import ArrayBox

from .._base.arrays import AnyFunction, Shape
from .indexing import taken
from .terms import Term, Terms, squeezed

#: Its shape shows whether a call's axes transpose a matrix.
_OBLONG = np.empty((1, 2))


class Call(NamedTuple):
    """Each argument is a constant, or a term of the result's type."""

    terms: Terms
    #: A primitive of autograd.
    function: Any
    arguments: list[Any]
    keywords: dict[str, Any]
    shape: Shape

    def made(self, function: AnyFunction, *arguments: Any) -> Term:
        slots = [self.terms.slot(argument) for argument in arguments]
        return self.terms.result(self.terms.program.call(function, *slots, **self.keywords), self.shape)

    def fits(self, argument: Any) -> bool:
        """Whether it is a term that has the result's shape, but for axes of length one."""
        return isinstance(argument, Term) and squeezed(argument.shape) == squeezed(self.shape)


def _uniform(constant: Any) -> float | None:
    """The one real number that all its entries are."""
    if isinstance(constant, np.ndarray | np.generic) and constant.size:
        first = constant.item(0)
        if constant.size > 1 and not (first == constant.item(-1) and (constant == first).all()):
            return None
        constant = first
    if isinstance(constant, int | float | complex) and not constant.imag:
        return float(constant.real)
    return None


def _is_power_of_two(number: float) -> bool:
    return abs(math.frexp(number)[0]) == 0.5


def _linear(call: Call) -> Term:
    """It is linear in each of its terms."""
    factor = math.prod(each.factor for each in call.arguments if isinstance(each, Term))
    units = (each.unit if isinstance(each, Term) else each for each in call.arguments)
    return call.made(call.function, *units).times(factor)


def _negative(call: Call) -> Term:
    return call.arguments[0].times(-1.0)


def _reshape(call: Call) -> Term:
    """A sum over axes of length one is one too."""
    array = call.arguments[0]
    return array.reshaped(call.shape) if call.fits(array) else _linear(call)


def _transpose(call: Call) -> Term:
    matrix, *axes = call.arguments
    if len(call.shape) == 2 and call.function.fun(_OBLONG, *axes).shape != _OBLONG.shape:
        return call.terms.transpose(matrix)
    return _linear(call)


def _multiply(call: Call) -> Term:
    for term, other in (call.arguments, call.arguments[::-1]):
        if call.fits(term) and (number := _uniform(other)) is not None:
            if _is_power_of_two(number):
                return term.reshaped(call.shape).times(number)
            return call.made(anp.multiply, term.reshaped(call.shape).unit, number * term.factor)
    return _linear(call)


def _divide(call: Call) -> Term | None:
    term, divisor = call.arguments
    if call.fits(term) and (number := _uniform(divisor)) and _is_power_of_two(number):
        return term.reshaped(call.shape).times(1 / number)
    return None


def _power(call: Call) -> Term | None:
    base, exponent = call.arguments
    if call.fits(base) and _uniform(exponent) == 1:
        return base.reshaped(call.shape)
    return None


def _add(call: Call, sign: float = 1.0) -> Term | None:
    first, second = call.arguments[-2:]  # autograd's own additions have a vector space before them
    if call.fits(first) and _uniform(second) == 0:
        return first.reshaped(call.shape)
    if call.fits(second) and (first is None or _uniform(first) == 0):
        return second.reshaped(call.shape).times(sign)
    if isinstance(first, Term) and isinstance(second, Term):
        second = second.times(sign)
        if first == second:
            return first.times(2.0)
        if abs(first.factor) == abs(second.factor):
            function = anp.add if first.factor == second.factor else anp.subtract
            return call.made(function, first.unit, second.unit).times(first.factor)
    return None


def _subtract(call: Call) -> Term | None:
    return _add(call, -1.0)


def _identity_factor(matrix: Any) -> float | None:
    """The power of two by which a constant is a multiple of the identity."""
    if isinstance(matrix, Term) or matrix.shape[0] != matrix.shape[1]:
        return None
    number = _uniform(matrix.diagonal())
    if number and _is_power_of_two(number) and np.count_nonzero(matrix) == len(matrix):
        return number
    return None


def _as_matrix(argument: Any, shape: Shape) -> Any:
    return argument.reshaped(shape) if isinstance(argument, Term) else np.reshape(argument, shape)


def _product_of(call: Call, function: AnyFunction, left: Any, right: Any) -> Term:
    """Each is a matrix: a term, or a constant."""
    terms = call.terms
    for one, other in ((left, right), (right, left)):
        if number := _identity_factor(one):
            return other.reshaped(call.shape).times(number)
    left, right = (each if isinstance(each, Term) else terms.matrix(each) for each in (left, right))
    return terms.product(function, left, right).reshaped(call.shape)


def _matrix_shapes(left: Shape, right: Shape) -> tuple[Shape, Shape] | None:
    """Those of the factors of a product, where a vector is a row on the left and a column on the right."""
    if not (0 < len(left) <= 2 and 0 < len(right) <= 2):
        return None
    return (1, *left)[-2:], (*right, 1)[:2]


def _product(call: Call) -> Term:
    left, right = call.arguments
    shapes = _matrix_shapes(_shape(left), _shape(right))
    if not shapes:
        return _linear(call)
    return _product_of(call, call.function, *map(_as_matrix, call.arguments, shapes))


def _shape(argument: Any) -> Shape:
    return argument.shape if isinstance(argument, Term) else np.shape(argument)


def _dot_adjoint(call: Call) -> Term | None:
    """The derivative of `np.dot` by one factor: the other's transpose, and a gradient in the place of this one."""
    other, gradient, *described = call.arguments
    shapes = _matrix_shapes(*(shape for shape, *_ in described))
    if not shapes or described[0][2] != described[1][2]:  # it would also change the type
        return None
    by_left = call.function is numpy_vjps.dot_adjoint_0
    other = _as_matrix(other, shapes[by_left])
    other = call.terms.transpose(other) if isinstance(other, Term) else other.T
    gradient = _as_matrix(gradient, (shapes[0][0], shapes[1][1]))
    if by_left:
        return _product_of(call, anp.dot, gradient, other)
    return _product_of(call, anp.dot, other, gradient)


def _getitem(call: Call) -> Term:
    return _linear(call._replace(function=taken))


def _einsum(call: Call) -> Term | None:
    """autograd's derivatives of decompositions multiply in this way, which does without BLAS."""
    subscripts, *operands = call.arguments
    if not isinstance(subscripts, str):
        return None
    if subscripts == "...ij,...jk->...ik" and _shape(operands[0])[-1] == _shape(operands[1])[-2]:
        return _product(call._replace(function=anp.matmul, arguments=operands))
    return _linear(call)


_RESHAPES = (anp.reshape, anp.ravel, anp.squeeze, anp.expand_dims)
RULES: dict[AnyFunction, Callable[[Call], Term | None]] = {
    **dict.fromkeys((*_RESHAPES, anp.sum), _reshape),
    **dict.fromkeys((anp.transpose, anp.swapaxes), _transpose),
    **dict.fromkeys((anp.add, VSpace.add, VSpace.mut_add), _add),
    **dict.fromkeys((anp.matmul, anp.dot), _product),
    **dict.fromkeys((numpy_vjps.dot_adjoint_0, numpy_vjps.dot_adjoint_1), _dot_adjoint),
    **dict.fromkeys((anp.trace, anp.conj), _linear),
    ArrayBox.__getitem__: _getitem,
    anp.negative: _negative,
    anp.subtract: _subtract,
    anp.multiply: _multiply,
    anp.divide: _divide,
    anp.power: _power,
    anp.einsum: _einsum,
}
