"""Semismooth Newton steps on a smoothed objective, within a trust region."""

import math
from typing import NamedTuple

import numpy as np

import riemprox as rp

from ._smoothed import Smoothed, dot

#: The loosest solve of the Newton system. It tightens with the residual, for a superlinear rate.
_LOOSEST = 0.1
#: Up to this many unknowns an exact solve is cheap, and finds the right kinks in fewer steps.
_SMALL, _EXACT = 100, 1e-9
#: The share of the promised fall that a step must deliver, and that lets the radius grow.
_ACCEPTED, _GOOD = 1e-4, 0.5
_GROWTH, _SHRINK, _MOST_CUTS = 4.0, 0.25, 40
#: A rejected step gets this many loose steps back into its valley, while each leaves this share of the excess.
_MOST_RETURNS, _RETURNING = 6, 0.5


class Progress(NamedTuple):
    state: Smoothed
    #: What the whole Newton step promised, and the least curvature that it met.
    fall: float
    weakest: float
    #: The step was taken whole, so the model's minimum was reached.
    whole: bool
    model: rp.LocalModel


class TrustedNewton:
    def __init__(self, run: rp.Run, max_cg: int, longest: float) -> None:
        """`longest` bounds a step on a bounded manifold, as a share of `|x|`."""
        self.run, self._max_cg, self._longest = run, max_cg, longest
        self._radius = 0.0

    def step(self, state: Smoothed, units: rp.Steps) -> Progress:
        """One step. Its state is the given one if no length lowers the value."""
        run, model = self.run, state.model(units)
        run.counts["inner_iterations"] += 1
        self._radius = max(self._radius, 1e3 * model.noise) if self._radius else max(model.size, model.residual)
        relative = model.residual / (model.size + model.residual + 1e-300)
        exact = state.point.x.size <= _SMALL and (run.split.inner.identity or not run.geometry.bounded)
        forcing = _EXACT if exact else min(_LOOSEST, math.sqrt(relative))
        direction, fall, weakest, cut = model.newton(forcing, self._max_cg, self._radius or 1.0)
        slope = -dot(model.gradient, direction)
        if not slope > 0:
            return Progress(state, 0.0, weakest, True, model)
        first = state.best_length(model, direction)
        if run.geometry.bounded:
            first = min(first, self._longest * run.geometry.norm(state.point.x) / run.geometry.norm(direction))
        length = first
        for cuts in range(_MOST_CUTS):
            trial = state.at(model.move(length * direction))
            gain, needed = self._gain(state, trial, model), _ACCEPTED * length * slope
            if gain < needed and cuts == 0:
                trial, gain = self._return_to_valley(state, trial, model)
            if gain >= needed:
                if cuts:
                    self._radius = 2 * length * model.length(direction)
                elif cut and length == 1 and gain > _GOOD * fall:
                    self._radius *= _GROWTH
                return Progress(trial, fall, weakest, length == 1 and not cut, model)
            length *= _SHRINK
            if length * model.length(direction) < model.noise / 100:
                break
        return Progress(state, fall, weakest, True, model)

    def _gain(self, state: Smoothed, trial: Smoothed, model: rp.LocalModel) -> float:
        """The fall in value. Where that drowns in rounding, the slopes at the two ends still give it."""
        gain, point = state.value - trial.value, state.point
        noise = point.noise + model.noise * model.size + 30 * point.smooth.precision * abs(state.value)
        if not abs(gain) < 10 * noise:
            return gain
        ahead = trial.gradient - self.run.geometry.normal(trial.point.x, model.multiplier)
        return -dot(model.gradient + ahead, trial.point.x - point.x) / 2

    def _return_to_valley(self, state: Smoothed, trial: Smoothed, model: rp.LocalModel) -> tuple[Smoothed, float]:
        """A straight step leaves a narrow curved valley. Loose steps see only the stiff directions, which lead back."""
        gain = self._gain(state, trial, model)
        for _ in range(_MOST_RETURNS if np.isfinite(gain) and gain < -10 * model.residual**2 else 0):
            local = trial.model(model.units)
            direction = local.newton(_LOOSEST, self._max_cg, 3 * local.residual).direction
            trial = trial.at(local.move(trial.best_length(local, direction) * direction))
            previous, gain = gain, self._gain(state, trial, model)
            if not _RETURNING * previous < gain < 0:
                break
        return trial, gain
