"""The last move of a run: on to the zeros, bounds and constraints that an iterate has only come near."""

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, norm
from ..penalties._feasibility import blurred
from ..penalties._separable import parts
from .metric import Metric
from .point import Evaluator, Point
from .step import Step
from .units import penalty_steps

#: An entry within this many times the step's error of zero is dust, if it is tiny as well.
_DUST, _LARGEST_DUST = 4, 1e-7
#: Errors of several entries add up in a tie, so it is recognized within this many times the largest.
_TIED = 30
#: How much stiffer than the units the constraints are. Each step leaves about its reciprocal of their error.
_STIFFNESS = 1e8
#: Gauss-Newton steps go on while each leaves less than this share. Even at a double root it leaves a quarter.
_CONTRACTION, _MOST_STEPS, _MOST_PRODUCTS = 0.5, 60, 300


def after_step(run: Evaluator, point: Point, step: Step, *, sweep: bool) -> Array | None:
    """A proximal step, brought back to the manifold without filling its zeros. None if it cannot be."""
    x, target, geometry = point.x, step.target, run.geometry
    if sweep and step.multiplier.size > 1:
        # Orthogonality can force an entry to zero, which the step only finds to within its own error.
        target = np.where(np.abs(target) < min(_DUST * (norm(step.gap) + step.norm**2), _LARGEST_DUST), 0.0, target)
    if run.penalty.provides("curvature") and np.array_equal(x == 0, target == 0) and point.objective < np.inf:
        return x
    restored = geometry.restore(target, x)
    if restored is not None and run.bounds and not run.bounds.hold(restored):
        return run.bounds.nearest(restored, x)
    return x if restored is not None and not geometry.contains(restored) else restored  # zeros on an open boundary


def pinned(run: Evaluator, x: Array, units: Steps, dual: Array) -> Array | None:
    """For `g(c(x))`: entries that a term holds at zero get exactly that, and the constraints are restored."""
    (outer, inside), jacobian = run.split, run.jacobian(x)
    value, steps, copies = jacobian.here.value, penalty_steps(run, jacobian, units), inside.copies(x)
    anchor = outer.prox(value + steps * dual, steps)
    # An entry can also be zero because another term ties it to one that is, to within the iterate's error.
    error = np.max(np.abs(value - anchor) / np.sqrt(steps)) * np.sqrt(steps)
    kinked = (outer.prox(-error, steps) == 0) & (outer.force(value) > 0 if not outer.constrains else True)
    zero = (copies >= 0) & kinked & (np.abs(anchor) <= _TIED * error)
    z, free = np.array(x, order="C"), np.ones(x.shape, dtype=bool)
    z.flat[copies[zero]], free.flat[copies[zero]] = 0.0, False
    if not run.geometry.contains(z):
        z, free[...] = x, True
    return restored(run, x if np.array_equal(z, x) else z, x, units, dual, free)


def restored(
    run: Evaluator,
    z: Array,
    near: Array,
    units: Steps | None = None,
    dual: Array | None = None,
    free: Array | None = None,
) -> Array | None:
    """Gauss-Newton steps from `z` on to the manifold and the constraints; also on to those that `dual` presses on.

    It never calls the cost. None if the manifold cannot be reached; the caller judges the rest.
    """
    (outer, inside), geometry = run.split, run.geometry
    units, copies = (blurred(z) + (not z.any())) ** -2.0 if units is None else units, inside.copies(z)
    free = np.ones(z.shape, dtype=bool) if free is None else free
    limited, single = np.zeros((2, *copies.shape), dtype=bool)
    for term, span, _ in parts(outer, copies.shape):
        limited.flat[span], single.flat[span] = term.constrains, term.constrains and term.entrywise
    dual, best, least = np.where(single, 0.0 if dual is None else dual, 0.0), None, np.inf
    for _ in range(_MOST_STEPS):
        x = z if z is near else geometry.nearest(z, near) if free.all() else geometry.restore(z, near, free)
        if x is None or not geometry.contains(x):
            return best
        jacobian = run.jacobian(near := x)
        if not limited.any() or not np.isfinite(value := jacobian.here.value).all():
            return best if limited.any() else x
        softness = jacobian.row_squares(free / np.sqrt(units))
        steps = outer.admissible(np.where(softness > 0, softness, jacobian.row_squares(units**-0.5) + 1e-150), value.shape)
        target, pressing, bend = outer.envelope(value + steps * dual, steps)
        held = limited & (np.abs(bend(np.ones_like(value)) if callable(bend) else bend) * steps > 0.5) & single
        bounded = held & (copies >= 0)
        if (bounded & ((value != target) | free.flat[np.maximum(copies, 0)])).any():
            z, free = np.array(x, order="C"), free.copy()
            if (free.flat[copies[bounded]] | (value == target)[bounded]).all():
                z.flat[copies[bounded]], free.flat[copies[bounded]], least = target[bounded], False, np.inf
                dual = np.where(held, pressing, 0.0)
                z = x if np.array_equal(z, x) else z
                continue
        gap = (target - value) * ((held & (copies < 0)) | (limited & ~single))
        rounding = 2 * EPSILON * (np.abs(value) + np.sqrt(jacobian.row_squares(x)))
        error = np.max(np.abs(gap) / (rounding + np.sqrt(jacobian.row_squares(blurred(x))) + 1e-300))
        if not error < _CONTRACTION * least and best is not None:
            return best
        best, least, dual = x, error, np.where(held, pressing, 0.0)
        if (np.abs(gap) <= rounding).all() or run.late():
            return best
        weights = _STIFFNESS * (held & (copies < 0) & (softness > 0)) / steps

        def stiffness(moved: Array, weights: Array = weights, bend=bend) -> Array:
            return weights * moved + _STIFFNESS * (limited & ~single) * (bend(moved) if callable(bend) else bend * moved)

        metric = Metric(run, jacobian, units, stiffness if (limited & ~single).any() else weights, free)
        z = x + metric.solve(jacobian.pull(metric.stiffness(gap)), 1 / _STIFFNESS, _MOST_PRODUCTS)
    return best
