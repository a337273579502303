"""Finds a kink in a cost that is meant to be smooth, which explains why a run got no further."""

import numpy as np

from .._base.arrays import inner, norm
from .._evaluation.evaluator import Evaluator, clipped
from .._evaluation.point import Point

#: The slope is compared over this share of the point,
_FARTHEST = 1e-2
#: and then over so many halvings of it. A smooth cost's changes in proportion.
_HALVINGS = 36
#: The least jump that counts, as a share of the slope.
_JUMP = 1e-2
#: This share of it must last as the step shrinks.
_LASTING = 0.5

KINK = (
    "the cost is not smooth here, as with abs, max or a norm: its gradient jumps. "
    "Move that part into the penalty, as in Composed(L1(1), c), Composed(Max(1), c) or Composed(LInf(1), c)"
)


def has_kink(run: Evaluator, point: Point) -> bool:
    """Bisects for a jump in the cost's slope, on a short line through the point along the gradient."""
    x = point.x
    if not run.smooth.may_have_kinks:
        return False
    direction = run.geometry.project(x, point.gradient)
    steepness = norm(direction)
    if not steepness:
        return False
    direction *= _FARTHEST * (norm(x) or 1.0) / steepness

    def slope(share: float) -> float:
        near = run.at(clipped(run, x + share * direction))
        return inner(near.gradient, direction) if near.cost < np.inf else np.nan

    ends = [-1.0, 1.0]
    slopes = [slope(end) for end in ends]
    jumps = []
    for _ in range(_HALVINGS):
        middle = sum(ends) / 2
        between = slope(middle)
        smooth_side = int(abs(between - slopes[0]) > abs(between - slopes[1]))
        ends[smooth_side] = middle
        slopes[smooth_side] = between
        jumps.append(abs(slopes[1] - slopes[0]))
        if not jumps[-1] > _JUMP * steepness * norm(direction):
            return False
    rounding = 1e3 * point.smooth.precision * jumps[0] / _FARTHEST
    return bool(jumps[-1] > max(_LASTING * jumps[_HALVINGS // 2], rounding))
