"""What several families ask of a point."""

import math

import riemprox as rp


def has_gradient(point: rp.Point) -> bool:
    """At a bound, a finite cost can have an infinite slope."""
    try:
        return point.gradient_norm < math.inf
    except rp.NonFiniteError:
        return False
