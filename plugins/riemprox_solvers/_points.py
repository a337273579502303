"""What several families need in order to keep to the points where the cost is defined."""

import math
from collections.abc import Callable

import riemprox as rp

#: With a step this short, a prox only projects on the penalty's domain.
ONLY_PROJECTS = 1e-100


def has_gradient(point: rp.Point) -> bool:
    """At a bound, a finite cost can have an infinite slope."""
    try:
        return point.gradient_norm < math.inf
    except rp.NonFiniteError:
        return False


def first_finite(move: Callable[[float], rp.Point], length: float = 1.0) -> tuple[rp.Point, float]:
    """`move(length)` and that length, halved until the cost there is finite. The run ends if it never is."""
    while True:
        point = move(length)
        if point.cost < math.inf:
            return point, length
        length /= 2


def gradient_step(run: rp.Run, point: rp.Point, gradient: rp.Array, length: float) -> tuple[rp.Point, float]:
    """`R_x(-length * gradient)` and that length, which is halved until the cost there is finite."""
    return first_finite(lambda length: run.at(run.geometry.retract(point.x, -length * gradient)), length)
