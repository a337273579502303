"""The scales that a point is judged on. They follow from the point and the problem, and from no multiplier.

The penalty is g(c(x)), J is the derivative of c, and P projects on the tangent space. Vectors multiply by entries.

D     A curvature for each entry: the diagonal that equilibrates the Hessian. Where the cost is flat, it follows from
      the slope over the point's size, and from the other entries in a row of J.
T     A step for each entry of c: the diagonal of J D^-1 J'.
a     The penalty's slope in each entry. For l1 it is alpha, and for a constraint zero.
S^2   x'Dx. On a bounded manifold, each entry's size counts as larger by the typical one. On any other manifold, the
      largest term is left out, since that may be an intercept.
E(t)  The objective's size: min(t S^2, |f| + |g|), plus 1e-14 of the larger. A constant in the cost inflates only the
      second, and an offset only the first.
s     What a residual is compared with: |p| + sqrt(D (E(1) + p'D^-1 p) / n) for p = P grad f, or a where that is
      positive and smaller. With a prox, n counts the nonzeros. On an open set, a is not used.

In a well-scaled problem, D is the Lipschitz constant and s is a, capped by the gradient's size.
"""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Steps, smallest
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point, largest_entry
from ..toolkit._lipschitz import Scale, scale_at
from ..toolkit._rounding import GradientRounding, entry_sizes
from ..toolkit._scaling import diagonal_scaling, objective_scale, penalty_steps, unpenalized_gain
from .certificate import is_smooth

#: A penalty's slope below this share of the terms in the gradient says too little about the distance to a minimum.
_NEGLIGIBLE = 1e-5


def well_scaled(run: Evaluator, point: Point, scale: Scale, share: float = _NEGLIGIBLE) -> bool:
    """Whether the penalty's slope in every entry is at least this share of `L |x|`."""
    if not run.penalty.provides("prox") or run.geometry.is_open:
        return False
    return smallest(run.penalty.force(point.x)) > share * scale.lipschitz * largest_entry(point)


class Scales:
    """In those letters, `scaling` is D, `steps` T, `penalty_slope` a, `objective` E and `reference` s."""

    def __init__(self, run: Evaluator, point: Point, scale: Scale | None = None) -> None:
        """`scale` spares the estimate of the Lipschitz constant at the point."""
        self.run, self.point, self.jacobian = run, point, jacobian_at(run, point.x)
        self.outer, inside = run.penalty.split()
        self._row_slope = slope = self.outer.force(self.jacobian.here.value)
        self.penalty_slope = slope if inside.identity else np.sqrt(self.jacobian.column_squares(slope))
        self.scaling: Steps
        self.scale = scale or (scale_at(run, point) if inside.identity and not is_smooth(run) else None)
        #: Whether the Lipschitz constant is the scaling of all entries: it suffices, or there is no Hessian for more.
        self.well_scaled = bool(self.scale and (not run.smooth.second_order or well_scaled(run, point, self.scale)))
        if self.scale and self.well_scaled:
            self.scaling = self.scale.lipschitz
            self.steps = self.outer.admissible(1 / self.scaling, point.x.shape)
        else:
            self.outer = run.split.outer
            self.scaling = diagonal_scaling(run, point, self.outer.subgradient(self.jacobian.here.value))
            self.steps = penalty_steps(run, self.jacobian, self.scaling)

    @cached_property
    def objective(self) -> float:
        return objective_scale(self.run, self.point, self.jacobian.here, self.scaling)

    @cached_property
    def gradient_terms(self) -> Array:
        return GradientRounding(self.run, self.point, self._row_slope).terms

    @cached_property
    def terms(self) -> Steps:
        """What each entry's residual is rounded relative to: the gradient's terms, and those of a proximal step."""
        run, point = self.run, self.point
        if self.well_scaled:
            return (self.scaling * run.geometry.norm(point.x) + point.gradient_norm) / point.x.size**0.5
        return self.gradient_terms + self.scaling * entry_sizes(run, point.x)

    @property
    def penalty_dominates(self) -> bool:
        """Whether a residual that is small beside the penalty's slope is enough, with no Newton step."""
        # g(c(x)) has no slope along the null space of c, which is only harmless on a bounded manifold.
        enclosed = self.run.geometry.bounded and not self.outer.constrains
        return self.well_scaled or bool(enclosed and np.all(self.penalty_slope > _NEGLIGIBLE * self.terms))

    def reference(self, count: int) -> Steps:
        """What each entry's residual is compared with, when `count` entries have one.

        That is the penalty's slope, or a typical entry of the gradient where that is smaller or there is no penalty.
        """
        run, point, slope = self.run, self.point, self.penalty_slope
        typical: Steps
        if self.scale and self.well_scaled:
            typical = self.scale.reference(run, point) / math.sqrt(count)
            if not smallest(slope):  # only for a cost with no Hessian, which must say what its weakest slope is
                least = max(run.smooth.least_force(point.x) / count**0.5, _NEGLIGIBLE**2 * typical)
                slope = np.where(slope > 0, slope, least)
            return np.minimum(slope, typical)
        gain = self.objective + unpenalized_gain(run, point, self.scaling)
        typical = np.abs(run.geometry.project(point.x, point.gradient)) + np.sqrt(self.scaling * gain / count) + 1e-300
        if run.geometry.is_open:  # its boundary can balance the penalty's slope, where no multiplier shows that
            return typical
        return np.where(slope > 0, slope if self.penalty_dominates else np.minimum(slope, typical), typical)
