"""Semismooth Newton steps on the augmented Lagrangian, within a trust region and with a line search.

    direction = the damped Newton step within the radius, kept within the bounds
    length    = the best by the cost's quadratic model and the exact envelope; shortened until the value falls enough
    radius    = smaller if the step was shortened or gained little, and larger if it gained what it promised

A trial that gains little is first corrected: for the curvature of `c`, and for that of a valley of the cost.
"""

import math
from typing import NamedTuple

import numpy as np

import riemprox as rp

from .augmented import Augmented, Hessian
from .bounds import free_entries, kept_within
from .kinks import Kinks

#: A difference is more than rounding if it is this many times the noise.
CLEARLY = 10
#: The largest forcing term of the Newton system. It shrinks with the residual, for a superlinear rate.
_LARGEST_FORCING = 0.1
#: Levenberg's damping, as a share of the residual over the radius. It makes a linear program's system regular.
_DAMPING = 0.1
#: The radius shrinks after a step that gains less than this share of its promise,
_POOR = 0.03
#: and grows after one that gains more than this share,
_GOOD = 0.5
#: by this factor. A length that fails shrinks by it too.
_FACTOR = 4.0
#: Beyond this share of its length, a Newton step has gained three quarters of its promise.
_MOST_OF_A_STEP = 0.5
#: A model that fails down to this share of a gradient step is wrong at every scale, as it is with a wrong gradient.
_SHORTEST = 1e-6
#: Nor can a step gain that is this many times shorter than the model's noise.
_BELOW_NOISE = 100
#: The rounding of a long sum, in units of its precision.
_ROUNDING = 30
#: A trial gets up to this many corrections of each kind.
_MOST_CORRECTIONS = 6
#: A rise shows a valley if it is this many times what the first gradient could explain.
_VALLEY_RISE = 10
#: A step back to the valley is at most so many gradient steps long, which allows no long move along it.
_VALLEY_RADIUS = 3
#: Such steps go on while each leaves no more than this share of the rise.
_CORRECTED = 0.5


class Progress(NamedTuple):
    state: Augmented
    #: The fall that the whole Newton step promised,
    promised: float
    #: and the least curvature that it met.
    weakest: float
    model: rp.LocalModel
    #: Whether the step came near the model's minimum. If not, its promise says little of what is left to gain.
    is_whole: bool
    #: Whether the radius held it back.
    is_cut: bool


