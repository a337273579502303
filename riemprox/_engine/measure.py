"""The one measure of stationarity, and the finishing step that makes zeros exact."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, inner, norm
from .._base.errors import NonFiniteError
from .._linalg.iterative import operator_norm
from .dual import TangentDual
from .point import Evaluator, Point

#: A gradient below this share of `L |x|` counts as vanishing.
_VANISHING = 1e-4


class Scale(NamedTuple):
    """The Lipschitz constant, and the least gradient norm to divide by, as a share of `L |x|`."""

    lipschitz: float
    floor: float = _VANISHING

    def reference(self, run: Evaluator, point: Point) -> float:
        return max(point.gradient_norm, self.floor * self.lipschitz * max(run.geometry.norm(point.x), 1e-8))


class Measured(NamedTuple):
    value: float
    #: `x + eta`.
    target: Array


def scale_at(run: Evaluator, point: Point) -> Scale:
    """Every choice here is proportional to the objective, and depends on nothing but the point."""
    if run.problem.lipschitz is not None:
        return Scale(run.problem.lipschitz)
    x = point.x
    size = norm(x) or 1.0
    curvature = operator_norm(lambda direction: run.hessian(point, direction), x.shape)
    if not math.isfinite(curvature):
        raise NonFiniteError("the Hessian stopped being finite")
    # Even a linear cost is curved along a curved manifold.
    curvature = max(curvature, norm(run.geometry.constraint(x, point.gradient)) / size)
    if curvature > 1e-8 * point.gradient_norm / size:
        return Scale(curvature)
    if point.gradient_norm > 0:
        return Scale(point.gradient_norm / size)
    # With no cost at all, the penalty's slope takes the gradient's place. Its value at `x` may vanish.
    probe = run.geometry.random_point(np.random.default_rng(0))
    slope = norm(run.penalty.subgradient(probe)) / norm(probe)
    return Scale(slope or 1.0, floor=1.0)


def measure(run: Evaluator, point: Point, scale: Scale) -> Measured:
    """`L |eta| / |grad f|`. What an inexact solve may have missed is added, so it errs upwards."""
    reference = scale.reference(run, point)
    if not run.penalty.provides("prox"):
        goal = run.tol * reference / scale.lipschitz
        target, length = _composed_step(run, point, 1 / scale.lipschitz, goal)
    else:
        dual = TangentDual(run, run.request(point, 1 / scale.lipschitz))
        step = dual.newton(200)
        if not dual.solved(step) and norm(step.gap) > 1e-13:
            dual.request.multiplier = step.multiplier
            step = dual.ascent(2000)
        run.multiplier = step.multiplier
        target, length = step.target, math.hypot(step.norm, norm(step.gap))
    return Measured((scale.lipschitz * length + point.gradient_error) / reference, target)


def _composed_step(run: Evaluator, point: Point, step: float, goal: float) -> tuple[Array, float]:
    """The tangent proximal step of `g(Bx)`, by accelerated ascent on its dual.

    Returns `x + eta` and a bound on `|eta|` that the duality gap certifies.
    """
    x, (outer, inside), memory = point.x, run.penalty.split(), run.state(_composed_step)
    here = inside.at(x)

    def primal(dual: Array) -> tuple[Array, Array]:
        direction = -step * run.geometry.project(x, point.gradient + here.pull(dual))
        return direction, here.value + here.push(direction)

    rate = 1 / (step * inside.squared_norm(x))
    dual = ahead = memory["dual"] if "dual" in memory else outer.subgradient(here.value)
    streak = 0
    for iteration in range(20_000):
        shifted = ahead / rate + primal(ahead)[1]
        anchor = outer.prox(shifted, 1 / rate)
        previous, dual = dual, rate * (shifted - anchor)
        streak = streak + 1 if inner(dual - ahead, dual - previous) > 0 else 0
        ahead = dual + streak / (streak + 3) * (dual - previous)
        if iteration % 10 == 0:
            direction, image = primal(dual)
            gap = outer.value(image) - outer.value(anchor) - inner(dual, image - anchor)
            length, error = norm(direction), math.sqrt(2 * step * max(gap, 0.0))
            if error <= max(0.02 * length, 0.2 * goal) or gap <= 1e-15 * abs(outer.value(image)):
                break
    memory["dual"] = dual
    return x + direction, length + error


def finish(run: Evaluator, point: Point, scale: Scale) -> Point | None:
    """One proximal step, brought back to the manifold without filling its zeros. None if it cannot be."""
    target = measure(run, point, scale).target
    if not run.penalty.provides("prox"):
        return run.at(run.geometry.nearest(target, point.x))
    x = run.geometry.restore(target, point.x)
    return None if x is None else run.at(x)
