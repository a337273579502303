"""Array types, and the arithmetic that the core shares."""

import math
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: A NumPy array, for annotations.
Array: TypeAlias = NDArray[Any]
#: One number, or an array of them that broadcasts to a point.
Steps: TypeAlias = float | Array
#: A function from an array to an array, such as a product with a matrix.
Operator: TypeAlias = Callable[[Array], Array]
Shape: TypeAlias = tuple[int, ...]
#: A cost's value, and a function that gives its gradient.
Evaluation: TypeAlias = tuple[float, Callable[[], Array]]
#: A user's function, whose arguments and result may be anything.
AnyFunction: TypeAlias = Callable[..., Any]

#: The relative rounding of float64.
EPSILON = float(np.finfo(float).eps)
#: Numbers between this and its reciprocal have squares with all their digits, and sums of those.
SQUARABLE = 1e145
#: OpenBLAS shares a longer inner product of float64 among threads, and its rounding then depends on their number.
_LONGEST_UNSHARED = 10_000


def inner(a: Array, b: Array) -> float:
    """The Euclidean inner product, for any shape and memory order."""
    # Arrays that are laid out alike can be read in the order of their memory, with no copy.
    order: Literal["K", "C"] = "K" if a.strides == b.strides or (a.flags.fnc and b.flags.fnc) else "C"
    a = a.ravel(order)
    b = b.ravel(order)
    size = _LONGEST_UNSHARED
    if len(a) <= size or a.itemsize == 4:
        return float(np.vdot(a, b))  # unlike `dot`, it overflows without a warning
    return sum([float(np.vdot(a[i : i + size], b[i : i + size])) for i in range(0, len(a), size)])


def norm(a: Array) -> float:
    """The Euclidean norm of all entries, for any shape and memory order."""
    if a.size > _LONGEST_UNSHARED and a.itemsize > 4:
        return math.sqrt(inner(a, a))
    flat = a.ravel("K")
    return math.sqrt(np.vdot(flat, flat))


def row_norms(a: Array) -> Array:
    """Along the last axis, in any units: squares that would underflow or overflow are not formed."""
    norms = np.sqrt(np.einsum("...i,...i", a, a))
    if 1 / SQUARABLE < largest(norms) < SQUARABLE or not a.any():
        return norms
    return np.hypot.reduce(a, axis=-1, initial=0.0)


def adjoint(a: Array) -> Array:
    """The conjugate transpose of a matrix, or of each in a stack. Of a real one, it is a view."""
    return a.conj().mT


def times(matrix: Array | Operator, vector: Array) -> Array:
    """The product with a matrix that is given as an operator, or as its diagonal."""
    return matrix(vector) if callable(matrix) else matrix * vector


def smallest(values: Steps) -> float:
    """`np.min`, which takes microseconds to see that it was given one number."""
    return values if type(values) is float else float(np.minimum.reduce(values, None))


def largest(values: Steps) -> float:
    return values if type(values) is float else float(np.maximum.reduce(values, None))


def laid_out_as(a: Array, like: Array) -> Array:
    """Arithmetic on two matrices in different orders is several times slower than on two in one."""
    if like.ndim != 2:
        return a
    return np.asarray(a, order="F" if like.flags.f_contiguous else "C")


def flattened(values: Steps, shape: Shape) -> Array:
    """One value for each entry of an array of this shape, as a vector."""
    return (values + np.zeros(shape)).ravel()


def as_complex(pairs: Array) -> Array:
    """The complex array whose real and imaginary parts lie along the last axis. autograd can follow it."""
    if isinstance(pairs, np.ndarray):
        return pairs.astype(float, order="C").view(complex)[..., 0]
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(values: Any) -> Array:
    """The real array that has the real and imaginary parts along a last axis."""
    return np.array(values, complex, order="C")[..., None].view(float)


@np.errstate(all="ignore")
def quietly(function: AnyFunction, *arguments: Any) -> Any:
    """A trial point may lie outside a function's domain, and the step is then shortened: no cause for a warning."""
    return function(*arguments)


def underflows(function: AnyFunction, *arguments: Any) -> bool:
    try:
        with np.errstate(all="ignore", under="raise"):
            function(*arguments)
    except FloatingPointError:
        return True
    return False
