"""Follows the objective along a line of negative curvature, or one too flat to tell a minimum from an inflection."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import NOISE, Point

#: A fall must be this many times what the remaining slope and rounding could explain.
MARGIN = 10
#: The first step is this many times `tol`, which is well beyond the point's own error,
_BEYOND_TOL = 30
#: but no longer than this.
_LONGEST_FIRST = 0.004
_LENGTHEN = 4
#: In a flat space a walk ends only here, since a start can be in quite the wrong units.
FARTHEST = 1e6


class Line(NamedTuple):
    """A curve through a point. Distances along it are shares of the point's size."""

    at: Callable[[float], Point]
    #: The objective's second derivative along it, and along a typical direction.
    curvature: float
    typical: float
    #: How far the objective may still fall because the point is only nearly stationary.
    slack: float


def downhill(run: Evaluator, point: Point, line: Line) -> Point | None:
    """The lowest point before the objective first rises, on either side, if that is clearly lower than `point`.

    Where the Hessian does describe the objective, one evaluation shows that.
    """

    def doubt(distance: float) -> float:
        return MARGIN * (point.noise + line.slack + NOISE * point.smooth.precision * line.typical * distance**2)

    visible = math.sqrt(4 * doubt(0.0) / line.curvature) if line.curvature > 0 else math.inf
    first = min(max(_BEYOND_TOL * run.tol, visible), _LONGEST_FIRST) or _LONGEST_FIRST  # zero would never lengthen
    is_flat = not (run.geometry.is_open or run.geometry.constraint(point.x, point.x).size)
    farthest = FARTHEST if is_flat and run.penalty.provides("prox") else 1.0
    promised = line.curvature * first**2 / 2
    for sign in (1, -1):
        lowest = point
        distance = first
        with suppress(NonFiniteError), np.errstate(all="ignore"):
            while distance <= farthest:
                trial = line.at(sign * distance)
                # With a rise so near to the quadratic model's, higher terms are too small to matter on either side.
                if distance == first and abs(trial.objective - point.objective - promised) < promised / 2:
                    return None
                if not trial.objective <= lowest.objective + doubt(distance):
                    break
                if trial.objective < min(lowest.objective, point.objective - doubt(distance)):
                    lowest = trial
                distance *= _LENGTHEN
        if lowest is not point:
            return lowest
    return None
