"""Semismooth Newton steps on a smoothed objective, within a trust region and the bounds on the point."""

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
_ACCEPTED, _POOR, _GOOD = 1e-4, 0.03, 0.5
_GROWTH, _SHRINK, _MOST_CUTS = 4.0, 0.25, 40
#: A rejected step gets this many loose steps back into its valley, while each leaves this share of the excess.
_MOST_RETURNS, _RETURNING = 6, 0.5
#: How often a step is solved again, with the entries that it took through their bounds held there.
_MOST_BLOCKED = 6


class Progress(NamedTuple):
    state: Smoothed
    #: What the whole Newton step promised, and the least curvature that it met.
    fall: float
    weakest: float
    #: The step was taken whole, so the model's minimum was reached.
    whole: bool
    model: rp.LocalModel
    #: The multiplier that the model expects at the step's end.
    predicted: rp.Array


class TrustedNewton:
    def __init__(self, run: rp.Run, max_cg: int, longest: float) -> None:
        """`longest` bounds a step on a bounded manifold, as a share of `|x|`."""
        self.run, self._max_cg, self._longest = run, max_cg, longest
        self.radius, self._renewed = 0.0, False

    def renew(self) -> None:
        """The objective has changed, so the radius must at least allow the step that the change calls for."""
        self._renewed = True

    def _model(self, state: Smoothed, units: rp.Steps) -> tuple[rp.LocalModel, rp.Array | None]:
        """The model over the entries that no bound holds, and which those are."""
        if not (bounds := self.run.bounds):
            return state.model(units), None
        free = ~np.logical_or(*bounds.pressed(state.point.x, self.forces(state, units))) & (bounds.lower < bounds.upper)
        return state.model(units, free), free

    def forces(self, state: Smoothed, units: rp.Steps, dual: rp.Array | None = None) -> rp.Array:
        """The gradient, less what the manifold absorbs by way of the entries that are on no bound."""
        run, x, dual = self.run, state.point.x, state.envelope.gradient if dual is None else dual
        if not run.geometry.constraint(x, x).size:
            return state.point.gradient + state.here.pull(dual)
        assert run.bounds
        inside = (x > run.bounds.lower) & (x < run.bounds.upper)
        return rp.LocalModel(run, state.point, state.here, dual, units, None, inside).gradient

    def _solve(self, model: rp.LocalModel, start: rp.Array | None = None) -> rp.NewtonStep:
        run, relative = self.run, model.residual / (model.size + model.residual + 1e-300)
        exact = model.point.x.size <= _SMALL and (run.split.inner.identity or not run.geometry.bounded)
        forcing = _EXACT if exact else min(_LOOSEST, math.sqrt(relative))
        damping = min(model.residual / self.radius, 1.0) * DAMP
        return model.newton(forcing, self._max_cg, self.radius, damping, start)

    def _within_bounds(
        self, state: Smoothed, model: rp.LocalModel, free: rp.Array, direction: rp.Array
    ) -> tuple[rp.LocalModel, rp.Array, bool]:
        """A direction of descent that stays within the bounds, its model, and whether they cut it short."""
        bounds, x, first = self.run.bounds, state.point.x, model
        assert bounds
        found, blocked = None, False
        for _ in range(_MOST_BLOCKED):
            stopped = np.clip(x + direction, bounds.lower, bounds.upper)
            crossing = free & (stopped != x + direction)
            room = np.min((stopped - x)[crossing] / direction[crossing], initial=1.0)
            if room > 0 and dot(first.gradient, direction) < 0:
                found = model, direction if room == 1 else direction * room * (1 + 1e-12), blocked or room < 1
            if not crossing.any():
                break
            # Entries that cannot move at all are held first, which keeps the direction one of descent.
            free, blocked = free & ~(crossing & (stopped == x) if room == 0 else crossing), True
            model = state.model(first.units, free)
            start = np.where(free, 0.0, stopped - x)
            direction = self._solve(model, start if start.any() else None).direction
        if found:
            return found
        slide = -first.gradient / first.diagonal
        return first, np.clip(x + slide, bounds.lower, bounds.upper) - x, True

    def step(self, state: Smoothed, units: rp.Steps) -> Progress:
        """One step. Its state is the given one if no length lowers the value."""
        run, (model, free) = self.run, self._model(state, units)
        run.counts["inner_iterations"] += 1
        natural = max(model.size, model.residual) or 1.0
        self.radius = min(max(self.radius, 1e3 * model.noise), _GROWTH * natural) if self.radius else natural
        self.radius, self._renewed = max(self.radius, self._renewed * model.residual), False
        (direction, fall, weakest, cut), blocked, mover = self._solve(model), False, model
        if free is not None and direction.any():
            mover, direction, blocked = self._within_bounds(state, model, free, direction)
        slope, moved = -dot(model.gradient, direction), model.change(direction)
        predicted = state.envelope.gradient + state.stiffness(moved)
        stuck = Progress(state, fall if slope > 0 else 0.0, weakest, True, model, predicted)
        if not slope > 0:
            return stuck
        curvature = dot(model.smooth_hessian(direction), direction)
        length = run.envelope_search(state.argument, moved, state.steps, -slope, curvature)
        if run.geometry.bounded:
            length = min(length, self._longest * run.geometry.norm(state.point.x) / run.geometry.norm(direction))
        for cuts in range(_MOST_CUTS):
            trial = state.at(mover.move(length * direction))
            gain, needed = self._gain(state, trial, model), _ACCEPTED * length * slope
            if gain < _GOOD * length * slope / 2 and not run.split.inner.identity:
                trial, gain = self._corrected(state, trial, gain, mover, length * direction, length * moved)
            if gain < needed and cuts == 0 and not run.penalty.constrains:
                trial, gain = self._return_to_valley(state, trial, model)
            if gain >= needed and trial.usable:
                if cuts:
                    self.radius = 2 * length * model.length(direction)
                elif cut and gain < _POOR * fall:
                    self.radius *= _SHRINK
                elif gain > _GOOD * fall and length == 1 and 4 * model.length(direction) > self.radius:
                    self.radius *= _GROWTH
                whole = length > 0.5 and not (cut or blocked)
                return Progress(trial, fall, weakest, whole, model, predicted)
            length *= _SHRINK
            if length * model.length(direction) < model.noise / 100:
                break
        return stuck

    def _corrected(
        self, state: Smoothed, trial: Smoothed, gain: float, model: rp.LocalModel, step: rp.Array, moved: rp.Array
    ) -> tuple[Smoothed, float]:
        """Second-order corrections: take back what the bend of `c` and of the manifold added to the stiff rows."""
        for _ in range(_MOST_RETURNS):
            surplus = trial.here.value - state.here.value - moved
            if not (np.isfinite(gain) and dot(force := state.stiffness(surplus), surplus) > _POOR * abs(gain)):
                break
            step = step - model.precondition(state.here.pull(force))[1]
            better = state.at(model.move(step))
            if not (more := self._gain(state, better, model)) > gain:
                break
            trial, gain = better, more
        return trial, gain

    def _gain(self, state: Smoothed, trial: Smoothed, model: rp.LocalModel) -> float:
        """The fall in value. Where that drowns in rounding, the slopes at the two ends still give it."""
        gain, point = state.value - trial.value, state.point
        noise = point.noise + model.noise * model.size + 30 * point.smooth.precision * abs(state.value)
        if not abs(gain) < 10 * noise or not trial.usable:
            return gain
        ahead = trial.gradient - self.run.geometry.normal(trial.point.x, model.multiplier)
        return -dot(model.gradient + ahead, trial.point.x - point.x) / 2

    def _return_to_valley(self, state: Smoothed, trial: Smoothed, model: rp.LocalModel) -> tuple[Smoothed, float]:
        """A straight step leaves a narrow curved valley. Loose steps see only the stiff directions, which lead back."""
        gain = self._gain(state, trial, model)
        for _ in range(_MOST_RETURNS if np.isfinite(gain) else 0):
            if not trial.usable:
                break
            local = self._model(trial, model.units)[0]
            direction = local.newton(_LOOSEST, self._max_cg, 3 * local.residual).direction
            slope, moved = dot(local.gradient, direction), local.change(direction)
            length = self.run.envelope_search(trial.argument, moved, trial.steps, slope, 0.0)
            trial = trial.at(local.move(length * direction))
            previous, gain = gain, self._gain(state, trial, model)
            if not _RETURNING * previous < gain < 0:
                break
        return trial, gain


import os
DAMP = float(os.environ.get('DAMP',0.1)); ABS=int(os.environ.get('ABS',0))
