"""A user's function `c` in a penalty `g(c(x))`, with its derivatives on the packed point."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._base.arrays import Array, Operator, as_complex, inner, norm
from .._base.errors import InputError
from .._linalg.differences import difference, or_else
from ..geometry import Geometry
from ..penalties import Linearization, PointMap
from .calling import USE_AUTOGRAD, check_gradient_form, on_packed, packed_gradient, quietly
from .tracing import linearized, second_derivative

_ADVICE = f"{USE_AUTOGRAD}, or pass pullback=."


class FunctionMap(PointMap):
    #: The bounds that differences keep within.
    limits: tuple[Array, Array] | None = None

    def __init__(self, geometry: Geometry, function: Callable[..., Any], pullback: Callable[..., Any] | None) -> None:
        self.geometry, self._function = geometry, on_packed(geometry, function)
        self._pullback = pullback and on_packed(geometry, pullback, 1)
        x = geometry.random_point(np.random.default_rng(0))
        try:
            value = quietly(self._function, x)
        except Exception as error:
            raise InputError(f"Composed's function fails on a point ({type(error).__name__}: {error}).") from error
        if isinstance(value, list | tuple) or np.asarray(value).dtype.kind not in "fciu" or np.size(value) == 0:
            raise InputError(f"Composed's function must return one array of numbers, not {value!r:.80}.")
        self.is_complex, self.shape = np.iscomplexobj(value), np.shape(value)
        if np.isfinite(value).all():
            self._check(x)

    def _image(self, x: Array) -> Array:
        value = anp.atleast_1d(self._function(x))
        return anp.stack([anp.real(value), anp.imag(value)], axis=-1) if self.is_complex else value

    def __call__(self, x: Array) -> Array:
        return np.asarray(quietly(self._image, x), dtype=float)

    def _pull(self, x: Array, u: Array) -> Array:
        if self._pullback is None:
            return quietly(quietly(linearized, self._image, x)[1], u)
        return packed_gradient(self.geometry, x, quietly(self._pullback, x, as_complex(u) if self.is_complex else u))

    def at(self, x: Array) -> Linearization:
        def push_by_differences(direction: Array) -> Array:
            return difference(self, x, direction, self.limits)

        def bend_by_differences(u: Array) -> Operator:
            return lambda direction: difference(lambda z: self._pull(z, u), x, direction, self.limits)

        if self._pullback:
            return Linearization(self(x), push_by_differences, lambda u: self._pull(x, u), bend_by_differences)
        value, pull = quietly(linearized, self._image, x)

        @cache
        def push() -> Operator:
            """The pullback is linear, so its own pullback is the derivative."""
            try:
                traceable = self.geometry.traceable
                return quietly(linearized, pull, np.zeros(value.shape))[1] if traceable else push_by_differences
            except NotImplementedError:
                return push_by_differences

        def bend(u: Array) -> Operator:
            if self.geometry.traceable:
                with suppress(NotImplementedError):
                    return or_else(quietly(second_derivative, self._image, x, u), bend_by_differences(u))
            return bend_by_differences(u)

        return Linearization(np.asarray(value, dtype=float), lambda d: quietly(push(), d), partial(quietly, pull), bend)

    def _check(self, x: Array) -> None:
        """Compare the derivative with differences along the manifold."""
        geometry, rng, value = self.geometry, np.random.default_rng(1), self(x)
        u, direction = rng.standard_normal(value.shape), geometry.project(x, rng.standard_normal(x.shape))
        if self._pullback:
            check_gradient_form(geometry, x, self._pullback(x, as_complex(u) if self.is_complex else u), "The pullback")
        try:
            gradient = np.asarray(self._pull(x, u), dtype=float)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"autograd cannot differentiate Composed's function ({cause}). {_ADVICE}") from error
        if not gradient.any() and not np.array_equal(self(geometry.random_point(rng)), value):
            raise InputError(f"Composed's function is not differentiable: it changes, but its slope is zero. {_ADVICE}")
        errors = []
        for h in np.logspace(-4, -8, 5) * norm(x) / (norm(direction) or 1.0):
            ahead, behind = (self(geometry.retract(x, step * direction)) for step in (h, -h))
            scale = norm(gradient) * norm(direction) / x.size**0.5 + 1e-10 * norm(value) / h + 1e-300
            errors.append(abs(inner(u, ahead - behind) / (2 * h) - inner(gradient, direction)) / scale)
        if min(errors) > 1e-3:
            what = "pullback" if self._pullback else "derivative by autograd"
            raise InputError(
                f"Composed's function is not differentiable, or its {what} is wrong: differences disagree."
            )
