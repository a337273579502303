"""The residuals of the optimality conditions at a point x and its multipliers y. `scales.py` defines the letters.

First y becomes a true subgradient, u = y + (c(x) - z) / T, at the place z = prox_Tg(c(x) + T y). The stationarity is
the largest of four errors, and at most one:

infeasibility  The largest violation of a constraint, in its unit: 1, or if less the norm of its row of J diag(m),
               where m_i = min(|x_i|, 1).
backward       The root mean square, over s, of the larger of |P (grad f + J'u)| and the column norms of diag(u - y) J.
gap            10 (g(c) - g(z) - u'(c - z)) / E(1).
forward        max(|d| / |x|, sqrt(2 gain / E(t))). d is the Lagrangian's Newton step, with the active kinks and
               constraints as equalities, and t the least curvature that it meets, relative to D. Near the origin,
               |x|^2 is increased by E(1) / max D.

This searches for nothing. Its scales know no multiplier, so a bad one can only make the stationarity larger.
"""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner, norm, smallest
from .._evaluation.evaluator import finite_part
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from ..geometry._base import along_boundary
from ..penalties import _feasibility
from ..toolkit._model import LocalModel, NewtonStep
from ..toolkit._rounding import ROUNDING
from .certificate import WELL_BEYOND
from .scales import Scales

#: A gap changes the objective to first order, where the other errors do so to second. So it counts this many times.
_GAP_WEIGHT = 10
#: In the Newton step, active constraints and kinks get this many times the diagonal's curvature. With much less, a
#: long chain of constraints gives way, and the step sees curvature that they forbid.
_ACTIVE_WEIGHT = 1e8
_MOST_PRODUCTS = 1000


