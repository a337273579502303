"""The residual of the tangent proximal step, for a penalty with a prox and for `g(c(x))`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner, norm
from .._linalg.iterative import operator_norm
from ..penalties import Penalty
from .dual import TangentDual
from .model import LocalModel
from .point import Evaluator, Point
from .step import StepRequest
from .units import penalty_steps, reach

#: Iteration limits of the dual solves. What they leave undone is counted against the point.
_MOST_NEWTON, _MOST_ASCENT, _MOST_COMPOSED = 200, 2000, 20_000
#: A dual solve is done when what it may have missed is this share of the residual, or of `tol`.
_MISSED = 0.05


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


def proximal(run: Evaluator, point: Point, penalty: Penalty, steps: Steps) -> Residual:
    x, geometry, known = point.x, run.geometry, run.multiplier_at(point)
    steps = penalty.admissible(steps, x.shape)
    # A large normal part is taken out first, so that its rounding does not disturb the dual.
    gradient = point.gradient - geometry.normal(x, known)
    dual = TangentDual(run, StepRequest(x, gradient, steps, np.zeros_like(known)), penalty=penalty)
    step = dual.newton(_MOST_NEWTON)
    if not dual.solved(step) and norm(step.gap) > max(1e-13, _MISSED * step.norm):
        dual.request.multiplier = step.multiplier
        step = dual.ascent(_MOST_ASCENT)
    run.multiplier, vector = known + step.multiplier, step.direction / steps
    subgradient = geometry.normal(x, step.multiplier) - gradient - vector
    return Residual(vector, step.target, subgradient, step.target, norm(step.gap) / (geometry.norm(x) or 1.0))


def linearized(run: Evaluator, point: Point, units: Array, size_of: Callable[[Array], float]) -> Residual:
    """With `c` replaced by its linearization, by accelerated ascent on the dual. `size_of` judges a residual."""
    x, (outer, inside) = point.x, run.split
    here = inside.at(x)
    dual = ahead = outer.subgradient(here.value) if run.dual is None else run.dual
    tangent = LocalModel(run, point, here, dual, units).precondition
    steps, size = penalty_steps(run, here, units), reach(here, x)
    root = np.sqrt(steps)
    rate = 1.1 * operator_norm(lambda u: here.push(tangent(here.pull(u / root))[1]) / root, dual.shape) or 1.0
    steps, streak = rate * steps, 0
    for iteration in range(_MOST_COMPOSED):
        image = here.value - here.push(tangent(point.gradient + here.pull(ahead))[1])
        previous, (anchor, dual, _) = dual, outer.envelope(image + steps * ahead, steps)
        streak = streak + 1 if inner(steps * (dual - ahead), dual - previous) > 0 else 0
        ahead = dual + streak / (streak + 3) * (dual - previous)
        if iteration % 10 == 0:
            vector, direction = tangent(-point.gradient - here.pull(dual))
            error = here.value + here.push(direction) - anchor
            apart = norm(error) / error.size**0.5 / (size or 1.0)
            missed = apart + size_of(here.pull(error / steps))
            if missed <= _MISSED * max(size_of(vector), run.tol) or apart <= EPSILON or run.late():
                break
    run.dual = dual
    return Residual(vector, x + direction, dual, anchor, missed)
