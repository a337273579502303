"""Wraps a user's cost, gradient and Hessian functions as a `Smooth` on the packed point."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple
from pymanopt.autodiff import Function

from .._base.arrays import Array, Operator
from .._base.errors import InputError
from .._linalg.differences import or_else
from ..costs import Smooth
from ..geometry import Geometry
from .calling import USE_AUTOGRAD, check_gradient_form, hessian_on_packed, on_packed, packed_gradient, quietly
from .replay import recorded
from .tracing import Untraced, linearized, second_derivative, traced

_ADVICE = f"{USE_AUTOGRAD}, or pass gradient=."
#: A recording costs about four gradients, which a run that has taken this many is likely to gain back.
_PLAIN_GRADIENTS = 8
_OTHERS = {
    "jax": "For JAX, decorate it with @pymanopt.function.jax(manifold), or pass gradient=jax.grad(cost); and call "
    "jax.config.update('jax_enable_x64', True) first.",
    "torch": "For PyTorch, decorate it with @pymanopt.function.pytorch(manifold), and use float64 tensors.",
}


def _warn_of_float32(*values: Any) -> None:
    if any(str(getattr(value, "dtype", "")).endswith(("float32", "float16")) for value in values):
        warnings.warn(
            "The cost or its gradient is computed in float32, so the run may stall short of tol, with the wrong "
            "zeros. Use float64: in JAX, call jax.config.update('jax_enable_x64', True) before making any array.",
            stacklevel=2,
        )


def hessian_or(cost: Smooth, x: Array, differences: Operator) -> Operator:
    """The cost's Hessian at `x`, with these `differences` wherever it would take its own."""
    if isinstance(cost, Functions):
        return cost.hessian_at(x, differences)
    by_default = type(cost).hessian is Smooth.hessian and type(cost).hessian_at is Smooth.hessian_at
    return differences if by_default else cost.hessian_at(x)


class Zero(Smooth):
    """No cost."""

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        return 0.0, lambda: np.zeros_like(x)

    def hessian(self, x: Array, direction: Array) -> Array:
        return np.zeros_like(direction)


class _Replayed(Smooth):
    """Gradients from a recording of autograd's calls, for as long as its values are the function's to the last bit.

    A branch that changes no bit of the value would go unnoticed, so the check never uses this.
    """

    def __init__(self, exact: Smooth, function: Callable[[Array], Any]) -> None:
        self._exact, self._function, self._uses = exact, function, 0
        self._replay: Callable[[Array], Any] | None = None

    def _both(self, x: Array) -> Any:
        value, pullback = traced(self._function, x)
        return traced_tuple((value, pullback(np.ones(anp.shape(value)))))

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        self._uses, replay, self._replay = self._uses + 1, self._replay, None
        if self._uses == _PLAIN_GRADIENTS:
            with suppress(Exception):
                self._replay = quietly(recorded, self._both, x)
        elif replay:
            with suppress(Exception):
                (value, gradient), true = quietly(replay, x), quietly(self._function, x)
                if value == true and (
                    self._uses > _PLAIN_GRADIENTS + 1 or np.array_equal(gradient, self._exact.evaluate(x)[1]())
                ):
                    self._replay = replay
                    return np.asarray(value, dtype=float).item(), lambda: gradient
        return self._exact.evaluate(x)

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._exact.hessian(x, direction)

    def hessian_at(self, x: Array) -> Operator:
        return self._exact.hessian_at(x)


