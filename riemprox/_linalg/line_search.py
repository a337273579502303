"""The two line searches. One compares values, and the other finds where a convex function's slope vanishes."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

#: Interpolation keeps this share of the bracket away from its ends, since the function need not fit the model.
_MARGIN = 0.1


def backtrack(
    attempt: Callable[[float], tuple[T, float]],
    rate: float,
    length: float = 1.0,
    *,
    decrease: float = 1e-4,
    shrink: float | None = None,
    trials: int = 40,
    shortest: float = 0.0,
) -> tuple[T, float] | None:
    """Armijo's search: the first trial that falls by `decrease * length * rate`, and its length. None if none does.

    `attempt(length)` returns a trial and the function's fall there. `rate` is that of the fall at length zero.
    A length that fails is multiplied by `shrink`, or without that, cut to the minimum of an interpolating parabola.
    """
    for _ in range(trials):
        trial, fall = attempt(length)
        promised = length * rate
        if fall >= decrease * promised:
            return trial, length
        length *= shrink or max(_MARGIN, promised / (2 * (promised - fall)))
        if length < shortest:
            break
    return None


def slope_root(probe: Callable[[float], tuple[float, float | None] | None], first_slope: float, trials: int) -> float:
    """The length, up to one, at which a rising, piecewise linear slope is near zero. It is the last one probed.

    `probe(length)` returns None to accept that length, or else the slope there and its derivative, if that is known.
    """
    low = high_slope = 0.0
    high = length = 1.0
    low_slope = first_slope
    for remaining in reversed(range(trials)):
        found = probe(length)
        if found is None or not remaining:
            break
        slope, curvature = found
        if slope < 0 and length == 1:
            break
        if slope < 0:
            low = length
            low_slope = slope
        else:
            high = length
            high_slope = slope
        if curvature is None:  # regula falsi
            share = low_slope / (low_slope - high_slope)
            length = low + (high - low) * min(max(share, _MARGIN), 1 - _MARGIN)
        elif curvature > 0 and low < length - slope / curvature < high:  # Newton
            length -= slope / curvature
        else:
            length = (low + high) / 2
    return length
