"""Wraps a user's cost, gradient and Hessian functions as a `Smooth` on the packed point."""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple
from pymanopt.autodiff import Function

from .._base.arrays import Array, Operator, norm
from .._base.errors import InputError
from .._linalg.differences import or_else
from ..costs import Smooth
from ..geometry import Geometry
from .calling import (
    USE_AUTOGRAD,
    OnPacked,
    check_gradient_form,
    decorated_for,
    hessian_on_packed,
    packed_gradient,
    quietly,
    underflows,
)
from .derivatives import Derivatives, derivatives_of
from .frameworks import framework_of
from .replay import recorded
from .tracing import Untraced, traced, warn_if_traced_by_entries

_ADVICE = f"{USE_AUTOGRAD}, or pass gradient=."
#: A recording costs about four gradients, which a run that has taken this many is likely to gain back.
_PLAIN_GRADIENTS = 8
_OTHERS = {
    "jax": "Write all of it in jax.numpy, or decorate it with @pymanopt.function.jax(manifold). If you pass gradient=, "
    "on a complex manifold that is the conjugate of what jax.grad returns.",
    "torch": "Let it take float64 tensors and keep their graph, as with @pymanopt.function.pytorch(manifold): no "
    "from_numpy, detach or item. Convert a module with .double(). Or pass gradient=.",
}
#: Two evaluations at one point that differ by more than this share are not rounding, even in float32.
_RANDOM = 1e-5
#: An inner solver with a random start, such as ARPACK, leaves up to this much noise on the cost's own scale.
_INEXACT = 1e-10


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
    return differences if has_default_hessian(cost) else cost.hessian_at(x)


def has_default_hessian(cost: Smooth) -> bool:
    return type(cost).hessian is Smooth.hessian and type(cost).hessian_at is Smooth.hessian_at


class WithoutHessian(Smooth):
    """A cost whose own Hessian is set aside for differences of its gradient."""

    def __init__(self, cost: Smooth) -> None:
        self._cost, self.precision = cost, cost.precision

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        return self._cost.evaluate(x)


