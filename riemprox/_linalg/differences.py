"""Directional derivatives by central differences."""

from contextlib import suppress

import numpy as np

from .._base.arrays import Array, Operator, inner, norm

#: Relative steps. The first balances rounding and truncation; the others are for keeping inside a domain.
_STEPS = np.array([1e-5, 1e-8, 1e-11])
DIFFERENCE_PRECISION = 1e-11


def central_difference(function: Operator, x: Array, direction: Array) -> Array:
    length = norm(direction)
    if length == 0:
        return np.zeros_like(function(x))
    # The step follows the size of the entries that move, since the others may be in other units.
    size = max(inner(np.abs(x), np.abs(direction)) / length, 1e-4 * norm(x)) or 1.0
    for step in size / length * _STEPS:
        with suppress(np.linalg.LinAlgError):
            change = function(x + step * direction) - function(x - step * direction)
            if np.isfinite(change).all():
                return change / (2 * step)
    return np.nan * function(x)
