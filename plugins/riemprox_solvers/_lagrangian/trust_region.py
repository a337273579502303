"""Semismooth Newton steps on a smoothed objective, within a trust region."""

import math
from typing import NamedTuple

import numpy as np

import riemprox as rp

from .augmented import Augmented
from .bounds import free_entries, kept_within
from .kinks import Kinks

#: The loosest solve of the Newton system. It tightens with the residual, for a superlinear rate.
_LOOSEST = 0.1
#: Kinks that a step crosses leave a residual of their own. A solve goes down to this share of the last step's.
_BEYOND_KINKS = 0.1
#: Up to this many unknowns an exact solve is cheap, and finds the right kinks in fewer steps.
_SMALL, _EXACT = 100, 1e-9
#: Levenberg's damping, as a share of the residual over the radius. It makes a linear program's system regular.
_DAMPING = 0.1
#: The share of the promised fall that a step must deliver, below which the radius shrinks, and above which it grows.
_ACCEPTED, _POOR, _GOOD = 1e-4, 0.03, 0.5
_GROWTH, _SHRINK, _MOST_CUTS = 4.0, 0.25, 40
#: A poor step gets this many corrections back into its valley, while each leaves this share of the excess.
_MOST_RETURNS, _RETURNING = 6, 0.5


class Progress(NamedTuple):
    state: Augmented
    #: What the whole Newton step promised, and the least curvature that it met.
    fall: float
    weakest: float
    #: Most of the step was taken, so the model's minimum is near.
    whole: bool
    model: rp.LocalModel
    #: The multiplier that the model expects at the step's end.
    predicted: rp.Array


