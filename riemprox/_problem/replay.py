"""Takes derivatives from a recording, without autograd's bookkeeping and its idle arithmetic, once that is confirmed."""

import math
from contextlib import suppress
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._base.arrays import Array, Evaluation, Operator, norm, quietly
from .._linalg.equilibration import unrelated_normals
from ..costs import Smooth
from .recording import Unrepeatable, recorded
from .tracing import linearized, traced

#: A recording costs about two products, so it is made once so many have been taken.
_PLAIN_PRODUCTS = 2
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
    _, hessian = linearized(lambda z: linearized(function, z)[1](u), x)
    replay: Any = None
    uses = 0

    def product(vector: Array) -> Array:
        nonlocal uses, replay
        if replay:
            with suppress(Unrepeatable):
                return np.array(replay(vector)[0])
        image = hessian(vector)
        uses += 1
        if uses == _PLAIN_PRODUCTS:
            with suppress(Exception):
                _, program = recorded(lambda each: [hessian(each)], unrelated_normals(vector.shape))
                if _agree(program(vector)[0], image):
                    replay = program
        return image

    return product


class Replayed(Smooth):
    """Gradients from a recording at the second point, if that also gives the first point's.

    It is dropped once the function takes another branch, or gives another value.
    """

    def __init__(self, exact: Smooth, function: Operator) -> None:
        self._exact = exact
        self._function = function
        self._uses = 0
        self._first: tuple[Array, float, Array] | None = None
        self._replay: Any = None

    def evaluate(self, x: Array) -> Evaluation:
        self._uses += 1
        try:
            if self._replay:
                return quietly(self._replayed, x)
            if self._first:
                return quietly(self._recorded, x, *self._first)
        except Exception:
            self._replay = self._first = None
        value, pullback = self._exact.evaluate(x)
        if self._uses > 1:
            return value, pullback
        if not math.isfinite(value):
            self._uses = 0
            return value, pullback

        def remembered() -> Array:
            self._first = x, value, pullback()
            return self._first[2]

        return value, remembered

    def _value_and_gradient(self, x: Array) -> list[Any]:
        value, pullback = traced(self._function, x)
        return [value, pullback(np.ones(anp.shape(value)))]

    def _recorded(self, x: Array, before: Array, value_before: float, gradient_before: Array) -> Evaluation:
        self._first = None
        results, replay = recorded(self._value_and_gradient, x)
        value, gradient = _evaluation(*replay(before))
        if math.isclose(value, value_before, rel_tol=_SAME_VALUE) and _agree(gradient(), gradient_before):
            self._replay = replay
        return _evaluation(*results)

    def _replayed(self, x: Array) -> Evaluation:
        value, gradient = _evaluation(*self._replay(x))
        is_due = self._uses % _CONFIRMED_EVERY == 0 and math.isfinite(value)
        if is_due and not math.isclose(value, self._exact.value(x), rel_tol=_SAME_VALUE):
            raise Unrepeatable
        return value, gradient

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._exact.hessian(x, direction)

    def hessian_at(self, x: Array) -> Operator:
        return self._exact.hessian_at(x)


def _evaluation(value: Any, gradient: Array) -> Evaluation:
    """The gradient is copied, since it may be the point itself or one of the function's constants."""
    return float(np.asarray(value).item()), lambda: np.array(gradient)
