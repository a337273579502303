"""Finds a kink in a cost that is meant to be smooth, which explains why a run got no further."""

import numpy as np

from .._base.arrays import inner, norm
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._problem.functions import Functions

#: Steps, as shares of the point, over which the slope is compared. A smooth cost's changes in proportion.
_FARTHEST, _HALVINGS = 1e-2, 36
#: The least jump of the slope that counts, as a share of the slope, and how much of it must last as the step shrinks.
_JUMP, _LASTING = 1e-2, 0.5

KINK = (
    "the cost is not smooth here, as with abs, max or a norm: its gradient jumps. "
    "Move that part into the penalty, as in Composed(L1(1), c), Composed(Max(1), c) or Composed(LInf(1), c)"
)


def has_kink(run: Evaluator, point: Point) -> bool:
    """Bisects for a jump in the cost's slope, on a short line through the point along the gradient."""
    x, geometry = point.x, run.geometry
    if not isinstance(run.smooth, Functions):  # a `Smooth` says that it is
        return False
    direction = geometry.project(x, point.gradient)
    if not (steepness := norm(direction)):
        return False
    direction *= _FARTHEST * (norm(x) or 1.0) / steepness

    def slope(share: float) -> float:
        z = x + share * direction
        near = run.at(np.clip(z, run.bounds.lower, run.bounds.upper) if run.bounds else z)
        return inner(near.gradient, direction) if near.cost < np.inf else np.nan

    ends, slopes, jumps = [-1.0, 1.0], [slope(-1.0), slope(1.0)], []
    for _ in range(_HALVINGS):
        between = slope(middle := sum(ends) / 2)
        smooth_side = int(abs(between - slopes[0]) > abs(between - slopes[1]))
        ends[smooth_side], slopes[smooth_side] = middle, between
        jumps.append(abs(slopes[1] - slopes[0]))
        if not jumps[-1] > _JUMP * steepness * norm(direction):
            return False
    rounding = 1e3 * point.smooth.precision * jumps[0] / _FARTHEST
    return bool(jumps[-1] > max(_LASTING * jumps[_HALVINGS // 2], rounding))
