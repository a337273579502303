"""The augmented Lagrangian for one multiplier: the cost plus a Moreau envelope of the penalty."""

import math
from functools import cached_property

import numpy as np

import riemprox as rp

#: A search along the model ends where the slope is within this share of the first.
_LEVEL, _MOST_TRIALS = 0.1, 80


def dot(a: rp.Array, b: rp.Array) -> float:
    return float(np.vdot(a, b))


class Smoothed:
    """`f(x) + min_z g(z) + |z - c(x) - steps * dual|^2 / (2 steps)` at one point."""

    def __init__(self, run: rp.Run, point: rp.Point, dual: rp.Array, steps: rp.Steps) -> None:
        self.run, self.point, self.dual, self.steps = run, point, dual, steps
        self.outer, inside = run.split
        self.here = inside.at(point.x)
        self._argument = self.here.value + steps * dual
        self.envelope = self.outer.envelope(self._argument, steps)

    def at(self, point: rp.Point) -> "Smoothed":
        return Smoothed(self.run, point, self.dual, self.steps)

    @cached_property
    def value(self) -> float:
        target, gradient, _ = self.envelope
        if not np.isfinite(self.here.value).all():
            return math.inf
        value = (
            self.point.cost
            + self.outer.value(target)
            + dot(self.steps * (gradient - self.dual), gradient + self.dual) / 2
        )
        return math.inf if math.isnan(value) else value

    @cached_property
    def gradient(self) -> rp.Array:
        return self.point.gradient + self.here.pull(self.envelope.gradient)

    @property
    def gap(self) -> float:
        """The energy of the difference between `c(x)` and its copy, which the multiplier has yet to remove."""
        change = self.envelope.gradient - self.dual
        return dot(self.steps * change, change)

    def model(self, units: rp.Steps) -> rp.LocalModel:
        _, gradient, hessian = self.envelope
        stiffness = hessian if callable(hessian) or hessian.any() else None
        return rp.LocalModel(self.run, self.point, self.here, gradient, units, stiffness)

    def best_length(self, model: rp.LocalModel, direction: rp.Array) -> float:
        """The share of a Newton step that is best once the kinks that it crosses are counted. It needs no cost."""
        moved, first = self.here.push(direction), dot(model.gradient, direction)

        def turn(length: float) -> float:
            ahead = self.outer.envelope(self._argument + length * moved, self.steps)
            return dot(ahead.gradient - self.envelope.gradient, moved)

        whole, hessian = turn(1.0), self.envelope.hessian
        if whole - dot(hessian(moved) if callable(hessian) else hessian * moved, moved) <= -_LEVEL * first:
            return 1.0
        curvature = dot(model.smooth_hessian(direction), direction)
        low, low_slope, high, high_slope = 0.0, first, 1.0, first + curvature + whole
        if high_slope <= -_LEVEL * first:
            return 1.0
        for trial in range(_MOST_TRIALS):
            # The slope is piecewise linear with steep ramps: secants finish on a ramp, and bisection finds it.
            length = low + (high - low) * (0.5 if trial % 2 else low_slope / (low_slope - high_slope))
            slope = first + length * curvature + turn(length)
            if abs(slope) <= -_LEVEL * first:
                return length
            low, low_slope, high, high_slope = (
                (length, slope, high, high_slope) if slope < 0 else (low, low_slope, length, slope)
            )
        return high