class Zero(Smooth):
    """No cost."""

    vanishes = True
    verified = True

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
    """With `extra`, the functions take that many more arguments, which `given` supplies."""

    def __init__(self, geometry: Geometry, cost: Any, gradient: Any, hessian: Any, extra: int = 0) -> None:
        for name, function in (("cost", cost), ("gradient", gradient), ("hessian", hessian)):
            if not callable(function) and (function is not None or name == "cost"):
                raise InputError(f"{name} must be a function, not {function!r}.")
        self._given = cost, gradient, hessian, extra
        self.geometry, derived = geometry, {"gradient": False, "hessian": False}
        if str(getattr(cost, "__module__", "")).startswith("pymanopt") and isinstance(
            getattr(cost, "__wrapped__", None), Function
        ):
            cost = cost.__wrapped__  # a pymanopt.Problem's own wrapper
        if isinstance(cost, Function) and not (gradient or decorated_for(cost) or "autograd" in str(cost).lower()):
            try:
                gradient, derived = cost.get_gradient_operator(), {"gradient": True, "hessian": hessian is None}
            except NotImplementedError as error:
                raise InputError(f"A cost decorated for NumPy has no derivatives. {_ADVICE}") from error
            hessian = hessian or cost.get_hessian_operator()
        self._cost = OnPacked(geometry, cost, extra, differentiated=not gradient)
        self._gradient = gradient and OnPacked(geometry, gradient, extra, spread=derived["gradient"])
        # A Hessian with respect to the factors of a matrix is not the one with respect to the matrix.
        usable = hessian is not None and geometry.traceable
        self._hessian = hessian_on_packed(geometry, hessian, spread=derived["hessian"]) if usable else None
        self._others: tuple[Any, ...] = ()
        #: Filled at the first point, and shared with every copy.
        self._found: list[Derivatives] = []

    def on(self, geometry: Geometry) -> "Functions":
        """The same functions, for points that are packed in another way."""
        return Functions(geometry, *self._given)

    def given(self, *others: Any) -> "Functions":
        other = copy.copy(self)
        other._others = others
        return other

    def gradient_source(self, x: Array) -> str:
        """One of "user", "autograd", "PyTorch" and "JAX"."""
        return "user" if self._gradient else self._derivatives(x).by

    @property
    def has_given_hessian(self) -> bool:
        return bool(self._hessian and self._given[2])

    def _derivatives(self, x: Array) -> Derivatives:
        if not self._found:
            self._found.append(derivatives_of(self._cost, x, *self._others))
        return self._found[0]

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        if gradient := self._gradient:
            return self.value(x), lambda: packed_gradient(self.geometry, x, quietly(gradient, x, *self._others))
        value, pullback = self._derivatives(x).with_gradient(x, *self._others)
        return np.asarray(value, dtype=float).item(), pullback

    def value(self, x: Array) -> float:
        return np.asarray(quietly(self._cost, x, *self._others), dtype=float).item()

    def hessian(self, x: Array, direction: Array) -> Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: Array, differences: Operator | None = None) -> Operator:
        differences = differences or partial(super().hessian, x)
        if hessian := self._hessian:
            return or_else(lambda direction: packed_gradient(self.geometry, x, hessian(x, direction)), differences)
        exact = None if self._gradient else self._derivatives(x).second(x, None, *self._others)
        return or_else(exact, differences) if exact else differences

    def rough(self) -> Smooth:
        by_autograd = all(each.by == "autograd" for each in self._found) and not self._gradient
        return _Replayed(self, self._cost.as_given) if self.geometry.traceable and by_autograd else self

    @property
    def hessian_precision(self) -> float:
        twice = self.geometry.traceable and not self._gradient and all(each.twice for each in self._found)
        return self.precision if self._hessian or twice else Smooth().hessian_precision

    def may_underflow(self, x: Array) -> bool:
        """Whether a number underflows on the way to the value. PyTorch and JAX do not tell, so there it may."""
        return bool(self._cost.framework(x, *self._others)) or underflows(self._cost, x, *self._others)

    def check(self, x: Array) -> None:
        self.tried(x)

    def tried(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient, with advice where they cannot be had."""
        value = self._checked_value(x)
        if self._gradient:
            check_gradient_form(self.geometry, x, given := self._gradient(x, *self._others), "The gradient")
            _warn_of_float32(value, given)
            gradient = packed_gradient(self.geometry, x, given)
        else:
            _warn_of_float32(value)
            gradient = self._checked_gradient(x, value)
        if self._hessian:
            check_gradient_form(self.geometry, x, self._hessian(x, x), "The Hessian product")
        return np.asarray(value, dtype=float).item(), gradient

    def _checked_value(self, x: Array) -> Any:
        try:
            value = quietly(self._cost, x, *self._others)
        except np.linalg.LinAlgError as error:
            raise InputError(f"The cost cannot be evaluated at the start: {error}.") from error
        except Exception as error:
            if not ("Tensor" in str(error) or (isinstance(error, RuntimeError) and "dtype" in str(error))):
                raise
            raise InputError(f"The cost fails in PyTorch ({error}). {_OTHERS['torch']}") from error
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
            raise InputError(f"The cost must return one real number, but it returned {value!r:.80}.")
        if not np.isfinite(value):
            raise InputError(f"The cost is {value} at the start; it must be finite there.")
        return value

    def _checked_gradient(self, x: Array, value: Any) -> Array:
        derivatives, framework = self._derivatives(x), self._cost.framework(x)
        advice = _OTHERS["jax" if derivatives.by == "JAX" else "torch"] if framework else _ADVICE
        try:
            again, pullback = derivatives.with_gradient(x, *self._others)
            gradient = np.asarray(pullback(), dtype=float)
        except Exception as error:
            with suppress(Exception):
                advice = _OTHERS.get(framework_of(self._cost.as_given(x, *self._others)) or "", advice)
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise InputError(f"{derivatives.by} cannot differentiate the cost ({cause}). {advice}") from error
        if not (framework or derivatives.inspected):
            derivatives.inspected = True
            warn_if_traced_by_entries("The cost", lambda z: self._cost.as_given(z, *self._others), x)
        if not gradient.any() and self._hides_its_slope(x, value):
            advice = _OTHERS.get(framework_of(again) or "", advice)
            raise InputError(f"{derivatives.by} cannot see how the cost depends on its argument. {advice}")
        return gradient

    def _hides_its_slope(self, x: Array, value: Any) -> bool:
        """Whether it changes, though it has no gradient at a random point either."""
        other = self.geometry.random_point(np.random.default_rng(1))
        with suppress(np.linalg.LinAlgError):
            if self._cost.framework(x):
                there, pullback = self.evaluate(other)
                return there != value and bool(np.isfinite(there)) and not pullback().any()
            try:
                quietly(traced, lambda z: self._cost.as_given(z, *self._others), x)
            except Untraced:
                return bool(self._cost(other, *self._others) != value)
        return False


def _differ(one: Any, other: Any, floor: float = 0.0) -> bool:
    one, other = (np.asarray(each, dtype=float).ravel() for each in (one, other))
    return norm(one - other) > _RANDOM * max(norm(one), norm(other)) + floor


def require_repeatable(x: Array, first: tuple[float, Array], second: tuple[float, Array]) -> None:
    """Each is a value and a gradient at `x`. Where one of them is near zero, the other tells what is only noise."""
    floors = _INEXACT * norm(first[1]) * norm(x), _INEXACT * abs(first[0]) / (norm(x) or 1.0)
    for name, one, other, floor in zip(("cost", "gradient"), first, second, floors, strict=True):
        if _differ(one, other, floor):
            raise InputError(
                f"The {name} is random: two calls at one point gave different answers. To use minibatches, give the "
                "loss and all rows to rp.costs.Mean(loss, *arrays), and choose the solver 'stochastic'. Turn off "
                "dropout and any other noise."
            )
