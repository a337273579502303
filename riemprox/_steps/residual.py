"""The residual of the tangent proximal step."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Steps, norm
from ..penalties import Penalty
from .dual import TangentDual
from .point import Evaluator, Point
from .step import StepRequest

#: Iteration limits of the dual solves. What they leave undone is counted against the point.
_MOST_NEWTON, _MOST_ASCENT = 200, 2000
#: A dual solve is done when what it may have missed is this share of the residual, or of `tol`.
MISSED = 0.05


class Residual(NamedTuple):
    #: `eta / steps`: the part of the gradient that neither the penalty nor the manifold balances.
    vector: Array
    #: `x + eta`.
    target: Array
    #: The subgradient of the outer penalty that was used, and where it is one.
    dual: Array
    anchor: Array
    #: By how much the step misses its constraints, relative to the point.
    missed: float


def proximal(run: Evaluator, point: Point, penalty: Penalty, steps: Steps, slack: float = 0.0) -> Residual:
    x, geometry, known = point.x, run.geometry, run.multiplier_at(point)
    steps = penalty.admissible(steps, x.shape)
    # A large normal part is taken out first, so that its rounding does not disturb the dual.
    gradient = point.gradient - geometry.normal(x, known)
    dual = TangentDual(run, StepRequest(x, gradient, steps, np.zeros_like(known), slack), penalty=penalty)
    step = dual.newton(_MOST_NEWTON)
    if not dual.solved(step) and norm(step.gap) > max(1e-13, MISSED * step.norm):
        dual.request.multiplier = step.multiplier
        step = dual.ascent(_MOST_ASCENT)
    run.multiplier, vector = known + step.multiplier, step.direction / steps
    subgradient = geometry.normal(x, step.multiplier) - gradient - vector
    return Residual(vector, step.target, subgradient, step.target, norm(step.gap) / (geometry.norm(x) or 1.0))
