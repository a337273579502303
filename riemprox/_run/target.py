"""Whether a point meets a run's target for the objective."""

import math

from .._check.check import Answer, Check
from .._evaluation.point import Point


def on_target(check: Check, point: Point, target: float | None) -> Point | None:
    """The point under the exact cost, if that is at most the target and it keeps the constraints as an answer must."""
    # A solver may have used a rougher cost, so whatever is within its rounding gets a closer look.
    if target is None or not point.objective <= target + point.noise:
        return None
    point = check.in_double(point)
    exact = check.feasible(point, point.x)
    if exact and exact.objective <= target and check.confirms(Answer(exact)):
        return exact
    return None


def restated(target: float | None, factor: float) -> float | None:
    """For a problem whose objective is reported times `factor`, which must not round it above the target."""
    if target is None:
        return None
    scaled = target / factor
    while factor * scaled > target:
        scaled = math.nextafter(scaled, -math.inf)
    return scaled
