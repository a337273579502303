"""The derivatives of a user's function on the packed point: by autograd, or by the framework that it is written in.

The image is real, with pairs for complex numbers. Where a derivative is not to be had, `push` and `second` give None.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._base.arrays import Array, Operator, norm, quietly
from .._linalg.differences import DIFFERENCE_PRECISION, central
from .._linalg.equilibration import unrelated_normals
from .affine import is_affine
from .calling import OnPacked
from .frameworks import Framework
from .replay import second_derivative
from .sparse_jacobian import NotSparse, sparse_jacobian
from .tracing import linearized

#: A framework's second pass is trusted if it is within this share of a difference
_AGREES = 1e-3
#: at one of these relative steps.
_STEPS = (1e-5, 1e-7, 1e-3)
#: From a primitive with no second rule, or a function that takes a traced number's `_value` for a plain number.
_TRACED_ONLY_ONCE = NotImplementedError, TypeError, ValueError, AttributeError


class Derivatives:
    """By autograd. `others` are the function's further arguments."""

    by = "autograd"
    #: Whether its trace has been searched for work that is done entry by entry. Once is enough.
    inspected = False

    def __init__(self, function: OnPacked, *, pairs: bool = False) -> None:
        self.function = function
        self.geometry = function.geometry
        self._pairs = pairs
        #: Whether "push" and "second" agree with differences, once that is known. autograd's do unless they fail.
        self.trusted: dict[str, bool] = {}

    def image(self, x: Array, *others: Any) -> Any:
        value = self.function.as_given(x, *others)
        if self._pairs:
            return anp.stack([anp.real(value), anp.imag(value)], axis=-1)
        return value

    def linearized(self, x: Array, *others: Any) -> tuple[Any, Operator]:
        return quietly(linearized, lambda z: self.image(z, *others), x)

    def with_gradient(self, x: Array, *others: Any) -> tuple[Any, Callable[[], Array]]:
        value, pull = self.linearized(x, *others)
        return value, lambda: quietly(pull, np.ones(np.shape(value)))

    def push(self, x: Array, value: Array, pull: Operator) -> Operator | None:
        """The pullback is linear, so its own pullback is the derivative."""
        with suppress(NotImplementedError):  # a primitive that autograd differentiates only once
            if self.geometry.traceable:
                return quietly(linearized, pull, np.zeros(np.shape(value)))[1]
        return None

    def is_affine(self, x: Array) -> bool:
        return self.geometry.traceable and is_affine(self.image, x)

    def sparse_jacobian(self, x: Array) -> Any:
        """As `PointMap.traced_jacobian` says."""
        try:
            return quietly(sparse_jacobian, self.image, x)
        except NotSparse:
            return False
        except Exception:  # a primitive with no rule, or with arguments that its rule does not foresee
            return None

    def second(self, x: Array, u: Array | None, *others: Any) -> Operator | None:
        """The Hessian of `<u, image>`, or with no `u` of the one number."""
        if not self.geometry.traceable or self.trusted.get("second") is False:
            return None
        try:
            if u is None:
                return quietly(second_derivative, lambda z: anp.sum(self.image(z, *others)), x, 1.0)
            return quietly(second_derivative, lambda z: self.image(z, *others), x, u)
        except np.linalg.LinAlgError:
            raise
        except _TRACED_ONLY_ONCE:
            self.trusted["second"] = False
            return None


class _Foreign(Derivatives):
    """By PyTorch or JAX."""

    def __init__(self, function: OnPacked, framework: Framework) -> None:
        super().__init__(function)
        self._framework = framework
        self.by = framework.name

    def _arrays(self, x: Array, others: tuple[Any, ...] = ()) -> list[Any]:
        return [*self.geometry.arguments(x), *others]

    def image(self, x: Array, *others: Any) -> Array:
        return self._framework.image(self._arrays(x, others))

    def linearized(self, x: Array, *others: Any) -> tuple[Array, Operator]:
        value, pull = self._framework.linearized(self._arrays(x, others))
        return value, lambda u: self.geometry.pack_gradient(x, pull(u))

    def with_gradient(self, x: Array, *others: Any) -> tuple[Any, Callable[[], Array]]:
        value, parts = self._framework.with_gradient(self._arrays(x, others))
        return value, lambda: self.geometry.pack_gradient(x, parts())

    def push(self, x: Array, value: Array, pull: Operator) -> Operator | None:
        def exact() -> Operator:
            push = self._framework.push(self._arrays(x))
            return lambda direction: push(self._arrays(direction))

        return self._if_trusted("push", exact, self.image, x)

    def second(self, x: Array, u: Array | None, *others: Any) -> Operator | None:
        def exact() -> Operator:
            product = self._framework.second(self._arrays(x, others), np.ones(1) if u is None else u)
            return lambda direction: self.geometry.pack_gradient(x, product(self._arrays(direction)))

        def slope(z: Array) -> Array:
            if u is None:
                return self.with_gradient(z, *others)[1]()
            return self.linearized(z, *others)[1](u)

        return self._if_trusted("second", exact, slope, x)

    def is_affine(self, x: Array) -> bool:
        return False

    def sparse_jacobian(self, x: Array) -> Any:
        return None

    def _if_trusted(self, name: str, exact: Callable[[], Operator], function: Operator, x: Array) -> Operator | None:
        """A backward pass of the user's own may have no derivative, and may then give zeros without a word."""
        if not self.geometry.traceable or self.trusted.get(name) is False:
            return None
        if name in self.trusted:
            return exact()
        direction = unrelated_normals(x.shape) * (np.abs(x) + 1e-3 * (np.abs(x).max() or 1.0))
        try:
            product = exact()
            image = quietly(product, direction)
        except np.linalg.LinAlgError:
            raise
        except Exception:
            self.trusted[name] = False
            return None
        for step in _STEPS:
            error = quietly(_disagreement, lambda t: function(x + t * direction), image, step)
            if error is not None:  # otherwise this point tells nothing, and the next is tried
                self.trusted[name] = error <= _AGREES
                if error <= _AGREES:
                    break
        return product if self.trusted.get(name, True) else None


def _disagreement(along: Callable[[float], Array], claimed: Array, step: float) -> float | None:
    """The relative error of a derivative that is claimed for a function of one number."""
    with suppress(np.linalg.LinAlgError):
        slope, middle = central(along, step)
        slope = np.reshape(slope, np.shape(claimed))
        size = norm(slope) + norm(claimed) + DIFFERENCE_PRECISION * norm(np.asarray(middle, dtype=float)) / step
        if 0 < size < np.inf:
            return norm(slope - claimed) / size
    return None


def derivatives_of(function: OnPacked, x: Array, *others: Any, pairs: bool = False) -> Derivatives:
    framework = quietly(function.framework, x, *others)
    if framework:
        return _Foreign(function, framework)
    return Derivatives(function, pairs=pairs)
