"""Wraps a user's cost, gradient and Hessian functions, or the lack of them, as a `Smooth` on the packed point."""

import copy
from functools import partial
from typing import Any

import numpy as np
from pymanopt.autodiff import Function

from .._base.arrays import Array, Evaluation, Operator, quietly, underflows
from .._base.errors import InputError
from .._linalg.differences import DIFFERENCE_PRECISION, or_else
from ..costs import Smooth
from ..geometry import Geometry
from . import trial
from .calling import OnPacked, check_gradient_form, decorated_for, hessian_on_packed, packed_gradient
from .derivatives import Derivatives, derivatives_of
from .replay import Replayed


class WithoutHessian(Smooth):
    """A cost whose own Hessian is set aside for differences of its gradient."""

    def __init__(self, cost: Smooth) -> None:
        self._cost = cost
        self.precision = cost.precision

    def evaluate(self, x: Array) -> Evaluation:
        return self._cost.evaluate(x)


class Zero(Smooth):
    """No cost."""

    vanishes = True
    verified = True

    def evaluate(self, x: Array) -> Evaluation:
        return 0.0, lambda: np.zeros_like(x)

    def hessian(self, x: Array, direction: Array) -> Array:
        return np.zeros_like(direction)

    def for_geometry(self, geometry: Geometry) -> Smooth:
        return self

    def __str__(self) -> str:
        return "none"


def _has_other_backend(cost: Any) -> bool:
    return isinstance(cost, Function) and not decorated_for(cost) and "autograd" not in str(cost).lower()


class Functions(Smooth):
    """With `extra`, the functions take that many more arguments, which `given` supplies."""

    may_have_kinks = True

    def __init__(self, geometry: Geometry, cost: Any, gradient: Any, hessian: Any, extra: int = 0) -> None:
        for name, function in (("cost", cost), ("gradient", gradient), ("hessian", hessian)):
            if function is not None and not callable(function):
                raise InputError(f"{name} must be a function, not {function!r}.")
        self.geometry = geometry
        self._given = cost, gradient, hessian, extra
        self._others: tuple[Any, ...] = ()
        #: Filled at the first point, and shared with every copy.
        self._found: list[Derivatives] = []
        wrapped = getattr(cost, "__wrapped__", None)
        if isinstance(wrapped, Function) and str(cost.__module__).startswith("pymanopt"):
            cost = wrapped  # it was in a pymanopt.Problem's own wrapper
        # pymanopt differentiates a cost that is decorated for a framework which riemprox does not know.
        by_pymanopt = not gradient and _has_other_backend(cost)
        if by_pymanopt:
            try:
                gradient = cost.get_gradient_operator()
            except NotImplementedError as error:
                advice = trial.ADVICE["autograd"]
                raise InputError(f"A cost decorated for NumPy has no derivatives. {advice}") from error
        self._cost = OnPacked(geometry, cost, extra, differentiated=not gradient)
        self._gradient = gradient and OnPacked(geometry, gradient, extra, spread=by_pymanopt)
        self._hessian = None
        # A Hessian with respect to the factors of a matrix is not the one with respect to the matrix.
        if geometry.traceable and (hessian or by_pymanopt):
            self._hessian = hessian_on_packed(geometry, hessian or cost.get_hessian_operator(), spread=not hessian)
        self.own_hessian = bool(self._hessian and hessian)

    def __str__(self) -> str:
        return "a function"

    def for_geometry(self, geometry: Geometry) -> Smooth:
        return Functions(geometry, *self._given)

    def given(self, *others: Any) -> "Functions":
        other = copy.copy(self)
        other._others = others
        return other

    def gradient_source(self, x: Array) -> str:
        return "user" if self._gradient else self._derivatives(x).by

    def _derivatives(self, x: Array) -> Derivatives:
        if not self._found:
            self._found.append(derivatives_of(self._cost, x, *self._others))
        return self._found[0]

    def evaluate(self, x: Array) -> Evaluation:
        if self._gradient:
            return self.value(x), lambda: packed_gradient(self.geometry, x, quietly(self._gradient, x, *self._others))
        value, pullback = self._derivatives(x).with_gradient(x, *self._others)
        return np.asarray(value, dtype=float).item(), pullback

    def value(self, x: Array) -> float:
        return np.asarray(quietly(self._cost, x, *self._others), dtype=float).item()

    def hessian(self, x: Array, direction: Array) -> Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: Array) -> Operator:
        return self.hessian_or(x, partial(super().hessian, x))

    def hessian_or(self, x: Array, differences: Operator) -> Operator:
        hessian = self._hessian
        if hessian:
            return or_else(lambda direction: packed_gradient(self.geometry, x, hessian(x, direction)), differences)
        if self._gradient:
            return differences
        return or_else(self._derivatives(x).second(x, None, *self._others), differences)

    @property
    def _is_derived(self) -> bool:
        """Whether the gradient is taken automatically, with respect to the packed point itself."""
        return self.geometry.traceable and not self._gradient

    def rough(self) -> Smooth:
        if not self._gradient and all(each.by == "autograd" for each in self._found):
            return Replayed(self, self._cost.as_given)
        return self

    @property
    def hessian_precision(self) -> float:
        if self._hessian or (self._is_derived and all(each.trusted.get("second", True) for each in self._found)):
            return self.precision
        return DIFFERENCE_PRECISION

    def may_underflow(self, x: Array) -> bool:
        """PyTorch and JAX do not tell, so there it may."""
        return bool(self._cost.framework(x, *self._others)) or underflows(self._cost, x, *self._others)

    def check(self, x: Array) -> tuple[float, Array]:
        value = trial.tried_value(self._cost, x, *self._others)
        if self._gradient:
            given = self._gradient(x, *self._others)
            check_gradient_form(self.geometry, x, given, "The gradient")
            trial.warn_of_float32(value, given)
            gradient = packed_gradient(self.geometry, x, given)
        else:
            trial.warn_of_float32(value)
            gradient = trial.tried_gradient(self._derivatives(x), value, x, *self._others)
        if self._hessian:
            check_gradient_form(self.geometry, x, self._hessian(x, x), "The Hessian product")
        return np.asarray(value, dtype=float).item(), gradient
