"""The tangent proximal step for `g(c(x))`, with `c` replaced by its linearization.

It minimizes `<gradient, d> + <d, D d> / 2 + g(c + J d)` over tangent `d`, by the method of multipliers.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner
from .._base.deadline import tick
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from .._evaluation.step import Step, StepRequest
from ._metric import Metric
from ._scaling import penalty_steps
from ._searches import along_envelope

MOST_STEPS = 300


class _Accuracy(NamedTuple):
    #: The penalty parameter of each round, relative to the scaling.
    parameters: Array
    #: A Newton system is solved to this share of its residual.
    accuracy: float
    #: A round ends when the model foresaw all but this share of the multiplier's change.
    foreseen: float


#: Near a stationary point the kinks are known, so the parameter can start large, and must cross none.
_EXACT = _Accuracy(np.geomspace(1e2, 1e10, 9), 1e-8, 1e-4)
#: A long step crosses many kinks, which rounds with a small parameter find far sooner. Its duality gap vouches for it.
_INEXACT = _Accuracy(np.geomspace(1, 1e10, 21), 1e-2, 1e-1)
_MOST_PRODUCTS = 300


class Round(NamedTuple):
    direction: Array
    dual: Array
    #: By how much this round changed `direction`, as a share of it.
    change: float
    #: A point of the outer penalty, and a subgradient there that is near to `dual`.
    target: Array
    subgradient: Array


def rounds(
    run: Evaluator,
    x: Array,
    gradient: Array,
    scaling: Steps,
    base_steps: Steps,
    dual: Array,
    budget: int,
    *,
    patient: bool = False,
    rules: _Accuracy = _EXACT,
    backend: Any = None,
) -> Iterator[Round]:
    """Ever better solutions from this multiplier on, within a budget of Newton steps.

    At a stationary point the solution is zero, and the rounds only come near that as their parameter grows. If
    `patient`, steps are not charged to the budget while the direction is as short as it would be there.
    """
    outer, inside = run.split
    jacobian = jacobian_at(run, x)
    value = jacobian.here.value
    if outer.weak_convexity:  # the subproblem must be convex
        scaling = scaling + 4 * outer.weak_convexity * inside.squared_norm(x)
    direction = np.zeros_like(x)
    steps_left = MOST_STEPS
    imbalance = run.geometry.project(x, gradient + jacobian.pull(dual))
    first_error = inner(imbalance / scaling, imbalance)
    for parameter in rules.parameters:
        if not (budget and steps_left):
            return
        steps = base_steps / parameter
        previous = direction
        done = False
        while not done and budget and steps_left:
            argument = value + jacobian.push(direction) + steps * dual
            _, slope, hessian = outer.envelope(argument, steps)
            metric = Metric(run, jacobian, scaling, hessian)
            metric.backend = backend
            residual = -gradient - scaling * direction - jacobian.pull(slope)
            move = metric.solve(residual, rules.accuracy, _MOST_PRODUCTS)
            moved = jacobian.push(move)
            fall = inner(metric.precondition(residual)[0], move)
            length = along_envelope(outer, argument, moved, steps, -fall, metric.length(move) ** 2)
            direction = direction + length * move
            target, ahead, _ = outer.envelope(argument + length * moved, steps)
            # Unlike the envelope's gradient, this multiplier does not magnify the rounding of `c`.
            predicted = slope + length * metric.weighted(moved)
            surprise, change = (inner(steps * (ahead - each), ahead - each) for each in (predicted, dual))
            # Only the entries of `c` that are held at a kink or a bound pass their rounding on.
            rounding = EPSILON**2 * (inner(metric.weighted(value), value) + parameter * inner(scaling * x, x))
            done = not fall > rounding or (length > 0.5 and surprise <= rules.foreseen * change)
            if not (patient and metric.length(direction) ** 2 < first_error / parameter):
                budget -= 1
            steps_left -= 1
            tick(run)
        dual = predicted if done else ahead
        change = metric.length(direction - previous) / (metric.length(direction) or 1.0)
        yield Round(direction, dual, change, target, ahead)


def linearized_step(run: Evaluator, point: Point, length: Steps, accuracy: float, backend: Any) -> Step:
    """With `D = 1 / length`, to a duality gap of `accuracy` times the model's fall. The run remembers its dual."""
    x = point.x
    gradient = point.gradient
    outer = run.split.outer
    jacobian = jacobian_at(run, x)
    value = jacobian.here.value
    level = outer.value(value)
    steps = penalty_steps(run, jacobian, 1 / length)
    dual = outer.subgradient(value) if run.dual is None else run.dual
    direction = np.zeros_like(x)
    most_fall = -np.inf
    for found in rounds(run, x, gradient, 1 / length, steps, dual, MOST_STEPS, rules=_INEXACT, backend=backend):
        run.counts["inner_iterations"] += 1
        d = found.direction
        u = found.subgradient
        image = value + jacobian.push(d)
        reached = outer.value(image)
        fall = level - reached - inner(gradient + d / (2 * length), d)
        if fall > most_fall:
            direction = d
            most_fall = fall
            dual = found.dual
        # The gap is Fenchel's for g, plus the distance to the step that the multiplier asks for.
        missed = length * run.geometry.project(x, d / length + gradient + jacobian.pull(u))
        gap = reached - outer.value(found.target) - inner(u, image - found.target) + inner(missed / length, missed) / 2
        if gap <= max(accuracy * fall, point.noise) or run.late():
            break
    run.remember(None, dual)
    normal_part = run.geometry.constraint(x, gradient + jacobian.pull(dual))
    return StepRequest(x, gradient, length, normal_part).answer(x + direction, direction=direction)
