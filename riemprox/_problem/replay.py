"""Takes derivatives from a recording, which spares autograd's bookkeeping and its idle arithmetic."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._base.arrays import Array, Evaluation, Operator, norm, quietly
from .._linalg.differences import or_else
from .._linalg.equilibration import unrelated_normals
from ..costs import Smooth
from .recording import Recording, Unrepeatable, recorded
from .tracing import linearized, traced

#: A recording costs about as much as so many products, so it is made once they have been taken.
_PLAIN_PRODUCTS = 4
#: The function itself is called at one in so many evaluations, in case it depends on what autograd does not see.
_CONFIRMED_EVERY = 8
#: The same sums in another order give a value within this share,
_SAME_VALUE = 5e-15
#: and a derivative, which may cancel, within this.
_SAME_DERIVATIVE = 1e-10


def _agree(replayed: Array, exact: Array) -> bool:
    return np.shape(replayed) == np.shape(exact) and norm(replayed - exact) <= _SAME_DERIVATIVE * norm(exact)


def second_derivative(function: Operator, x: Array, u: Any) -> Operator:
    """The Hessian of `<u, function(.)>` at `x`."""
    return _derivative(lambda z: linearized(function, z)[1](u), x)


def _derivative(gradient: Operator, x: Array) -> Operator:
    """Its products are replayed, once a recording at a random vector has given one of autograd's own."""
    _, hessian = linearized(gradient, x)
    replay: Any = None
    uses = 0

    def product(vector: Array) -> Array:
        nonlocal uses, replay
        if replay:
            try:
                return replay(vector)[0]
            except Unrepeatable:
                return hessian(vector)
        image = hessian(vector)
        uses += 1
        if uses == _PLAIN_PRODUCTS:
            with suppress(Exception):
                program = recorded(lambda each: [hessian(each)], unrelated_normals(vector.shape))[1].compiled()
                if _agree(program(vector)[0], image):
                    replay = program
        return image

    return lambda vector: np.array(product(vector))  # a copy, since it may be the vector itself


class Replayed(Smooth):
    """Derivatives from a recording at the second point, if that also gives the first point's value and gradient.

    It is dropped once the function takes another branch, or gives another value.
    """

    is_faithful = True  # `_check/smooth.py` tests that before it relies on it

    def __init__(self, exact: Smooth, function: Operator) -> None:
        self._exact = exact
        self._function = function
        self._uses = 0
        self._first: tuple[Array, float, Array] | None = None
        self._recording: Recording | None = None
        self._replay: Callable[[Array], list[Any]] | None = None

    def evaluate(self, x: Array) -> Evaluation:
        self._uses += 1
        try:
            if self._replay:
                return self._replayed(self._replay, x, confirm=self._uses % _CONFIRMED_EVERY == 0)
            if self._first:
                return self._recorded(x, *self._first)
        except Exception:
            self._replay = self._first = None
        value, pullback = self._exact.evaluate(x)
        if self._uses > 1:
            return value, pullback
        if not math.isfinite(value):  # the next point is to be the first
            self._uses = 0
            return value, pullback
        gradient = pullback()
        self._first = x, value, gradient
        return value, lambda: gradient

    def _value_and_gradient(self, x: Array) -> list[Any]:
        value, pullback = traced(self._function, x)
        return [value, pullback(np.ones(anp.shape(value)))]

    @np.errstate(all="ignore")
    def _recorded(self, x: Array, before: Array, value_before: float, gradient_before: Array) -> Evaluation:
        self._first = None
        results, self._recording = recorded(self._value_and_gradient, x)
        replay = self._recording.compiled()
        value, gradient = _evaluation(replay(before))
        if math.isclose(value, value_before, rel_tol=_SAME_VALUE) and _agree(gradient(), gradient_before):
            self._replay = replay
        return _evaluation(results)

    @np.errstate(all="ignore")
    def _replayed(self, replay: Callable[[Array], list[Any]], x: Array, *, confirm: bool) -> Evaluation:
        value, gradient = _evaluation(replay(x))
        if confirm and math.isfinite(value) and not math.isclose(value, self._exact.value(x), rel_tol=_SAME_VALUE):
            raise Unrepeatable
        return value, gradient

    @property
    def hessian_precision(self) -> float:
        return self._exact.hessian_precision

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._exact.hessian(x, direction)

    def hessian_at(self, x: Array) -> Operator:
        return self.hessian_or(x, partial(self.hessian, x))

    def hessian_or(self, x: Array, differences: Operator) -> Operator:
        """The derivative of the recorded gradient, which has fewer calls to follow than autograd's."""
        is_autograds = self.hessian_precision <= self.precision and not self._exact.own_hessian
        if self._replay and self._recording and is_autograds:
            with suppress(Exception):
                self._replayed(self._replay, x, confirm=True)
                gradient = self._recording.program.compiled(self._recording.results[1:], traceable=True)
                return or_else(quietly(_derivative, lambda z: gradient(z)[0], x), differences)
        return self._exact.hessian_or(x, differences)


def _evaluation(results: list[Any]) -> Evaluation:
    """The gradient is copied, since it may be the point itself or one of the function's constants."""
    value, gradient = results[:2]
    return float(np.asarray(value).item()), lambda: np.array(gradient)