class TrustedNewton:
    def __init__(self, run: rp.Run, max_cg: int, longest: float) -> None:
        """`longest` bounds a step on a bounded manifold, as a share of `|x|`."""
        self.run, self.max_cg, self._longest = run, max_cg, longest
        self._units: rp.Steps = 0.0
        #: The share of its residual that the last step left, and the residual that this one starts with.
        self._left = self._residual = self._damping = 0.0
        self.forget()

    def forget(self) -> None:
        """The next step is from somewhere else."""
        self.radius, self._renewed, self._kinks = 0.0, False, Kinks()

    def renew(self) -> None:
        """The objective has changed, so the radius must at least allow the step that the change calls for."""
        self._renewed = True

    def _solve(self, model: rp.LocalModel, start: rp.Array | None = None) -> rp.NewtonStep:
        run, relative = self.run, model.residual / (model.size + model.residual + 1e-300)
        exact = model.point.x.size <= _SMALL and (run.split.inner.identity or not run.geometry.bounded)
        forcing = _EXACT if exact else min(_LOOSEST, max(math.sqrt(relative), _BEYOND_KINKS * self._left))
        return model.newton(forcing, self.max_cg, self.radius, self._damping, start)

    def step(self, state: Augmented, units: rp.Steps, doubt: float) -> Progress:
        """One step, which stays put if no length lowers the value. `doubt` is the size of the multiplier's error."""
        run = self.run
        run.counts["inner_iterations"] += 1
        self._kinks.stiffen(state)
        model = state.model(units, free := free_entries(state, units))
        if units is not self._units and self.radius:  # it stays the same share of the point
            self.radius *= model.length(x := state.point.x) / (math.sqrt(rp.inner(self._units * x, x)) or 1.0) or 1.0
        if self._residual and not self._renewed:
            self._left = model.residual / self._residual * (not run.split.inner.identity)
        self._units, self._residual = units, model.residual
        natural, least = max(model.size, model.residual) or 1.0, max(1e3 * model.noise, self._renewed * model.residual)
        self.radius, self._renewed = min(max(self.radius, least), _GROWTH * natural) if self.radius else natural, False
        # A multiplier's error bends the model by about its own size. Where it breaks a symmetry of the problem,
        # that bend would lead far along the orbit for nothing.
        bent = min(doubt / natural, 1.0) if run.geometry.bounded else 0.0
        self._damping = 0.0 if run.split.inner.identity else _DAMPING * min(model.residual / self.radius, 1.0) + bent
        direction, fall, weakest, cut = self._solve(model)
        direction, mover, blocked = kept_within(state, model, free, direction, self._solve)
        slope, moved = -rp.inner(model.gradient, direction), model.change(direction)
        self._kinks.follow(state, moved)
        predicted = state.envelope.gradient + state.stiffness(moved)
        if not slope > 0:
            return Progress(state, 0.0, weakest, True, model, predicted)
        curvature = rp.inner(model.smooth_hessian(direction), direction)
        length, whole = run.envelope_search(state.argument, moved, state.steps, -slope, curvature), not (cut or blocked)
        if run.geometry.bounded:
            length = min(length, self._longest * run.geometry.norm(state.point.x) / run.geometry.norm(direction))
        for cuts in range(_MOST_CUTS):
            trial = state.at(mover.move(length * direction))
            gain, needed = self._gain(state, trial, model), _ACCEPTED * length * slope
            if gain < _GOOD * length * slope / 2 and not run.split.inner.identity:
                trial, gain = self._corrected(state, trial, gain, mover, length * direction, length * moved)
            if gain < needed and cuts == 0 and not run.penalty.constrains:
                trial, gain = self._return_to_valley(state, trial, gain, model)
            if gain >= needed and trial.usable:
                if cuts:
                    self.radius = 2 * length * model.length(direction)
                elif cut and gain < _POOR * fall:
                    self.radius *= _SHRINK
                elif gain > _GOOD * fall and length == 1 and _GROWTH * model.length(direction) > self.radius:
                    self.radius *= _GROWTH
                return Progress(trial, fall, weakest, whole and length > 0.5, model, predicted)
            length *= _SHRINK
            if length * model.length(direction) < model.noise / 100:
                break
        return Progress(state, fall, weakest, True, model, predicted)

    def _gain(self, state: Augmented, trial: Augmented, model: rp.LocalModel) -> float:
        """The fall in value. Where that drowns in rounding, the slopes at the two ends still give it."""
        gain, point = state.value - trial.value, state.point
        noise = point.noise + model.noise * model.size + 30 * point.smooth.precision * abs(state.value)
        if not abs(gain) < 10 * noise or not trial.usable:
            return gain
        ahead = trial.gradient - self.run.geometry.normal(trial.point.x, model.multiplier)
        return -rp.inner(model.gradient + ahead, trial.point.x - point.x) / 2

    def _corrected(
        self, state: Augmented, trial: Augmented, gain: float, model: rp.LocalModel, step: rp.Array, moved: rp.Array
    ) -> tuple[Augmented, float]:
        """Second-order corrections: take back what the bend of `c` and of the manifold added to the stiff rows."""
        for _ in range(_MOST_RETURNS if np.isfinite(gain) else 0):
            surplus = trial.here.value - state.here.value - moved
            if not rp.inner(force := state.stiffness(surplus), surplus) > _POOR * abs(gain):
                break
            step = step - model.precondition(state.here.pull(force))[1]
            better = state.at(model.move(step))
            if not (more := self._gain(state, better, model)) > gain:
                break
            trial, gain = better, more
        return trial, gain

    def _return_to_valley(
        self, state: Augmented, trial: Augmented, gain: float, model: rp.LocalModel
    ) -> tuple[Augmented, float]:
        """A straight step leaves a narrow curved valley. Loose steps see only the stiff directions, which lead back."""
        for _ in range(_MOST_RETURNS if np.isfinite(gain) and gain < -10 * model.residual**2 and trial.usable else 0):
            local = trial.model(model.units)
            direction = local.newton(_LOOSEST, self.max_cg, 3 * local.residual).direction
            slope, curvature = rp.inner(local.gradient, direction), rp.inner(local.smooth_hessian(direction), direction)
            length = self.run.envelope_search(trial.argument, local.change(direction), trial.steps, slope, curvature)
            trial = trial.at(local.move(length * direction))
            previous, gain = gain, self._gain(state, trial, model)
            if not (_RETURNING * previous < gain < 0 and trial.usable):
                break
        return trial, gain
