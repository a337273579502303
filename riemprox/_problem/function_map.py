"""A user's function `c` in a penalty `g(c(x))`, with its derivatives on the packed point."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from .._base.arrays import AnyFunction, Array, Operator, as_complex, as_pairs, inner, quietly
from .._base.errors import InputError
from .._linalg.differences import Limits, difference, or_else
from ..geometry import Geometry
from ..penalties import Linearization, PointMap
from .calling import USE_AUTOGRAD, OnPacked, check_gradient_form, packed_gradient
from .derivatives import derivatives_of
from .slopes import SlopeCheck
from .tracing import warn_if_traced_by_entries

#: A derivative that is further than this from differences is refused, since steps on to a constraint rely on it.
AGREES = 1e-3


class FunctionMap(PointMap):
    #: The bounds that differences keep within.
    limits: Limits = None
    #: What the user's own derivative is called.
    _DERIVATIVE = "pullback"

    def __init__(self, geometry: Geometry, function: AnyFunction, pullback: AnyFunction | None) -> None:
        self.geometry = geometry
        self._function = OnPacked(geometry, function, differentiated=not pullback)
        self._pullback: Any = pullback and OnPacked(geometry, pullback, 1)
        self.verified = not pullback
        x = geometry.random_point(np.random.default_rng(0))
        try:
            value = quietly(self._function, x)
        except Exception as error:
            raise InputError(f"Composed's function fails on a point ({type(error).__name__}: {error}).") from error
        if isinstance(value, list | tuple) or np.asarray(value).dtype.kind not in "fciu" or np.size(value) == 0:
            raise InputError(f"Composed's function must return one array of numbers, not {value!r:.80}.")
        self.is_complex = np.iscomplexobj(value)
        self.shape = np.shape(value)
        #: That of the function's image as real numbers.
        self._real_shape = (*self.shape, 2) if self.is_complex else self.shape
        #: That of the map's image, in which one number is an array of one.
        self._image_shape = self._real_shape if self.shape else (1, *self._real_shape)
        self._derivatives = derivatives_of(self._function, x, pairs=self.is_complex)
        if np.isfinite(value).all():
            self._check(x)
            self.linear = not pullback and self._derivatives.is_affine(x)

    def __call__(self, x: Array) -> Array:
        if not self._pullback:
            return self._shaped(quietly(self._derivatives.image, x))
        value = quietly(self._function, x)
        return self._shaped(as_pairs(value) if self.is_complex else value)

    def _shaped(self, image: Any) -> Array:
        return np.asarray(image, dtype=float).reshape(self._image_shape)

    def _given_pull(self, x: Array, u: Array) -> Any:
        return quietly(self._pullback, x, as_complex(u) if self.is_complex else u)

    def _pull(self, x: Array, u: Array) -> Array:
        if self._pullback:
            return packed_gradient(self.geometry, x, self._given_pull(x, u))
        return quietly(self._derivatives.linearized(x)[1], u.reshape(self._real_shape))

    def _bend_by_differences(self, x: Array, u: Array) -> Operator:
        return partial(difference, lambda z: self._pull(z, u), x, limits=self.limits)

    def at(self, x: Array) -> Linearization:
        push_by_differences = partial(difference, self, x, limits=self.limits)
        bend_by_differences = partial(self._bend_by_differences, x)
        if self._pullback:
            return Linearization(self(x), push_by_differences, partial(self._pull, x), bend_by_differences)
        value, pull = self._derivatives.linearized(x)
        exact_push = cache(partial(self._derivatives.push, x, value, pull))

        def push(direction: Array) -> Array:
            return self._shaped(quietly(exact_push() or push_by_differences, direction))

        def bend(u: Array) -> Operator:
            return or_else(self._derivatives.second(x, u.reshape(self._real_shape)), bend_by_differences(u))

        def shaped_pull(u: Array) -> Array:
            return quietly(pull, u.reshape(self._real_shape))

        return Linearization(self._shaped(value), push, shaped_pull, None if self.linear else bend)

    def traced_jacobian(self, x: Array) -> Any:
        return None if self._pullback else self._derivatives.sparse_jacobian(x)

    def _check(self, x: Array) -> None:
        """Compare the derivative with differences along the manifold."""
        by = self._derivatives.by
        remedy = USE_AUTOGRAD if by == "autograd" else f"Keep all of it in {by}"
        advice = f"{remedy}, or pass pullback=."
        value = self(x)
        rng = np.random.default_rng(1)
        u = rng.standard_normal(value.shape)
        if self._pullback:
            check_gradient_form(self.geometry, x, self._given_pull(x, u), f"The {self._DERIVATIVE}")
        try:
            gradient = np.asarray(self._pull(x, u), dtype=float)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{by} cannot differentiate Composed's function ({cause}). {advice}") from error
        is_cut_off = not (self._pullback or gradient.any())
        if is_cut_off and not np.array_equal(self(self.geometry.random_point(rng)), value):
            raise InputError(f"Composed's function is not differentiable: it changes, but its slope is zero. {advice}")
        how = SlopeCheck(self.geometry, lambda z: inner(u, self(z)), x, gradient, AGREES).mismatch()
        if how:
            what = self._DERIVATIVE if self._pullback else f"derivative by {by}"
            raise InputError(
                f"Composed's function is not differentiable, or its {what} is wrong: differences disagree, {how}."
            )
        if by == "autograd" and not self._pullback:
            warn_if_traced_by_entries("Composed's function", self._function.as_given, x)


class MapWithJacobian(FunctionMap):
    """A function that comes with its Jacobian, whose transpose is then its pullback."""

    _DERIVATIVE = "jacobian"

    def __init__(self, geometry: Geometry, function: AnyFunction, jacobian: AnyFunction) -> None:
        if geometry.is_complex or not geometry.traceable:
            raise InputError(f"On the {geometry.manifold}, give Composed a pullback and not a jacobian.")
        self._jacobian = OnPacked(geometry, jacobian)
        super().__init__(geometry, function, jacobian)

    def _check(self, x: Array) -> None:
        try:
            quietly(self._jacobian, x)
        except Exception as error:
            raise InputError(f"Composed's jacobian fails on a point ({type(error).__name__}: {error}).") from error
        super()._check(x)

    def _matrix(self, x: Array) -> Any:
        matrix = quietly(self._jacobian, x)
        if not scipy.sparse.issparse(matrix) and not isinstance(matrix, scipy.sparse.linalg.LinearOperator):
            try:
                matrix = np.atleast_2d(matrix)
            except ValueError:  # blocks of several shapes, as for the factors of a Product
                matrix = np.empty(len(matrix), object)
        expected = (math.prod(self.shape), x.size)
        if matrix.shape != expected or self.is_complex or matrix.dtype.kind not in "biuf":
            raise InputError(
                f"The jacobian must be a real matrix of shape {expected}, with a row for each entry of a real function "
                f"and a column for each of the point; but it is {matrix.dtype} of shape {matrix.shape}."
            )
        return matrix

    def _given_pull(self, x: Array, u: Array) -> Any:
        return self.geometry.unpack_vector(self._pull(x, u))

    def _pull(self, x: Array, u: Array) -> Array:
        return (self._matrix(x).T @ u.ravel()).reshape(x.shape)

    def at(self, x: Array) -> Linearization:
        matrix = cache(partial(self._matrix, x))
        return Linearization(
            self(x),
            lambda direction: self._shaped(matrix() @ direction.ravel()),
            lambda u: (matrix().T @ u.ravel()).reshape(x.shape),
            partial(self._bend_by_differences, x),
        )

    def traced_jacobian(self, x: Array) -> Any:
        matrix = self._matrix(x)
        if isinstance(matrix, scipy.sparse.linalg.LinearOperator):
            return False
        return scipy.sparse.csr_array(matrix, dtype=float) if scipy.sparse.issparse(matrix) else matrix.astype(float)
