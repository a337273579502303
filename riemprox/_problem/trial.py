"""Tries a user's cost at the start, and says what to change if its value or its gradient cannot be had."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import Array, norm, quietly
from .._base.errors import InputError
from .._base.notices import warn
from .calling import USE_AUTOGRAD, OnPacked
from .derivatives import Derivatives
from .frameworks import framework_of
from .tracing import Untraced, traced, warn_if_traced_by_entries

#: By the name of the framework that the cost is written in.
ADVICE = {
    "autograd": f"{USE_AUTOGRAD}, or pass gradient=.",
    "JAX": "Write all of it in jax.numpy, or decorate it with @pymanopt.function.jax(manifold). If you pass gradient=, "
    "on a complex manifold that is the conjugate of what jax.grad returns.",
    "PyTorch": "Let it take float64 tensors and keep their graph, as with @pymanopt.function.pytorch(manifold): no "
    "from_numpy, detach or item. Convert a module with .double(). Or pass gradient=.",
}
#: Two evaluations at one point that differ by more than this share are not rounding, even in float32.
_RANDOM = 1e-5
#: An inner solver with a random start, such as ARPACK, leaves up to this much noise on the cost's own scale.
_INEXACT = 1e-10


def warn_of_float32(*values: Any) -> None:
    if any(str(getattr(value, "dtype", "")).endswith(("float32", "float16")) for value in values):
        warn(
            "The cost or its gradient is computed in float32, so the run may stall short of tol, with the wrong "
            "zeros. Use float64: in JAX, call jax.config.update('jax_enable_x64', True) before making any array."
        )


def tried_value(cost: OnPacked, x: Array, *others: Any) -> Any:
    try:
        value = quietly(cost, x, *others)
    except np.linalg.LinAlgError as error:
        raise InputError(f"The cost cannot be evaluated at the start: {error}.") from error
    except Exception as error:
        if "Tensor" in str(error) or (isinstance(error, RuntimeError) and "dtype" in str(error)):
            raise InputError(f"The cost fails in PyTorch ({error}). {ADVICE['PyTorch']}") from error
        raise
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
        raise InputError(f"The cost must return one real number, but it returned {value!r:.80}.")
    if not np.isfinite(value):
        raise InputError(f"The cost is {value} at the start; it must be finite there.")
    return value


def tried_gradient(derivatives: Derivatives, value: Any, x: Array, *others: Any) -> Array:
    cost = derivatives.function
    by = derivatives.by

    def as_given(z: Array) -> Any:
        return cost.as_given(z, *others)

    def hides_its_slope() -> bool:
        """Whether it changes, though it has no gradient at a random point either."""
        elsewhere = cost.geometry.random_point(np.random.default_rng(1))
        with suppress(np.linalg.LinAlgError):
            if by != "autograd":
                there, pullback = derivatives.with_gradient(elsewhere, *others)
                return there != value and np.isfinite(there) and not pullback().any()
            try:
                quietly(traced, as_given, x)
            except Untraced:
                return cost(elsewhere, *others) != value
        return False

    try:
        again, pullback = derivatives.with_gradient(x, *others)
        gradient = np.asarray(pullback(), dtype=float)
    except Exception as error:
        meant_for = None
        with suppress(Exception):
            meant_for = framework_of(as_given(x))
        first_line = str(error).partition("\n")[0]
        cause = f"{type(error).__name__}: {first_line}"
        raise InputError(f"{by} cannot differentiate the cost ({cause}). {ADVICE[meant_for or by]}") from error
    if by == "autograd" and not derivatives.inspected:
        derivatives.inspected = True
        warn_if_traced_by_entries("The cost", as_given, x)
    if not gradient.any() and hides_its_slope():
        raise InputError(f"{by} cannot see how the cost depends on its argument. {ADVICE[framework_of(again) or by]}")
    return gradient


def require_repeatable(x: Array, first: Sequence[Any], second: Sequence[Any]) -> None:
    """Each is a value and a gradient at `x`. Where one of them is near zero, the other tells what is only noise."""
    value, gradient = first
    noise = {"cost": _INEXACT * norm(gradient) * norm(x), "gradient": _INEXACT * abs(value) / (norm(x) or 1.0)}
    for name, one, other in zip(noise, map(np.ravel, first), map(np.ravel, second), strict=True):
        if norm(one - other) > _RANDOM * max(norm(one), norm(other)) + noise[name]:
            raise InputError(
                f"The {name} is random: two calls at one point gave different answers. To use minibatches, give the "
                "loss and all rows to rp.costs.Mean(loss, *arrays), and choose the solver 'stochastic'. Turn off "
                "dropout and any other noise."
            )
