"""The optimality conditions at a point x, as relative errors. The largest of them is the stationarity.

The penalty is g(c(x)), J is the derivative of c, and P projects on the tangent space. Vectors multiply by entries.

`Scales` are what the errors are compared with. They follow from the point and the problem, and from no multiplier, so
a bad multiplier can only make the stationarity larger. They are a curvature D for each entry of x, a step T for each
entry of c(x), and the penalty's slope a in each entry of x. For l1 that is alpha, and for a constraint zero.

`Residuals` are the errors under a multiplier y. First y becomes a true subgradient, u = y + (c(x) - z) / T, at the
anchor z = prox_Tg(c(x) + T y). Then the Lagrangian's gradient P (grad f + J'u), and the change u - y, should vanish.

There are two pairs of these classes. `uniform.py` is for a problem in which one curvature suits all entries, as in
sparse PCA. `diagonal.py` is for any other. `multipliers.scales_at` chooses.
"""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Steps
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from ..penalties import Penalty, _feasibility
from ..penalties._separable import parts
from ..toolkit._model import LocalModel
from ..toolkit._rounding import ROUNDING
from .bounding import Spectrum

#: In a Newton step, active constraints and kinks get this many times the diagonal's curvature. With much less, a
#: long chain of constraints gives way, and the step sees curvature that they forbid.
ACTIVE_WEIGHT = 1e8
#: Where the prox's derivative comes from differences, a step that much shorter would lose the penalty's own curvature.
_ACTIVE_WEIGHT_BY_DIFFERENCES = 1e4


def _active_weights(outer: Penalty, shape: tuple[int, ...]) -> Steps:
    """One for each term, or for all if they are alike."""
    weights = []
    sizes = []
    for term, span, _ in parts(outer, shape):
        is_exact = term.constrains or term.provides("prox_jacobian") or term.provides("envelope")
        weights.append(ACTIVE_WEIGHT if is_exact else _ACTIVE_WEIGHT_BY_DIFFERENCES)
        sizes.append(span.stop - span.start)
    return weights[0] if len(set(weights)) == 1 else np.repeat(weights, sizes)


class Scales:
    #: Whether D is one number.
    is_uniform: bool
    #: Whether a residual that is small beside the penalty's slope is enough, with no Newton step.
    penalty_dominates: bool
    #: D, T, and the g that takes those steps.
    scaling: Steps
    steps: Steps
    outer: Penalty

    def __init__(self, run: Evaluator, point: Point) -> None:
        self.run = run
        self.point = point
        self.jacobian = jacobian_at(run, point.x)
        outer, inside = run.penalty.split()
        #: The slope of g in each entry of c(x), and then a.
        self.row_slope = self.penalty_slope = outer.force(self.jacobian.here.value)
        if not inside.identity:
            self.penalty_slope = np.sqrt(self.jacobian.column_squares(self.row_slope))

    def reference(self, count: int) -> Steps:
        """What the Lagrangian's gradient is compared with, when so many entries have a residual."""
        raise NotImplementedError

    def residuals(self, offered: Array) -> "Residuals":
        """Those under this multiplier."""
        raise NotImplementedError


class Residuals:
    """Each error is computed when it is first needed. None of them searches for a better multiplier."""

    #: The root mean square of the Lagrangian's gradient, relative to its reference.
    backward: float
    #: By how much `dual` fails to be a subgradient at `c(x)` itself, relative to the objective.
    gap: float
    #: Whether all errors may be rounding, so that no solver can lower them.
    at_rounding: bool
    #: Whether convexity vouches for the point, so that no Newton step and no search for a saddle is needed.
    is_certified = False
    #: Where a probe has found all curvature on the active set to be positive, what it found.
    spectrum: Spectrum | None = None
    #: Where they are those of a problem that stands in for the run's: `dual`, as that of the run's own penalty.
    multipliers: Array | None = None

    def __init__(self, scales: Scales, offered: Array) -> None:
        self.scales = scales
        self.run = scales.run
        self.point = scales.point
        self._offered = offered
        self._here = scales.jacobian.here
        #: z and u.
        self.anchor, self.dual, _ = scales.outer.envelope(self._here.value + scales.steps * offered, scales.steps)

    @cached_property
    def infeasibility(self) -> float:
        """The largest violation of a constraint, in its unit: 1, or if less the norm of its row of J min(|x|, 1)."""
        outer = self.scales.outer
        return _feasibility.infeasibility(outer, self._here, self.point.x) if outer.constrains else 0.0

    @property
    def _count(self) -> int:
        """The entries that have a residual. With a prox, those are the nonzeros."""
        if self.scales.jacobian.inside.identity:
            return max(int(np.count_nonzero(self.anchor)), 1)
        return self.point.x.size

    @property
    def _rounding(self) -> float:
        return 4 * ROUNDING * self.point.smooth.precision

    @cached_property
    def model(self) -> LocalModel:
        return self.model_at(self.point)

    def model_at(self, point: Point, backend: object = None) -> LocalModel:
        """The Lagrangian, with active constraints and kinks as equalities. `point` supplies the Hessian."""
        outer = self.scales.outer
        steps = self.scales.steps / _active_weights(outer, self.anchor.shape)
        hessian = outer.envelope(self.anchor + steps * self.dual, steps).hessian
        return LocalModel(self.run, point, self._here, self.dual, self.scales.scaling, hessian, backend=backend)

    def left_to_gain(self) -> float:
        """How far the objective may still fall, because the point is only nearly stationary."""
        return self.model.residual * self.model.size

    def _forward(self, above: float) -> float:
        """The distance to the minimum, where a small residual does not already vouch for that."""
        return 0.0

    def value(self, above: float = math.inf) -> float:
        """The stationarity, which is at most one. Once it is known to exceed `above`, a lower bound may be returned."""
        errors = self.infeasibility, self.gap, self.backward
        if math.isnan(sum(errors)):
            return math.inf
        worst = float(min(max(errors), 1.0))
        if worst > above or worst >= 1:
            return worst
        return max(worst, min(self._forward(above), 1.0))
