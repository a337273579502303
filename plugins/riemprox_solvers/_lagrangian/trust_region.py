"""Semismooth Newton steps on the augmented Lagrangian, within a trust region and with a line search."""

import math
from typing import NamedTuple

import riemprox as rp

from .augmented import Augmented
from .bounds import free_entries, kept_within
from .kinks import Kinks

#: The largest forcing term of the Newton system. It shrinks with the residual, for a superlinear rate.
_LARGEST_FORCING = 0.1
#: Levenberg's damping, as a share of the residual over the radius. It makes a linear program's system regular.
_DAMPING = 0.1
#: The share of the promised fall below which the radius shrinks, and above which it grows; and the factor of either.
_POOR, _GOOD, _FACTOR = 0.03, 0.5, 4.0
#: A model that fails down to this share of a gradient step is wrong at every scale, as it is with a wrong gradient.
_SHORTEST = 1e-6
#: A step that fails gets this many corrections, while each leaves no more than this share of the rise.
_MOST_CORRECTIONS, _CORRECTED = 6, 0.5


class Progress(NamedTuple):
    state: Augmented
    #: The fall that the whole Newton step promised, and the least curvature that it met.
    promised: float
    weakest: float
    model: rp.LocalModel


class TrustRegion:
    def __init__(self, run: rp.Run, max_cg: int, longest: float) -> None:
        """`longest` bounds a step on a bounded manifold, as a share of `|x|`."""
        self.run, self._max_cg, self._longest = run, max_cg, longest
        self.forget()

    def forget(self) -> None:
        """The next step is from somewhere else."""
        # The radius is kept as a share of the point's size, so that it outlasts a change of the scaling.
        self._share, self._kinks = 1.0, Kinks()

    def step(self, state: Augmented, scaling: rp.Steps, multiplier_error: float) -> Progress:
        """One step. If no length lowers the value, the state stays as it is."""
        run = self.run
        run.counts["inner_iterations"] += 1
        self._kinks.add_curvature(state)
        model = state.model(scaling, free := free_entries(state, scaling))
        size = max(model.size, model.residual) or 1.0
        # A violated constraint's multiplier can make the gradient step far too long, so there it is no measure.
        least = 0.0 if run.penalty.constrains else _SHORTEST * model.residual
        radius = max(self._share * size, least)
        forcing = min(_LARGEST_FORCING, math.sqrt(model.residual / size))
        damping = _DAMPING * min(model.residual / radius, 1.0)
        if run.geometry.bounded:
            # The multiplier's error changes the Hessian by about its own size. Where the problem has a symmetry, such
            # as a rotation of all points, undamped steps would follow that false curvature a long way.
            damping += min(multiplier_error / size, 1.0)

        def solve(model: rp.LocalModel, start: rp.Array | None = None) -> rp.NewtonStep:
            return model.newton(forcing, self._max_cg, radius, damping, start)

        direction, promised, weakest, cut = solve(model)
        direction, reduced = kept_within(state, model, free, direction, solve)
        rate, moved = -rp.inner(model.gradient, direction), model.change(direction)
        self._kinks.follow(state, moved)
        if not rate > 0:
            return Progress(state, 0.0, weakest, model)
        first, extent = _best_length(state, model, direction, moved), model.length(direction)
        if run.geometry.bounded:
            first = min(first, self._longest * run.geometry.norm(state.point.x) / run.geometry.norm(direction))

        def attempt(length: float) -> tuple[tuple[Augmented, float], float]:
            trial = state.at(reduced.move(length * direction))
            gain = _gain(state, trial, model)
            if gain < _GOOD * length * rate / 2 and not run.split.inner.identity:
                trial, gain = _second_order_correction(state, trial, gain, reduced, length * direction)
            if length == first and not run.penalty.constrains:
                trial, gain = self._back_to_valley(state, trial, gain, model)
            return (trial, gain), gain if gain > 0 and trial.usable else -math.inf

        shortest = max(model.noise / 100, least) / extent
        if not (found := rp.backtrack(attempt, rate, first, shrink=1 / _FACTOR, shortest=shortest)):
            return Progress(state, promised, weakest, model)
        (trial, gain), length = found
        if length < first:
            self._share = 2 * length * extent / size
        elif cut and gain < _POOR * promised:
            self._share /= _FACTOR
        elif gain > _GOOD * promised and length == 1 and _FACTOR * extent > radius:
            self._share = min(_FACTOR * self._share, _FACTOR)
        return Progress(trial, promised, weakest, model)

    def _back_to_valley(
        self, state: Augmented, trial: Augmented, gain: float, model: rp.LocalModel
    ) -> tuple[Augmented, float]:
        """A straight step leaves a narrow curved valley, and the value rises. Inexact Newton steps from there see only
        the directions of high curvature, which lead back into the valley and keep the progress along it.
        """
        # A rise that the first gradient could explain is no sign of a valley.
        has_risen = 10 * model.residual**2 < -gain < math.inf and trial.usable
        for _ in range(_MOST_CORRECTIONS if has_risen else 0):
            local = trial.model(model.units)
            # The radius allows a few gradient steps, and so no long move along the valley.
            direction = local.newton(_LARGEST_FORCING, self._max_cg, 3 * local.residual).direction
            trial = trial.at(local.move(_best_length(trial, local, direction, local.change(direction)) * direction))
            previous, gain = gain, _gain(state, trial, model)
            if not (0 < -gain < _CORRECTED * -previous and trial.usable):
                break
        return trial, gain


def _second_order_correction(
    state: Augmented, trial: Augmented, gain: float, model: rp.LocalModel, step: rp.Array
) -> tuple[Augmented, float]:
    """As in SQP: takes back what the curvature of `c` and of the manifold added to the active rows along `step`."""
    linear = state.here.value + model.change(step)
    for _ in range(_MOST_CORRECTIONS if math.isfinite(gain) else 0):
        surplus = trial.here.value - linear
        weighted = state.hessian(surplus) if callable(state.hessian) else state.hessian * surplus
        if not rp.inner(weighted, surplus) > _POOR * abs(gain):
            break
        step = step - model.precondition(state.here.pull(weighted))[1]
        better = state.at(model.move(step))
        if not (more := _gain(state, better, model)) > gain:
            break
        trial, gain = better, more
    return trial, gain


def _best_length(state: Augmented, model: rp.LocalModel, direction: rp.Array, moved: rp.Array) -> float:
    """By the cost's quadratic model and the penalty's exact envelope, which has the kinks. `c` changes by `moved`."""
    slope, curvature = rp.inner(model.gradient, direction), rp.inner(model.smooth_hessian(direction), direction)
    return state.run.envelope_search(state.argument, moved, state.steps, slope, curvature)


def _gain(state: Augmented, trial: Augmented, model: rp.LocalModel) -> float:
    """The fall in value. Where that is all rounding, the trapezoidal rule gives it from the gradients at both ends."""
    gain, point = state.value - trial.value, state.point
    noise = point.noise + model.noise * model.size + 30 * point.smooth.precision * abs(state.value)
    if not abs(gain) < 10 * noise or not trial.usable:
        return gain
    ahead = trial.gradient - state.run.geometry.normal(trial.point.x, model.multiplier)
    return -rp.inner(model.gradient + ahead, trial.point.x - point.x) / 2