class TrustRegion:
    def __init__(self, run: rp.Run, max_cg: int, longest: float) -> None:
        """`longest` bounds a step on a bounded manifold, as a share of `|x|`."""
        self._run = run
        self._max_cg = max_cg
        self._longest = longest
        self.forget()

    def forget(self) -> None:
        """The next step is from somewhere else."""
        # The radius is kept as a share of the point's size, so that it outlasts a change of the scaling.
        self._share = 1.0
        #: The share of the multiplier's error that damps a step.
        self._damping_share = 1.0
        self._kinks = Kinks()

    def step(self, state: Augmented, scaling: rp.Steps, multiplier_error: float) -> Progress:
        """One step. If no length lowers the value, the state stays as it is."""
        run = self._run
        run.counts["inner_iterations"] += 1
        hessian = self._kinks.hessian(state)
        free = free_entries(state, scaling)
        model = state.model(scaling, hessian, free)
        size = max(model.size, model.residual) or 1.0
        # A violated constraint's multiplier can make the gradient step far too long, so there it is no measure.
        least_radius = 0.0 if run.penalty.constrains else _SHORTEST * model.residual
        radius = max(self._share * size, least_radius)
        forcing = min(_LARGEST_FORCING, math.sqrt(model.residual / size))
        damping = _DAMPING * min(model.residual / radius, 1.0)
        if run.geometry.bounded:
            # The multiplier's error changes the Hessian by about its own size. Where the problem has a symmetry, such
            # as a rotation of all points, undamped steps would follow that false curvature a long way.
            damping += self._damping_share * min(multiplier_error / size, 1.0)

        def solve(model: rp.LocalModel, start: rp.Array | None = None) -> rp.NewtonStep:
            return model.newton(forcing, self._max_cg, radius, damping, start)

        unblocked, promised, weakest, cut = solve(model)
        direction, reduced = kept_within(state, hessian, model, free, unblocked, solve)
        rate = -rp.inner(model.gradient, direction)
        moved = model.change(direction)
        self._kinks.follow(state, hessian, moved)
        if not rate > 0:
            return Progress(state, 0.0, weakest, model, is_whole=False, is_cut=cut)
        first = _best_length(state, model, direction, moved)
        extent = model.length(direction)
        if run.geometry.bounded:
            first = min(first, self._longest * run.geometry.norm(state.point.x) / run.geometry.norm(direction))

        def attempt(length: float) -> tuple[tuple[Augmented, float], float]:
            trial = state.at(reduced.move(length * direction))
            gain = _gain(state, trial, model)
            if gain < _GOOD * length * rate / 2 and not run.split.inner.identity:
                trial, gain = _second_order_correction(state, hessian, trial, gain, reduced, length * direction)
            if length == first and not run.penalty.constrains:
                trial, gain = self._back_to_valley(state, trial, gain, model)
            if not (gain > 0 and trial.usable):
                gain = -math.inf
            return (trial, gain), gain

        shortest = max(model.noise / _BELOW_NOISE, least_radius) / extent
        found = rp.backtrack(attempt, rate, first, shrink=1 / _FACTOR, shortest=shortest)
        if not found:
            return Progress(state, promised, weakest, model, is_whole=False, is_cut=cut)
        (trial, gain), length = found
        if length < first:
            self._share = 2 * length * extent / size
        elif cut and gain < _POOR * promised:
            self._share /= _FACTOR
        elif gain > _GOOD * promised and length == 1 and _FACTOR * extent > radius:
            self._share = min(_FACTOR * self._share, _FACTOR)
        is_whole = not cut and length > _MOST_OF_A_STEP and np.array_equal(direction, unblocked)
        # As in Marquardt's method: a step gains more than its promise where the damping, and not the problem, holds it.
        if is_whole and gain > promised:
            self._damping_share /= _FACTOR
        elif gain < _GOOD * promised:
            self._damping_share = min(_FACTOR * self._damping_share, 1.0)
        return Progress(trial, promised, weakest, model, is_whole, cut)

    def _back_to_valley(
        self, state: Augmented, trial: Augmented, gain: float, model: rp.LocalModel
    ) -> tuple[Augmented, float]:
        """A straight step leaves a narrow curved valley, and the value rises. Inexact Newton steps from there see only
        the directions of high curvature, which lead back into the valley and keep the progress along it.
        """
        if not (_VALLEY_RISE * model.residual**2 < -gain < math.inf and trial.usable):
            return trial, gain
        for _ in range(_MOST_CORRECTIONS):
            rise = -gain
            local = trial.model(model.units, trial.envelope.hessian)
            direction = local.newton(_LARGEST_FORCING, self._max_cg, _VALLEY_RADIUS * local.residual).direction
            length = _best_length(trial, local, direction, local.change(direction))
            trial = trial.at(local.move(length * direction))
            gain = _gain(state, trial, model)
            if not (0 < -gain < _CORRECTED * rise and trial.usable):
                break
        return trial, gain


def _second_order_correction(
    state: Augmented, hessian: Hessian, trial: Augmented, gain: float, model: rp.LocalModel, step: rp.Array
) -> tuple[Augmented, float]:
    """As in SQP: takes back what the curvature of `c` and of the manifold added to the active rows along `step`."""
    linear = state.here.value + model.change(step)
    if not math.isfinite(gain):
        return trial, gain
    for _ in range(_MOST_CORRECTIONS):
        surplus = trial.here.value - linear
        weighted = hessian(surplus) if callable(hessian) else hessian * surplus
        if not rp.inner(weighted, surplus) > _POOR * abs(gain):
            break
        step = step - model.precondition(state.here.pull(weighted))[1]
        better = state.at(model.move(step))
        more = _gain(state, better, model)
        if not more > gain:
            break
        trial = better
        gain = more
    return trial, gain


def _best_length(state: Augmented, model: rp.LocalModel, direction: rp.Array, moved: rp.Array) -> float:
    """By the cost's quadratic model and the penalty's exact envelope, which has the kinks. `c` changes by `moved`."""
    slope = rp.inner(model.gradient, direction)
    curvature = rp.inner(model.smooth_hessian(direction), direction)
    return state.run.envelope_search(state.argument, moved, state.steps, slope, curvature)


def _gain(state: Augmented, trial: Augmented, model: rp.LocalModel) -> float:
    """The fall in value. Where that is all rounding, the trapezoidal rule gives it from the gradients at both ends."""
    gain = state.value - trial.value
    point = state.point
    noise = point.noise + model.noise * model.size + _ROUNDING * point.smooth.precision * abs(state.value)
    if not abs(gain) < CLEARLY * noise or not trial.usable:
        return gain
    ahead = trial.gradient - state.run.geometry.normal(trial.point.x, model.multiplier)
    return -rp.inner(model.gradient + ahead, trial.point.x - point.x) / 2
