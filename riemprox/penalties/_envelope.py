"""The Moreau envelope, and how it follows from a prox."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, Steps, norm


class Envelope(NamedTuple):
    """The Moreau envelope `min_z g(z) + |z - v|^2 / (2 step)` near one `v`."""

    #: The minimizer: the prox.
    target: Array
    #: `(v - target) / step`: a subgradient of `g` at the target.
    gradient: Array
    #: A generalized Hessian: an array if it is diagonal, else a function.
    hessian: Array | Operator


def from_prox(penalty: Any, v: Array, step: Steps) -> Envelope:
    """Its Hessian comes from `prox_jacobian`, or else from differences."""
    target = penalty.prox(v, step)
    gradient = (v - target) / step

    def difference(direction: Array) -> Array:
        length = 1e-6 * norm(v - target) or 1e-8 * (norm(v) or 1.0)
        h = length / (norm(direction) or 1.0)
        return (penalty.prox(v + h * direction, step) - target) / h

    if penalty.provides("prox_jacobian"):
        jacobian = penalty.prox_jacobian(v, step)
    elif penalty.entrywise:
        h = 1e-6 * np.abs(v - target) + 1e-9 * np.abs(v) + 1e-300
        jacobian = (penalty.prox(v + h, step) - target) / h
        jacobian = np.where(np.abs(1 - jacobian) < 1e-6, 1.0, jacobian)
    else:
        jacobian = difference
    if callable(jacobian):
        return Envelope(target, gradient, lambda direction: (direction - jacobian(direction)) / step)
    return Envelope(target, gradient, (1.0 - jacobian) / step)