class Functions(Smooth):
    def __init__(self, geometry: Geometry, cost: Any, gradient: Any, hessian: Any) -> None:
        for name, function in (("cost", cost), ("gradient", gradient), ("hessian", hessian)):
            if not callable(function) and (function is not None or name == "cost"):
                raise InputError(f"{name} must be a function, not {function!r}.")
        self._given = cost, gradient, hessian
        self.geometry, derived = geometry, {"gradient": False, "hessian": False}
        if str(getattr(cost, "__module__", "")).startswith("pymanopt") and isinstance(
            getattr(cost, "__wrapped__", None), Function
        ):
            cost = cost.__wrapped__  # a pymanopt.Problem's own wrapper
        if isinstance(cost, Function) and gradient is None and "autograd" not in str(cost).lower():
            try:
                gradient, derived = cost.get_gradient_operator(), {"gradient": True, "hessian": hessian is None}
            except NotImplementedError as error:
                raise InputError(f"A cost decorated for NumPy has no derivatives. {_ADVICE}") from error
            hessian = hessian or cost.get_hessian_operator()
        self._cost = on_packed(geometry, cost)
        self._gradient = gradient and on_packed(geometry, gradient, spread=derived["gradient"])
        # A Hessian with respect to the factors of a matrix is not the one with respect to the matrix.
        usable = hessian is not None and geometry.traceable
        self._hessian = hessian_on_packed(geometry, hessian, spread=derived["hessian"]) if usable else None

    def on(self, geometry: Geometry) -> "Functions":
        """The same functions, for points that are packed in another way."""
        return Functions(geometry, *self._given)

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        if gradient := self._gradient:
            value = np.asarray(quietly(self._cost, x), dtype=float).item()
            return value, lambda: packed_gradient(self.geometry, x, quietly(gradient, x))
        value, pullback = quietly(linearized, self._cost, x)
        value = np.asarray(value, dtype=float)
        return value.item(), lambda: quietly(pullback, np.ones(value.shape))

    def hessian(self, x: Array, direction: Array) -> Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: Array, differences: Operator | None = None) -> Operator:
        differences = differences or partial(super().hessian, x)
        if hessian := self._hessian:
            return or_else(lambda direction: packed_gradient(self.geometry, x, hessian(x, direction)), differences)
        if self._gradient or not self.geometry.traceable:
            return differences
        try:
            return or_else(quietly(second_derivative, lambda z: anp.sum(self._cost(z)), x, 1.0), differences)
        except NotImplementedError:  # a primitive that autograd differentiates only once
            return differences

    def rough(self) -> Smooth:
        return _Replayed(self, self._cost) if self.geometry.traceable and not self._gradient else self

    @property
    def hessian_precision(self) -> float:
        exact = self._hessian or (self.geometry.traceable and not self._gradient)
        return self.precision if exact else Smooth().hessian_precision

    def check(self, x: Array) -> None:
        try:
            value = quietly(self._cost, x)
        except np.linalg.LinAlgError as error:
            raise InputError(f"The cost cannot be evaluated at the start: {error}.") from error
        except Exception as error:
            if "Tensor" not in str(error):
                raise
            raise InputError(f"The cost wants PyTorch tensors ({error}). {_OTHERS['torch']}") from error
        if not self._gradient and (advice := _OTHERS.get(type(value).__module__.partition(".")[0].removesuffix("lib"))):
            raise InputError(f"autograd cannot differentiate this cost. {advice}")
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
            raise InputError(f"The cost must return one real number, but it returned {value!r:.80}.")
        if not np.isfinite(value):
            raise InputError(f"The cost is {value} at the start; it must be finite there.")
        if self._gradient:
            check_gradient_form(self.geometry, x, gradient := self._gradient(x), "The gradient")
            _warn_of_float32(value, gradient)
        else:
            _warn_of_float32(value)
            self._check_autograd(x, value)
        if self._hessian:
            check_gradient_form(self.geometry, x, self._hessian(x, x), "The Hessian product")

    def _check_autograd(self, x: Array, value: float) -> None:
        try:
            np.asarray(quietly(quietly(traced, self._cost, x)[1], np.ones(np.shape(value))), dtype=float)
        except Untraced:
            if self._cost(self.geometry.random_point(np.random.default_rng(1))) != value:
                raise InputError(f"autograd cannot see how the cost depends on its argument. {_ADVICE}") from None
        except Exception as error:
            raise InputError(
                f"autograd cannot differentiate the cost ({type(error).__name__}: {error}). {_ADVICE}"
            ) from error
