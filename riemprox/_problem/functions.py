"""Wraps a user's cost, gradient and Hessian functions as a `Smooth` on the packed point."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from autograd import make_hvp, make_vjp
from pymanopt.autodiff import Function

from .._base.arrays import Array, Operator
from .._base.errors import InputError
from ..costs import Smooth
from ..geometry import Geometry, ProductGeometry

_USE_AUTOGRAD = (
    "Write the cost with `autograd.numpy` in place of `numpy` (import autograd.numpy as anp), or pass gradient=."
)


@np.errstate(all="ignore")
def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def _autograd(function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Output seems independent")  # a linear cost
        return _quietly(function, *arguments)


def _takes_lists(function: Callable[..., Any], count: int) -> bool:
    """Whether a function on a product takes whole points, and not one argument for each factor."""
    if isinstance(function, Function):
        return False
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == count


class Functions(Smooth):
    def __init__(self, geometry: Geometry, cost: Any, gradient: Any, hessian: Any) -> None:
        for name, function in (("cost", cost), ("gradient", gradient), ("hessian", hessian)):
            if not callable(function) and (function is not None or name == "cost"):
                raise InputError(f"{name} must be a function, not {function!r}.")
        self.geometry = geometry
        if isinstance(cost, Function) and gradient is None:
            try:
                gradient = cost.get_gradient_operator()
            except NotImplementedError as error:
                raise InputError(f"A cost decorated for NumPy has no derivatives. {_USE_AUTOGRAD}") from error
            hessian = hessian or cost.get_hessian_operator()
            self._unpacked_derivatives = True
        self._cost = self._on_packed(cost, 1)
        self._gradient = gradient and self._on_packed(gradient, 1)
        self._hessian = hessian and self._on_packed(hessian, 2)
        self._constant = False

    _unpacked_derivatives = False

    def _on_packed(self, function: Callable[..., Any], count: int) -> Callable[..., Any]:
        geometry = self.geometry
        if not isinstance(geometry, ProductGeometry):
            return function
        if len(geometry.factors) > 1 and not self._unpacked_derivatives and _takes_lists(function, count):
            return lambda *packed: function(*map(geometry.unpack, packed))
        return lambda *packed: function(*(part for x in packed for part in geometry.unpack(x)))

    def _vector(self, value: Any) -> Array:
        if isinstance(self.geometry, ProductGeometry):
            return self.geometry.join(value)
        return np.array(value, dtype=float)  # a copy, since a function may reuse its output buffer

    # A trial point may lie outside the cost's domain, and the step is then shortened: no cause for a warning.
    @np.errstate(all="ignore")
    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        if self._gradient:
            return np.asarray(self._cost(x), dtype=float).item(), lambda: self._vector(_quietly(self._gradient, x))
        if self._constant:
            return np.asarray(self._cost(x), dtype=float).item(), lambda: np.zeros_like(x)
        pullback, value = make_vjp(self._cost)(x)
        return np.asarray(value, dtype=float).item(), lambda: _quietly(pullback, np.ones(np.shape(value)))

    def hessian(self, x: Array, direction: Array) -> Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: Array) -> Operator:
        if self._hessian and self._unpacked_derivatives:
            return lambda direction: self._vector(_autograd(self._hessian, x, direction))
        if self._hessian:
            return lambda direction: self._vector(self._hessian(x, direction))
        differences = partial(super().hessian, x)
        if self._gradient or self._constant:
            return differences
        try:
            exact = _autograd(make_hvp(self._cost), x)[0]
        except NotImplementedError:  # a primitive that autograd differentiates only once
            return differences

        def product(direction: Array) -> Array:
            image = _quietly(exact, direction)
            # Second derivatives of a function such as logaddexp can overflow where its first ones do not.
            return image if np.isfinite(image).all() else differences(direction)

        return product

    @property
    def hessian_precision(self) -> float:
        return Smooth().hessian_precision if self._gradient and not self._hessian else self.precision

    def check(self, x: Array) -> None:
        try:
            value = _quietly(self._cost, x)
        except np.linalg.LinAlgError as error:
            raise InputError(f"The cost cannot be evaluated at the start: {error}.") from error
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
            raise InputError(f"The cost must return one real number, but it returned {value!r:.80}.")
        if not np.isfinite(value):
            raise InputError(f"The cost is {value} at the start; it must be finite there.")
        if self._gradient and not self._unpacked_derivatives:
            self.geometry.pack(self._gradient(x), "The gradient")
        else:
            self._check_autograd(x, value)
        if self._hessian and not self._unpacked_derivatives:
            self.geometry.pack(self._hessian(x, x), "The Hessian product")

    def _check_autograd(self, x: Array, value: float) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                gradient = np.asarray(self.evaluate(x)[1](), dtype=float)
            except Exception as error:
                raise InputError(
                    f"autograd cannot differentiate the cost ({type(error).__name__}: {error}). {_USE_AUTOGRAD}"
                ) from error
        if any("independent of input" in str(warning.message) for warning in caught):
            if self._cost(self.geometry.random_point(np.random.default_rng(1))) != value:
                raise InputError(f"autograd cannot see how the cost depends on its argument. {_USE_AUTOGRAD}")
            self._constant = True
        self.geometry.pack(self.geometry.unpack(gradient), "The gradient")
