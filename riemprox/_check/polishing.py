"""Polishing, the last move of a run: on to the zeros, bounds and constraints that an iterate has only come near."""

from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, norm, times
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from .._evaluation.step import Step
from ..penalties._feasibility import pooled, rounding_sizes
from ..penalties._separable import parts
from ..toolkit._linearized import MOST_STEPS, rounds
from ..toolkit._metric import Metric
from ..toolkit._scaling import penalty_steps

#: An entry counts as zero if it is within this many times the step's error,
_WITHIN_ERROR = 4
#: and below this as well.
_TINY = 1e-7
#: A distance from the manifold that is as good as none.
_CLOSE = 1e-12
#: Errors of several entries add up in a tie, so it is recognized within this many times the largest.
_TIED = 30
#: The weight of the constraints over that of the scaling. Each step leaves about its reciprocal of their error.
_WEIGHT = 1e8
#: Beyond this share of the residual, conjugate gradients only seek the shortest of the steps that meet the constraints.
_ACCURACY = _WEIGHT**-0.5
#: Gauss-Newton steps go on while each leaves less than this share. Even at a double root it leaves a quarter.
_CONTRACTION = 0.5
_MOST_STEPS = 60
_MOST_PRODUCTS = 300


def after_step(run: Evaluator, point: Point, step: Step, *, sweep: bool) -> Array | None:
    """A proximal step, brought back to the manifold without filling its zeros. None if it cannot be."""
    x = point.x
    geometry = run.geometry
    target = _swept(run, step) if sweep and step.multiplier.size > 1 else step.target
    if run.penalty.provides("curvature") and np.array_equal(x == 0, target == 0) and point.objective < np.inf:
        return x
    restored = geometry.restore(target, x)
    if restored is None:
        return None
    if run.bounds and not run.bounds.hold(restored):
        return run.bounds.nearest(restored, x)
    return restored if geometry.contains(restored) else x  # zeros may lie on an open set's boundary


def _swept(run: Evaluator, step: Step) -> Array:
    """The step's target. Orthogonality can force an entry to zero, which the step only finds within its own error."""
    target = step.target
    distance = run.geometry.distance
    negligible = (np.abs(target) < min(_WITHIN_ERROR * (norm(step.gap) + step.norm**2), _TINY)) & (target != 0)
    if not negligible.any():
        return target
    swept = target * ~negligible + 0.0
    # Orthogonality can also call for entries that are as small, and then the point is further off without them.
    return swept if distance(swept) <= _WITHIN_ERROR * distance(target) + _CLOSE else target


def may_move(run: Evaluator, x: Array) -> bool:
    """For `g(c(x))`: whether there are constraints to restore, or entries of `x` that a kink can hold at zero."""
    return run.penalty.constrains or bool((run.split.inner.copies(x) >= 0).any())


def on_active_set(run: Evaluator, x: Array, scaling: Steps, dual: Array) -> Array | None:
    """For `g(c(x))`: entries that are at a kink at zero get exactly that, and the constraints are restored."""
    outer, inside = run.split
    jacobian = jacobian_at(run, x)
    value = jacobian.here.value
    steps = penalty_steps(run, jacobian, scaling)
    copies = inside.copies(x)
    argument = value + steps * dual
    anchor = outer.prox(argument, steps)
    # An entry can also be zero because another term ties it to one that is, to within the iterate's error.
    error = np.max(np.abs(value - anchor) / np.sqrt(steps)) * np.sqrt(steps) + np.zeros_like(value)
    is_small = np.abs(anchor) <= _TIED * error
    # The large entries stay as they are, since a norm has no kink in a small entry beside them.
    below, above = (outer.prox(np.where(is_small, each, argument), steps) for each in (-error, error))
    has_kink_at_zero = (below == 0) | (above == 0)
    # `copies` has the position in x of each row of c that is simply an entry of x, and otherwise -1.
    zero = (copies >= 0) & has_kink_at_zero & is_small
    z = np.array(x, order="C")
    z.flat[copies[zero]] = 0.0
    free = np.ones(x.shape, dtype=bool)
    if run.geometry.contains(z):
        free.flat[copies[zero]] = False
    else:
        z = x
    return restored(run, x if np.array_equal(z, x) else z, x, scaling, dual, free)


