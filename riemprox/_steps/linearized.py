"""The tangent proximal step for `g(c(x))`, with `c` replaced by its linearization.

It minimizes `<gradient, d> + <d, D d> / 2 + g(c + J d)` over tangent `d`, by the method of multipliers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner
from .metric import Metric
from .point import Evaluator, jacobian_at, tick

#: The penalty parameter of each round, relative to the units. The problem is convex, so it can start high.
_STIFFNESSES = np.geomspace(1e2, 1e10, 9)
#: A Newton system is solved to this share of its residual, or with this many products.
_ACCURACY, _MOST_PRODUCTS = 1e-8, 300
#: A round ends when the model foresaw all but this share of the multiplier's change: no kink was crossed.
_FORESEEN = 1e-4
MOST_STEPS = 300


class Round(NamedTuple):
    direction: Array
    dual: Array
    #: By how much this round changed `direction`, as a share of it.
    change: float


def rounds(
    run: Evaluator,
    x: Array,
    gradient: Array,
    units: Steps,
    unit_steps: Steps,
    dual: Array,
    most: int,
    *,
    patient: bool = False,
) -> Iterator[Round]:
    """Ever better solutions from this multiplier on, with `most` Newton steps in all.

    If `patient`, steps count only towards the overall limit while the direction is no more than the round's softness
    explains. The point may then be stationary.
    """
    (outer, inside), jacobian = run.split, jacobian_at(run, x)
    if outer.weak_convexity:  # the subproblem must be convex
        units = units + 4 * outer.weak_convexity * inside.squared_norm(x)
    direction, value, left = np.zeros_like(x), jacobian.here.value, MOST_STEPS
    rounding = EPSILON**2 * (inner(value / unit_steps, value) + inner(units * x, x))
    unbalanced = run.geometry.project(x, gradient + jacobian.pull(dual))
    explained = patient * inner(unbalanced / units, unbalanced)
    for stiffness in _STIFFNESSES:
        if not (most and left):
            return
        steps, whole, previous = unit_steps / stiffness, False, direction
        while not whole and most and left:
            argument = value + jacobian.push(direction) + steps * dual
            _, slope, bend = outer.envelope(argument, steps)
            metric = Metric(run, jacobian, units, bend)
            force = -gradient - units * direction - jacobian.pull(slope)
            move = metric.solve(force, _ACCURACY, _MOST_PRODUCTS)
            moved, fall = jacobian.push(move), inner(metric.precondition(force)[0], move)
            length = run.envelope_search(argument, moved, steps, -fall, metric.length(move) ** 2)
            direction, ahead = direction + length * move, outer.envelope(argument + length * moved, steps).gradient
            # Unlike the envelope's gradient, this multiplier does not magnify the rounding of `c`.
            predicted = slope + length * metric.stiffness(moved)
            surprise, change = (inner(steps * (ahead - each), ahead - each) for each in (predicted, dual))
            whole = not fall > stiffness * rounding or (length > 0.5 and surprise <= _FORESEEN * change)
            most, left = most - (metric.length(direction) ** 2 >= explained / stiffness), left - 1
            tick(run)
        dual = predicted if whole else ahead
        yield Round(direction, dual, metric.length(direction - previous) / (metric.length(direction) or 1.0))
