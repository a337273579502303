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
        if fall >= decrease * (promised := length * rate):
            return trial, length
        length *= shrink or max(_MARGIN, promised / (2 * (promised - fall)))
        if length < shortest:
            break
    return None


def slope_root(probe: Callable[[float], tuple[float, float | None] | None], first_slope: float, trials: int) -> float:
    """The length, up to one, at which a rising, piecewise linear slope is near zero. It is the last one probed.

    `probe(length)` returns None to accept that length, or else the slope there and its derivative, if that is known.
    """
    low, low_slope, high, high_slope, length = 0.0, first_slope, 1.0, 0.0, 1.0
    for remaining in reversed(range(trials)):
        if (found := probe(length)) is None or not remaining or (length == 1 and found[0] < 0):
            break
        slope, curvature = found
        if slope < 0:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        if curvature is None:  # regula falsi
            length = low + (high - low) * min(max(low_slope / (low_slope - high_slope), _MARGIN), 1 - _MARGIN)
        elif not (curvature > 0 and low < (length := length - slope / curvature) < high):  # Newton, or else bisection
            length = (low + high) / 2
    return length
