"""The searches along a step: Armijo's on the objective, and an exact one on the penalty's envelope."""

import math

from .._base.arrays import Array, Steps, inner, times
from .._evaluation.evaluator import Evaluator, clipped
from .._evaluation.point import Point
from .._evaluation.step import Step
from .._linalg.line_search import backtrack, slope_root
from ..penalties import Penalty

#: A search along the envelope ends where the slope is within this share of the first,
_LEVEL = 0.01
#: or after so many trials.
_MOST_TRIALS = 60


def move(run: Evaluator, point: Point, step: Step, length: float) -> Point:
    if length == 1:
        return run.at(run.geometry.nearest(step.target, point.x), point.smooth)
    return run.at(clipped(run, run.geometry.retract(point.x, length * step.direction)), point.smooth)


def along_step(
    run: Evaluator, point: Point, step: Step, decrease: float, shrink: float, trials: int
) -> tuple[Point, float]:
    def attempt(length: float) -> tuple[Point, float]:
        trial = move(run, point, step, length)
        fall = point.objective - trial.objective
        rounding = 10 * point.noise
        if length * step.energy > rounding or not abs(fall) <= rounding:
            return trial, fall
        # Values are all rounding here, but gradients are not. The objective has fallen unless the Lagrangian's
        # slope along the step rose by nearly twice the step's energy. An infinite fall accepts the trial.
        normal_change = run.geometry.curvature(point.x, step.multiplier, trial.x - point.x)
        rise = run.geometry.inner(step.direction, trial.gradient - point.gradient - normal_change)
        has_fallen = rise <= 1.9 * step.energy or step.norm < 1e-14
        return trial, math.inf if has_fallen else -math.inf

    return backtrack(attempt, step.energy, decrease=decrease, shrink=shrink, trials=trials) or (point, 0.0)


def along_envelope(outer: Penalty, v: Array, moved: Array, steps: Steps, slope: float, curvature: float) -> float:
    if not slope < 0:
        return 1.0
    first = outer.envelope(v, steps).gradient

    def probe(length: float) -> tuple[float, float] | None:
        _, gradient, hessian = outer.envelope(v + length * moved, steps)
        there = slope + length * curvature + inner(gradient - first, moved)
        if abs(there) <= -_LEVEL * slope:
            return None
        return there, curvature + inner(times(hessian, moved), moved)

    return slope_root(probe, slope, _MOST_TRIALS)
