"""The derivatives of a user's function on the packed point: by autograd, or by the framework that it is written in.

The image is real, with pairs for complex numbers. Where a derivative is not to be had, `push` and `second` give None.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._base.arrays import Array, Operator, norm
from .._linalg.equilibration import unrelated_normals
from .calling import OnPacked, quietly
from .frameworks import Framework
from .tracing import linearized, second_derivative

#: A framework's second pass is trusted if it is within this share of a difference at one of these relative steps.
_AGREES, _STEPS = 1e-3, (1e-5, 1e-7, 1e-3)


class Derivatives:
    """By autograd. `others` are the function's further arguments."""

    by = "autograd"
    #: Whether its trace has been searched for work that is done entry by entry. Once is enough.
    inspected = False

    def __init__(self, function: OnPacked, *, pairs: bool = False) -> None:
        self.function, self.geometry, self._pairs = function, function.geometry, pairs

    @property
    def twice(self) -> bool:
        """Whether second derivatives are exact, as far as is known."""
        return True

    def image(self, x: Array, *others: Any) -> Any:
        value = self.function.as_given(x, *others)
        return anp.stack([anp.real(value), anp.imag(value)], axis=-1) if self._pairs else value

    def linearized(self, x: Array, *others: Any) -> tuple[Any, Operator]:
        return quietly(linearized, lambda z: self.image(z, *others), x)

    def with_gradient(self, x: Array, *others: Any) -> tuple[Any, Callable[[], Array]]:
        value, pull = self.linearized(x, *others)
        return value, lambda: quietly(pull, np.ones(np.shape(value)))

    def push(self, x: Array, value: Array, pull: Operator) -> Operator | None:
        """The pullback is linear, so its own pullback is the derivative."""
        with suppress(NotImplementedError):  # a primitive that autograd differentiates only once
            return quietly(linearized, pull, np.zeros(np.shape(value)))[1] if self.geometry.traceable else None
        return None

    def second(self, x: Array, u: Array | None, *others: Any) -> Operator | None:
        """The Hessian of `<u, image>`, or with no `u` of the one number."""

        def image(z: Array) -> Any:
            return anp.sum(self.image(z, *others)) if u is None else self.image(z, *others)

        with suppress(NotImplementedError):
            return quietly(second_derivative, image, x, 1.0 if u is None else u) if self.geometry.traceable else None
        return None


class _Foreign(Derivatives):
    def __init__(self, function: OnPacked, framework: Framework) -> None:
        super().__init__(function)
        self._framework, self.by = framework, {"Torch": "PyTorch", "Jax": "JAX"}[type(framework).__name__]
        self._trusted: dict[str, bool] = {}

    @property
    def twice(self) -> bool:
        return self._trusted.get("second", True)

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
            return self.with_gradient(z, *others)[1]() if u is None else self.linearized(z, *others)[1](u)

        return self._if_trusted("second", exact, slope, x)

    def _if_trusted(self, name: str, exact: Callable[[], Operator], function: Operator, x: Array) -> Operator | None:
        """A backward pass of the user's own may have no derivative, and may then give zeros without a word."""
        if not self.geometry.traceable or self._trusted.get(name) is False:
            return None
        if name in self._trusted:
            return exact()
        direction = unrelated_normals(x.shape) * (np.abs(x) + 1e-3 * (np.abs(x).max() or 1.0))
        try:
            image = quietly(product := exact(), direction)
        except np.linalg.LinAlgError:
            raise
        except Exception:
            self._trusted[name] = False
            return None
        for found in map(partial(_disagreement, function, x, direction, image), _STEPS):
            if found is not None:  # otherwise this point tells nothing, and the next is tried
                self._trusted[name] = found <= _AGREES
                if found <= _AGREES:
                    break
        return product if self._trusted.get(name, True) else None


@np.errstate(all="ignore")
def _disagreement(function: Operator, x: Array, direction: Array, image: Array, step: float) -> float | None:
    with suppress(np.linalg.LinAlgError):
        ahead, behind = function(x + step * direction), function(x - step * direction)
        change = np.reshape(ahead - behind, np.shape(image)) / (2 * step)
        size = norm(change) + norm(image) + 1e-11 * norm(np.asarray(ahead, dtype=float)) / step
        return norm(change - image) / size if 0 < size < np.inf else None
    return None


def derivatives_of(function: OnPacked, x: Array, *others: Any, pairs: bool = False) -> Derivatives:
    framework = quietly(function.framework, x, *others)
    return _Foreign(function, framework) if framework else Derivatives(function, pairs=pairs)
