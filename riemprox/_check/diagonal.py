"""The residuals of any problem, in mixed units, with `g(c(x))` or with constraints. `residuals.py` has the letters.

The scales:

D     The diagonal that equilibrates the Hessian. Where the cost is flat, it follows from the slope over the point's
      size, and from the other entries in a row of J.
T     The diagonal of J D^-1 J'.
S^2   x'Dx. On a bounded manifold, each entry's size counts as larger by the typical one. On any other manifold, the
      largest term is left out, since that may be an intercept.
E(t)  The objective's size: min(t S^2, |f| + |g|), plus 1e-14 of the larger. A constant in the cost inflates only the
      second, and an offset only the first.
s     What a residual is compared with: |p| + sqrt(D (E(1) + p'D^-1 p) / n) for p = P grad f, or a where that is
      positive and smaller. With a prox, n counts the nonzeros. On an open set, a is not used.
      Where the penalty dominates (a bounded manifold, and a above rounding in every entry), s is a even if larger.

The errors, beside the infeasibility:

backward  The root mean square, over s, of the larger of |P (grad f + J'u)| and the column norms of diag(u - y) J.
gap       10 (g(c) - g(z) - u'(c - z)) / E(1).
forward   max(|d| / |x|, sqrt(2 gain / E(t))). d is the Lagrangian's Newton step, with the active kinks and constraints
          as equalities, and t the least curvature that it meets, relative to D. Near the origin, |x|^2 is increased by
          E(1) / max D. It is zero where the penalty dominates. `convex.py` or `active_set.py` may have a bound to
          take its place.
"""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner, norm
from .._evaluation.evaluator import Evaluator, finite_part
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from ..penalties import _feasibility
from ..toolkit._lipschitz import NEGLIGIBLE
from ..toolkit._model import LocalModel, NewtonStep
from ..toolkit._rounding import ROUNDING, GradientRounding, entry_sizes
from ..toolkit._scaling import diagonal_scaling, objective_scale, penalty_steps, unpenalized_gain
from .active_set import Decision, decision
from .certificate import WELL_BEYOND
from .convex import ConvexBound
from .residuals import Residuals, Scales
from .walk import MARGIN

#: A gap changes the objective to first order, where the other errors do so to second. So it counts this many times.
_GAP_WEIGHT = 10
_MOST_PRODUCTS = 1000
#: A convex problem's bound may be this many times the other errors, before a Newton step is worth its work.
_LOOSE_BOUND = 1e3


class DiagonalScales(Scales):
    is_uniform = False

    def __init__(self, run: Evaluator, point: Point, known: tuple[Steps, Steps] | None = None) -> None:
        """`known` are D and T, from all but the same point."""
        super().__init__(run, point)
        self.outer = run.split.outer
        self.convex = ConvexBound(run, point)
        if known:
            self.scaling, self.steps = known
            return
        self.scaling = diagonal_scaling(run, point, self.outer.subgradient(self.jacobian.here.value))
        self.steps = penalty_steps(run, self.jacobian, self.scaling)

    def residuals(self, offered: Array) -> Residuals:
        return _DiagonalResiduals(self, offered)

    @cached_property
    def objective(self) -> float:
        """E(1)."""
        return objective_scale(self.run, self.point, self.jacobian.here, self.scaling)

    @cached_property
    def gradient_terms(self) -> Array:
        return GradientRounding(self.run, self.point, self.row_slope).terms

    @cached_property
    def terms(self) -> Array:
        """What each entry's residual is rounded relative to: the gradient's terms, and those of a proximal step."""
        return self.gradient_terms + self.scaling * entry_sizes(self.run, self.point.x)

    @property
    def penalty_dominates(self) -> bool:  # type: ignore[override]
        # g(c(x)) has no slope along the null space of c, which is only harmless on a bounded manifold.
        enclosed = self.run.geometry.bounded and not self.outer.constrains
        return bool(enclosed and np.all(self.penalty_slope > NEGLIGIBLE * self.terms))

    def reference(self, count: int) -> Steps:
        """s, when `count` entries have a residual."""
        geometry = self.run.geometry
        gain = self.objective + unpenalized_gain(self.run, self.point, self.scaling)
        tangent = geometry.project(self.point.x, self.point.gradient)
        typical = np.abs(tangent) + np.sqrt(self.scaling * gain / count) + 1e-300
        if geometry.is_open:  # its boundary can balance the penalty's slope, where no multiplier shows that
            return typical
        slope = self.penalty_slope if self.penalty_dominates else np.minimum(self.penalty_slope, typical)
        return np.where(self.penalty_slope > 0, slope, typical)


