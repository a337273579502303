"""A user's function `c` in a penalty `g(c(x))`, with its derivatives on the packed point."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, as_complex, as_pairs, inner
from .._base.errors import InputError
from .._linalg.differences import difference, or_else
from ..geometry import Geometry
from ..penalties import Linearization, PointMap
from .calling import USE_AUTOGRAD, OnPacked, check_gradient_form, packed_gradient, quietly
from .derivatives import derivatives_of
from .slopes import SlopeCheck
from .tracing import warn_if_traced_by_entries

_ADVICE = f"{USE_AUTOGRAD}, or pass pullback=."
#: A derivative that is further than this from differences is refused, since steps on to a constraint rely on it.
_AGREES = 1e-3


class FunctionMap(PointMap):
    #: The bounds that differences keep within.
    limits: tuple[Array, Array] | None = None

    def __init__(self, geometry: Geometry, function: Callable[..., Any], pullback: Callable[..., Any] | None) -> None:
        self.geometry, self._function = geometry, OnPacked(geometry, function, differentiated=not pullback)
        self._pullback = pullback and OnPacked(geometry, pullback, 1)
        x = geometry.random_point(np.random.default_rng(0))
        try:
            value = quietly(self._function, x)
        except Exception as error:
            raise InputError(f"Composed's function fails on a point ({type(error).__name__}: {error}).") from error
        if isinstance(value, list | tuple) or np.asarray(value).dtype.kind not in "fciu" or np.size(value) == 0:
            raise InputError(f"Composed's function must return one array of numbers, not {value!r:.80}.")
        self.is_complex, self.shape = np.iscomplexobj(value), np.shape(value)
        self._derivatives = derivatives_of(self._function, x, pairs=self.is_complex)
        if np.isfinite(value).all():
            self._check(x)

    def __call__(self, x: Array) -> Array:
        if not self._pullback:
            return self._shaped(quietly(self._derivatives.image, x))
        value = np.asarray(quietly(self._function, x))
        return self._shaped(as_pairs(np.atleast_1d(value)) if self.is_complex else value)

    def _shaped(self, image: Any) -> Array:
        """One number is an array of one."""
        return np.asarray(image, dtype=float).reshape(*(self.shape or (1,)), *[2] * self.is_complex)

    def _unshaped(self, u: Array) -> Array:
        return u if self.shape else np.reshape(u, [2] * self.is_complex)

    def _pull(self, x: Array, u: Array) -> Array:
        if self._pullback is None:
            return quietly(self._derivatives.linearized(x)[1], self._unshaped(u))
        return packed_gradient(self.geometry, x, quietly(self._pullback, x, as_complex(u) if self.is_complex else u))

    def at(self, x: Array) -> Linearization:
        def push_by_differences(direction: Array) -> Array:
            return difference(self, x, direction, self.limits)

        def bend_by_differences(u: Array) -> Operator:
            return lambda direction: difference(lambda z: self._pull(z, u), x, direction, self.limits)

        if self._pullback:
            return Linearization(self(x), push_by_differences, lambda u: self._pull(x, u), bend_by_differences)
        value, pull = self._derivatives.linearized(x)
        exact_push = cache(partial(self._derivatives.push, x, value, pull))

        def push(direction: Array) -> Array:
            return self._shaped(quietly(exact_push() or push_by_differences, direction))

        def bend(u: Array) -> Operator:
            exact = self._derivatives.second(x, self._unshaped(u))
            return or_else(exact, bend_by_differences(u)) if exact else bend_by_differences(u)

        return Linearization(self._shaped(value), push, lambda u: quietly(pull, self._unshaped(u)), bend)

    def _check(self, x: Array) -> None:
        """Compare the derivative with differences along the manifold."""
        geometry, rng, value = self.geometry, np.random.default_rng(1), self(x)
        advice = (
            _ADVICE if (by := self._derivatives.by) == "autograd" else f"Keep all of it in {by}, or pass pullback=."
        )
        u = rng.standard_normal(value.shape)
        if self._pullback:
            check_gradient_form(geometry, x, self._pullback(x, as_complex(u) if self.is_complex else u), "The pullback")
        try:
            gradient = np.asarray(self._pull(x, u), dtype=float)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{by} cannot differentiate Composed's function ({cause}). {advice}") from error
        if not gradient.any() and not np.array_equal(self(geometry.random_point(rng)), value):
            raise InputError(f"Composed's function is not differentiable: it changes, but its slope is zero. {advice}")
        if found := SlopeCheck(geometry, lambda z: inner(u, self(z)), x, gradient, _AGREES).mismatch():
            what = "pullback" if self._pullback else f"derivative by {by}"
            raise InputError(
                f"Composed's function is not differentiable, or its {what} is wrong: differences disagree, {found}."
            )
        if by == "autograd" and not self._pullback:
            warn_if_traced_by_entries("Composed's function", self._function.as_given, x)