class Residuals:
    """Each error is computed when it is first needed."""

    def __init__(self, scales: Scales, offered: Array) -> None:
        self.scales, self.run, self.point, self._offered = scales, scales.run, scales.point, offered
        self._here = scales.jacobian.here
        self._newton: NewtonStep | None = None
        self._limit = 1.0
        #: A true subgradient of the outer penalty, and the place near `c(x)` where it is one.
        self.anchor, self.dual, _ = scales.outer.envelope(self._here.value + scales.steps * offered, scales.steps)

    @cached_property
    def infeasibility(self) -> float:
        outer = self.scales.outer
        return _feasibility.infeasibility(outer, self._here, self.point.x) if outer.constrains else 0.0

    @cached_property
    def _beyond_rounding(self) -> Array:
        """The entries in which `c(x)` differs from the anchor by more than its own rounding."""
        terms = np.abs(self._here.value) + np.sqrt(self.scales.jacobian.row_squares(self.point.x))
        return np.abs(self._here.value - self.anchor) > _feasibility.ROUNDING * terms

    @cached_property
    def model(self) -> LocalModel:
        return self.model_at(self.point)

    def model_at(self, point: Point) -> LocalModel:
        """The Lagrangian, with active constraints and kinks as equalities. `point` supplies the Hessian."""
        run, scales = self.run, self.scales
        if scales.well_scaled and run.penalty.provides("curvature"):  # the same on the support, in fewer passes
            hessian: Any = partial(run.penalty.curvature, self.anchor)
            hessian = None if hessian(self.anchor) is None else hessian
            return LocalModel(run, point, self._here, self.dual, scales.scaling, hessian, self.anchor != 0)
        steps = scales.steps / _ACTIVE_WEIGHT
        hessian = scales.outer.envelope(self.anchor + steps * self.dual, steps).hessian
        return LocalModel(run, point, self._here, self.dual, scales.scaling, hessian)

    @cached_property
    def _residual(self) -> Array:
        """For each entry, the Lagrangian's gradient, or the change that made the offered multiplier a subgradient."""
        scales, x, change = self.scales, self.point.x, self.dual - self._offered
        if scales.well_scaled:
            gradient = self.run.geometry.project(x, self.point.gradient + self.dual)
            return np.maximum(np.abs(gradient, out=gradient), np.abs(change, out=change), out=change)
        gradient = LocalModel(self.run, self.point, self._here, self.dual, scales.scaling).gradient
        change = np.sqrt(scales.jacobian.column_squares(change * self._beyond_rounding))
        return np.maximum(np.abs(gradient), change)

    @cached_property
    def _rounding_floor(self) -> float:
        """The residual over the terms that it is the sum of. With this, a `tol` below rounding is never met."""
        scales = self.scales
        if scales.well_scaled:
            return norm(self._residual) / (float(scales.terms) * self.point.x.size**0.5 or 1e-300)
        root = np.sqrt(scales.scaling)
        return norm(self._residual / root) / (norm(scales.terms / root) or 1e-300)

    @property
    def at_rounding(self) -> bool:
        rounding = 4 * ROUNDING * self.point.smooth.precision
        each = self.scales.well_scaled or bool(np.all(self._residual <= rounding * self.scales.terms))
        return each and max(self._rounding_floor, self.gap, self._boundary_error) <= rounding and not self.infeasibility

    @cached_property
    def backward(self) -> float:
        """The root mean square of the residual over its reference."""
        scales, point, residual = self.scales, self.point, self._residual
        count = max(int(np.count_nonzero(self.anchor)), 1) if scales.jacobian.inside.identity else point.x.size
        reference: Steps = scales.reference(count)
        if scales.well_scaled:
            return (norm(residual / reference) + point.gradient_error / smallest(reference)) / count**0.5
        beyond = np.maximum(residual - ROUNDING * point.smooth.precision * scales.terms, 0.0)
        mean = norm(np.minimum(beyond, 1e100 * reference) / reference) / count**0.5
        return max(mean, self._rounding_floor, self._boundary_error)

    @cached_property
    def _boundary_error(self) -> float:
        """At a curved boundary the scaling is large in every entry, and would hide a slope along it."""
        if self.scales.well_scaled or not self.run.geometry.is_open:
            return 0.0
        gradient = self.point.gradient + self._here.pull(self.dual)
        euclidean = along_boundary(self.run.geometry, self.point.x, gradient, self.scales.gradient_terms)
        return max(euclidean, self._in_own_metric(gradient))

    def _in_own_metric(self, gradient: Array) -> float:
        """The gradient over its terms, in an open set's own metric.

        Where the objective grows steep towards the boundary, as a distance does, its Euclidean terms are so large
        that any slope passes for their rounding.
        """
        run, point = self.run, self.point
        chart = run.geometry.chart(point.x)
        probe = chart.vector(unrelated_normals(point.x.shape))
        slopes = np.abs(self.dual) + self.scales.outer.force(self._here.value)
        parts = run.hessian(point, probe), self._here.pull(slopes * unrelated_normals(slopes.shape))
        terms = sum(norm(chart.gradient(part)) for part in parts) + abs(point.cost) + abs(finite_part(run, point))
        return norm(chart.gradient(gradient)) / (terms or math.inf)

    @cached_property
    def gap(self) -> float:
        """Complementarity: by how much `dual` fails to be a subgradient at `c(x)` itself."""
        if self.scales.well_scaled:
            return 0.0
        outer, value = self.scales.outer, self._here.value
        allowed = _feasibility.nearest_allowed(outer, np.where(self._beyond_rounding, value, self.anchor))
        rise = outer.value(allowed) - (least := outer.value(self.anchor)) - inner(self.dual, allowed - self.anchor)
        rise += inner(np.abs(self.dual) * self._beyond_rounding, np.abs(value - allowed))
        return _GAP_WEIGHT * max(rise - ROUNDING * EPSILON * abs(least), 0.0) / (self.scales.objective or 1e-300)

    @cached_property
    def _size(self) -> float:
        return (
            math.sqrt(inner(self.point.x, self.point.x) + self.scales.objective / np.max(self.scales.scaling)) or 1e-300
        )

    def newton(self, above: float = math.inf) -> NewtonStep:
        """It is cut short where that already shows a forward error well beyond `above`."""
        limit = min(WELL_BEYOND * above, 1.0)

        def enough(step: Array, fall: float) -> bool:
            return 2 * fall > limit**2 * self.scales.objective or norm(step) > limit * self._size

        if not self._newton or (self._newton.cut and limit > self._limit):
            self._newton, self._limit = self.model.newton(0.0, _MOST_PRODUCTS, enough=enough), limit
        return self._newton

    def _forward(self, above: float) -> float:
        """The distance to the minimum by Newton's step: in the objective, or in the point."""
        if self.scales.penalty_dominates or (step := self.newton(above)).fall == 0:
            return 0.0
        return max(self.model.relative(2 * step.fall, step.weakest), norm(step.direction) / self._size)

    def value(self, above: float = math.inf) -> float:
        """The stationarity. Once it is known to exceed `above`, a lower bound may be returned."""
        errors = self.infeasibility, self.gap, self.backward
        if math.isnan(sum(errors)):
            return math.inf
        worst = float(min(max(errors), 1.0))
        return worst if worst > above or worst >= 1 else max(worst, min(self._forward(above), 1.0))