class _DiagonalResiduals(Residuals):
    scales: DiagonalScales
    #: The Newton step, and the forward error at which it was to be cut short.
    _step: NewtonStep | None = None
    _limit = 1.0
    #: What made that step needless.
    _decision: Decision | None = None

    @cached_property
    def _beyond_rounding(self) -> Array:
        """The entries in which `c(x)` differs from the anchor by more than its own rounding."""
        terms = np.abs(self._here.value) + np.sqrt(self.scales.jacobian.row_squares(self.point.x))
        return np.abs(self._here.value - self.anchor) > _feasibility.ROUNDING * terms

    @cached_property
    def _residual(self) -> Array:
        gradient = LocalModel(self.run, self.point, self._here, self.dual, self.scales.scaling).gradient
        change = (self.dual - self._offered) * self._beyond_rounding
        return np.maximum(np.abs(gradient), np.sqrt(self.scales.jacobian.column_squares(change)))

    @cached_property
    def _rounding_floor(self) -> float:
        """The residual over the terms that it is the sum of. With this, a `tol` below rounding is never met."""
        root = np.sqrt(self.scales.scaling)
        return norm(self._residual / root) / (norm(self.scales.terms / root) or 1e-300)

    @property
    def at_rounding(self) -> bool:  # type: ignore[override]
        if not np.all(self._residual <= self._rounding * self.scales.terms):
            return False
        return max(self._rounding_floor, self.gap, self._boundary_error) <= self._rounding and not self.infeasibility

    @cached_property
    def backward(self) -> float:  # type: ignore[override]
        count = self._count
        reference = self.scales.reference(count)
        beyond = np.maximum(self._residual - ROUNDING * self.point.smooth.precision * self.scales.terms, 0.0)
        mean = norm(np.minimum(beyond, 1e100 * reference) / reference) / count**0.5
        return max(mean, self._rounding_floor, self._boundary_error)

    @cached_property
    def _boundary_error(self) -> float:
        """At a curved boundary the scaling is large in every entry, and would hide a slope along it."""
        if not self.run.geometry.is_open:
            return 0.0
        gradient = self.point.gradient + self._here.pull(self.dual)
        euclidean = self.run.geometry.along_boundary(self.point.x, gradient, self.scales.gradient_terms)
        return max(euclidean, self._in_own_metric(gradient))

    def _in_own_metric(self, gradient: Array) -> float:
        """The gradient over its terms, in an open set's own metric.

        Where the objective grows steep towards the boundary, as a distance does, its Euclidean terms are so large
        that any slope passes for their rounding.
        """
        run = self.run
        point = self.point
        chart = run.geometry.chart(point.x)
        probe = chart.vector(unrelated_normals(point.x.shape))
        slopes = np.abs(self.dual) + self.scales.outer.force(self._here.value)
        parts = run.hessian(point, probe), self._here.pull(slopes * unrelated_normals(slopes.shape))
        terms = sum(norm(chart.gradient(part)) for part in parts) + abs(point.cost) + abs(finite_part(run, point))
        return norm(chart.gradient(gradient)) / (terms or math.inf)

    @cached_property
    def gap(self) -> float:  # type: ignore[override]
        outer = self.scales.outer
        value = self._here.value
        allowed = _feasibility.nearest_allowed(outer, np.where(self._beyond_rounding, value, self.anchor))
        least = outer.value(self.anchor)
        rise = outer.value(allowed) - least - inner(self.dual, allowed - self.anchor)
        rise += inner(np.abs(self.dual) * self._beyond_rounding, np.abs(value - allowed))
        size = max(self.scales.objective, self.scales.convex.linear_size)
        return _GAP_WEIGHT * max(rise - ROUNDING * EPSILON * abs(least), 0.0) / (size or 1e-300)

    @cached_property
    def _size(self) -> float:
        x = self.point.x
        return math.sqrt(inner(x, x) + self.scales.objective / np.max(self.scales.scaling)) or 1e-300

    def _newton(self, above: float) -> NewtonStep:
        """It is cut short where that already shows a forward error well beyond `above`."""
        limit = min(WELL_BEYOND * above, 1.0)

        def enough(step: Array, fall: float) -> bool:
            return 2 * fall > limit**2 * self.scales.objective or norm(step) > limit * self._size

        if not self._step or (self._step.cut and limit > self._limit):
            self._step = self.model.newton(0.0, _MOST_PRODUCTS, enough=enough)
            self._limit = limit
        return self._step

    @cached_property
    def _convex_error(self) -> float:
        if not self.scales.convex.applies:
            return math.inf
        gradient = self.run.geometry.project(self.point.x, self.point.gradient + self._here.pull(self.dual))
        return self.scales.convex.error(gradient, self.scales.scaling)

    @property
    def is_certified(self) -> bool:  # type: ignore[override]
        return self._convex_error <= self.run.tol

    def _forward(self, above: float) -> float:
        if self.scales.penalty_dominates:
            return 0.0
        if self.is_certified or self._convex_error <= _LOOSE_BOUND * max(self.backward, self.gap):
            return self._convex_error
        if 0 < above <= self.run.tol and not self._step:
            self._decision = self._decision or decision(self, self._error_of)
            if self._decision:
                self.spectrum = self._decision.spectrum
                return min(self._decision.error, self._convex_error)
        step = self._newton(above)
        return min(self._error_of(norm(step.direction), 2 * step.fall, step.weakest), self._convex_error)

    def _error_of(self, length: float, gain: float, weakest: float) -> float:
        return gain and max(self.model.relative(gain, weakest), length / self._size)

    def left_to_gain(self) -> float:
        if self.scales.penalty_dominates:
            gain = super().left_to_gain()
        elif self._decision and self._decision.spectrum:
            gain = MARGIN * self._decision.fall
        else:  # at a degenerate minimum, it is several times Newton's own estimate
            gain = MARGIN * self._newton(self.run.tol).fall
        return gain + (self.gap and self.gap * self.scales.objective)
