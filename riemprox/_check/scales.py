"""The scales that a point is judged on. They follow from the point and the problem, and from no multiplier."""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Steps, smallest
from .._steps.lipschitz import Scale, scale_at
from .._steps.point import Evaluator, Point, jacobian_at, largest_entry
from .._steps.units import energy, entry_forces, find_units, gradient_terms, own_terms, penalty_steps, pull_energy
from .certificate import is_smooth

#: A force below this share of the terms in the gradient is light: it says too little about the distance to a minimum.
LIGHT = 1e-5


def well_scaled(run: Evaluator, point: Point, scale: Scale, share: float = LIGHT) -> bool:
    """Whether the penalty's force on every entry is at least this share of `L |x|`."""
    if not run.penalty.provides("prox") or run.geometry.is_open:
        return False
    return smallest(run.penalty.force(point.x)) > share * scale.lipschitz * largest_entry(point)


class Scales:
    """In the manual's letters: `units` is D, `steps` T, `force` a, `energy` E and `reference` s."""

    def __init__(self, run: Evaluator, point: Point, scale: Scale | None = None) -> None:
        """`scale` spares the estimate of the Lipschitz constant at the point."""
        self.run, self.point, self.jacobian = run, point, jacobian_at(run, point.x)
        self.outer, inside = run.penalty.split()
        self.force = entry_forces(run, self.jacobian)
        self.units: Steps
        self.scale = scale or (scale_at(run, point) if inside.identity and not is_smooth(run) else None)
        #: One curvature serves all entries, and no Hessian product is needed.
        self.well_scaled = bool(self.scale and (not run.smooth.second_order or well_scaled(run, point, self.scale)))
        if self.scale and self.well_scaled:
            self.units = self.scale.lipschitz
            self.steps = self.outer.admissible(1 / self.units, point.x.shape)
        else:
            self.outer = run.split.outer
            self.units = find_units(run, point, self.outer.subgradient(self.jacobian.here.value))
            self.steps = penalty_steps(run, self.jacobian, self.units)

    @cached_property
    def energy(self) -> float:
        return energy(self.run, self.point, self.jacobian.here, self.units)

    @cached_property
    def own_terms(self) -> Array:
        return own_terms(self.run, self.point)

    @cached_property
    def terms(self) -> Steps:
        """The size of what is summed in each entry of the gradient."""
        run, point = self.run, self.point
        if self.well_scaled:
            return (self.units * run.geometry.norm(point.x) + point.gradient_norm) / point.x.size**0.5
        return gradient_terms(run, point, self.units, self.own_terms)

    @property
    def penalty_dominates(self) -> bool:
        """Whether the penalty's force on every entry is enough to judge by, with no Newton step."""
        # Under g(c(x)) no force holds the null space of c, which is only harmless on a bounded manifold.
        enclosed = self.run.geometry.bounded and not self.outer.constrains
        return self.well_scaled or bool(enclosed and np.all(self.force > LIGHT * self.terms))

    def reference(self, count: int) -> Steps:
        """What each entry's residual is compared with, when `count` entries have one."""
        run, point, force = self.run, self.point, self.force
        level: Steps
        if self.scale and self.well_scaled:
            level = self.scale.reference(run, point) / math.sqrt(count)
            if not smallest(force):
                force = np.where(force > 0, force, max(run.smooth.least_force(point.x) / count**0.5, LIGHT**2 * level))
            return np.minimum(force, level)
        slopes: Array = np.abs(run.geometry.project(point.x, point.gradient))
        level = slopes + np.sqrt(self.units * (self.energy + pull_energy(run, point, self.units)) / count) + 1e-300
        # The boundary of an open set can hold an entry too, so the penalty's force need not be balanced.
        return (
            level
            if run.geometry.is_open
            else np.where(force > 0, np.minimum(force, level + force * self.penalty_dominates), level)
        )
