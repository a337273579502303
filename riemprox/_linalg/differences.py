"""Directional derivatives by differences."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, inner, norm, quietly

#: Relative steps. The first balances rounding and truncation; the others are for keeping inside a domain.
_STEPS = np.array([1e-5, 1e-8, 1e-11])
#: The relative error of a difference with the first of them.
DIFFERENCE_PRECISION = 1e-11
#: The lower and upper bounds within which a function may be evaluated.
Limits = tuple[Array, Array] | None


def central(along: Callable[[float], Any], step: float) -> tuple[Any, Any]:
    """The slope at zero of a function of one number, and the mean of the two values that it was taken from."""
    ahead = along(step)
    behind = along(-step)
    return (ahead - behind) / (2 * step), (ahead + behind) / 2


def difference(function: Operator, x: Array, direction: Array, limits: Limits = None) -> Array:
    """A central difference; or, where that would cross the lower or upper `limits`, one-sided ones."""
    length = norm(direction)
    if length == 0:
        return np.zeros_like(function(x))
    # The step follows the size of the entries that move, since the others may be in other units.
    size = max(inner(np.abs(x), np.abs(direction)) / length, 1e-4 * norm(x)) or 1.0
    for step in size / length * _STEPS:
        with suppress(np.linalg.LinAlgError):
            change = _change(function, x, step * direction, limits)
            if np.isfinite(change).all():
                return change / (2 * step)
    return np.nan * function(x)


def _change(function: Operator, x: Array, move: Array, limits: Limits) -> Array:
    """`function(x + move) - function(x - move)`, to second order."""
    if limits is None or (np.abs(move) <= np.minimum(x - limits[0], limits[1] - x)).all():
        return function(x + move) - function(x - move)
    lower, upper = limits
    above = upper - x
    below = x - lower
    move = np.where(above + below > 0, move, 0.0)  # a fixed entry has no room on either side
    # A Newton step hardly moves the entries on a bound. So slight a shift away from it is of second order too.
    sizes = np.abs(move)
    centre = np.clip(x, lower + sizes, upper - sizes)
    if (2 * sizes <= above + below).all() and norm(centre - x) <= _STEPS[0] * norm(move):
        return function(np.clip(centre + move, lower, upper)) - function(np.clip(centre - move, lower, upper))
    here = function(x)
    moving = move != 0
    share = np.min(np.maximum(above, below)[moving] / np.abs(2 * move[moving]), initial=1.0)

    def one_sided(part: Array) -> Array:
        near = far = here
        if part.any():
            near, far = (function(np.clip(x + k * share * part, lower, upper)) for k in (1, 2))
        return (4 * (near - here) - (far - here)) / share

    roomy = (move > 0) == (above >= below)
    return one_sided(move * roomy) - one_sided(-move * ~roomy)


def or_else(exact: Operator | None, approximate: Operator) -> Operator:
    """Second derivatives can overflow where the first do not, as in logaddexp, or at a bound as in `x**1.5`."""
    if not exact:
        return approximate

    def product(direction: Array) -> Array:
        image = quietly(exact, direction)
        if np.isfinite(image).all():
            return image
        return approximate(direction)

    return product