def restored(
    run: Evaluator,
    z: Array,
    near: Array,
    scaling: Steps | None = None,
    dual: Array | None = None,
    free: Array | None = None,
) -> Array | None:
    """Gauss-Newton steps from `z` on to the manifold and the constraints. Those with a `dual` are equalities.

    It never calls the cost. None if the manifold cannot be reached; the caller judges the rest.
    """
    geometry = run.geometry
    if scaling is None:
        scaling = (rounding_sizes(z) + (not z.any())) ** -2.0
    active = _ActiveSet(run, z, scaling, dual, free)
    best = None
    least = np.inf
    for _ in range(_MOST_STEPS):
        x: Array | None = z
        if z is not near:  # `near` is the last point on the manifold
            x = geometry.nearest(z, near) if active.free.all() else geometry.restore(z, near, active.free)
        if x is None or not geometry.contains(x) or not np.isfinite(jacobian_at(run, x).here.value).all():
            return best
        near = x
        if not run.penalty.constrains:
            return x
        z = active.update(x)
        if z is not x:
            least = np.inf
            continue
        error, rounded = active.error()
        if not error < _CONTRACTION * least and best is not None:
            return best
        if rounded or run.late():
            return x
        best = x
        least = error
        z = x + active.correction()
    return best


def projected(run: Evaluator, x: Array) -> Array | None:
    """Like `restored`, for a point so far out that its violated constraints cannot all hold as equalities."""
    jacobian = jacobian_at(run, x)
    scaling = np.full_like(x, (norm(x) or 1.0) ** -2)
    steps = penalty_steps(run, jacobian, scaling)
    *_, last = rounds(run, x, np.zeros_like(x), scaling, steps, np.zeros_like(jacobian.here.value), MOST_STEPS)
    return restored(run, x + last.direction, x, scaling, last.dual) if np.isfinite(last.direction).all() else None


class _ActiveSet:
    """The constraints that a restoration treats as equalities: those with a multiplier, and those it has violated."""

    def __init__(self, run: Evaluator, x: Array, scaling: Steps, dual: Array | None, free: Array | None) -> None:
        self._run = run
        self._scaling = scaling
        self._outer, inside = run.split
        self._copies = inside.copies(x)
        self.free = np.ones(x.shape, dtype=bool) if free is None else free.copy()
        #: The rows that are each a constraint of their own, and those that make up one together.
        self._single, self._joint = np.zeros((2, *self._copies.shape), dtype=bool)
        for term, span, _ in parts(self._outer, self._copies.shape):
            self._single.flat[span] = term.constrains and term.entrywise
            self._joint.flat[span] = term.constrains and not term.entrywise
        self._dual = np.where(self._single, 0.0 if dual is None else dual, 0.0)

    def update(self, x: Array) -> Array:
        """Linearizes at `x`, for `error` and `correction`. Returns `x` with newly active bounds met, and fixed."""
        self._jacobian = jacobian = jacobian_at(self._run, x)
        value = jacobian.here.value
        free_steps = jacobian.row_squares(self.free / np.sqrt(self._scaling))
        steps: Any = np.where(free_steps > 0, free_steps, jacobian.row_squares(self._scaling**-0.5) + 1e-150)
        steps = self._outer.admissible(pooled(self._outer, steps), value.shape)
        target, multiplier, self._hessian = self._outer.envelope(value + steps * self._dual, steps)
        # The envelope's Hessian is 1 / steps where the prox projects, and zero elsewhere.
        active = self._single & (times(self._hessian, np.ones_like(value)) * steps > 0.5)
        # Simple bounds on x are met by fixing entries, and general constraints by Gauss-Newton steps.
        self._dual = np.where(active, multiplier, 0.0)
        general = active & (self._copies < 0)
        self._gap = (target - value) * (general | self._joint)
        self._weights = general * (free_steps > 0) / steps
        new = active & ~general & self.free.flat[self._copies]
        if not new.any():
            return x
        z = np.array(x, order="C")
        z.flat[self._copies[new]] = target[new]
        self.free.flat[self._copies[new]] = False
        return self.update(x) if np.array_equal(z, x) else z

    def error(self) -> tuple[float, bool]:
        """The largest gap relative to the terms of its row, and whether all are rounding."""
        jacobian = self._jacobian
        gap = np.abs(self._gap)
        rounding = 2 * EPSILON * (np.abs(jacobian.here.value) + np.sqrt(jacobian.row_squares(jacobian.x)))
        terms = rounding + np.sqrt(jacobian.row_squares(rounding_sizes(jacobian.x))) + 1e-150
        return float(np.max(gap / pooled(self._outer, terms))), bool((gap <= pooled(self._outer, rounding)).all())

    def correction(self) -> Array:
        def hessian(moved: Array) -> Array:
            return _WEIGHT * (self._weights * moved + self._joint * times(self._hessian, moved))

        weights = hessian if self._joint.any() else _WEIGHT * self._weights
        metric = Metric(self._run, self._jacobian, self._scaling, weights, self.free)
        return metric.solve(self._jacobian.pull(metric.weighted(self._gap)), _ACCURACY, _MOST_PRODUCTS)
