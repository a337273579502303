"""Directional derivatives by differences."""

from contextlib import suppress

import numpy as np

from .._base.arrays import Array, Operator, inner, norm

#: Relative steps. The first balances rounding and truncation; the others are for keeping inside a domain.
_STEPS = np.array([1e-5, 1e-8, 1e-11])
DIFFERENCE_PRECISION = 1e-11


def difference(function: Operator, x: Array, direction: Array, limits: tuple[Array, Array] | None = None) -> Array:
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


def _change(function: Operator, x: Array, move: Array, limits: tuple[Array, Array] | None) -> Array:
    """`function(x + move) - function(x - move)`, to second order."""
    if limits is None or (np.abs(move) <= np.minimum(x - limits[0], limits[1] - x)).all():
        return function(x + move) - function(x - move)
    above, below, here = limits[1] - x, x - limits[0], function(x)
    move = np.where(above + below > 0, move, 0.0)  # a fixed entry has no room on either side
    share = min(np.min(np.maximum(above, below)[move != 0] / np.abs(2 * move[move != 0]), initial=1.0), 1.0)

    def one_sided(part: Array) -> Array:
        near, far = (function(np.clip(x + k * share * part, *limits)) for k in (1, 2)) if part.any() else (here, here)
        return (4 * (near - here) - (far - here)) / share

    roomy = (move > 0) == (above >= below)
    return one_sided(move * roomy) - one_sided(-move * ~roomy)


def or_else(exact: Operator, approximate: Operator) -> Operator:
    """Second derivatives can overflow where the first do not, as in logaddexp, or at a bound as in `x**1.5`."""

    def product(direction: Array) -> Array:
        with np.errstate(all="ignore"):
            image = exact(direction)
        return image if np.isfinite(image).all() else approximate(direction)

    return product
