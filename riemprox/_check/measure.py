"""The one measure of stationarity. The page on concepts says what it guarantees.

It is the larger of two errors. The *backward* one is the residual relative to the penalty's own force.
Where some entry has no such force, the *forward* one is the Newton step relative to the point.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.arrays import EPSILON, Array, Steps, inner, norm
from .._steps.linearized import linearized
from .._steps.model import ROUNDING, LocalModel
from .._steps.point import Evaluator, Point
from .._steps.residual import Residual, proximal
from .._steps.scale import Scale
from .._steps.units import entry_forces, find_units, penalty_steps, reach, rounded_sizes

#: A force below this share of the terms in the gradient is light: rounding would cost `tol` too many digits.
_LIGHT = 1e-5
#: How much stiffer than the cost the penalty holds what it has pinned. A diagonal preconditioner
#: undoes any stiffness on single entries, but only a modest one on combinations.
_PINNED_ENTRY, _PINNED_COMBINATION = 1e8, 1e2
_MOST_PRODUCTS = 1000
#: Errors of several entries add up in a tie, so it is recognized within this many times the largest.
_TIED = 30
#: `c(x)` within this share of `tol` of its copy needs no finishing step.
_SETTLED = 1e-3
#: An entry within this many times the step's error of zero is dust, if it is tiny as well.
_DUST, _LARGEST_DUST = 4, 1e-7
#: The size that the typical entry is taken to have at least, as a share of the root mean square.
_LEAST_TYPICAL = 1e-6


def well_scaled(run: Evaluator, point: Point, scale: Scale, share: float = _LIGHT) -> bool:
    """Whether the penalty's force on every entry is at least this share of `L |x|`."""
    if not run.penalty.provides("prox") or run.geometry.is_open:
        return False
    return bool(np.min(run.penalty.force(point.x)) > share * scale.lipschitz * max(point.x.max(), -point.x.min()))


class Measurement:
    """The stationarity of one point. Each part is computed when it is first needed."""

    def __init__(self, run: Evaluator, point: Point, scale: Scale, slack: float = 0.0) -> None:
        """With `slack`, the measure may be too high by about that share."""
        self.run, self.point, self.scale, self._slack = run, point, scale, slack
        self.outer, self._inside = run.penalty.split()
        self.here = self._inside.at(point.x)
        self._force = entry_forces(run, self.here)
        #: One curvature serves all entries, and no Hessian product is needed.
        self.plain = not run.smooth.second_order or well_scaled(run, point, scale)
        self.units: Steps = scale.lipschitz
        if not self.plain:
            self.outer = run.split.outer
            known = run.dual if run.dual is not None and not self._inside.identity else None
            dual = self.outer.subgradient(self.here.value) if known is None else known
            self.units = find_units(run, point, dual, scale.lipschitz)
        #: What the step to the model's minimum would gain, once `value` has needed it.
        self.fall: float | None = None

    @cached_property
    def residual(self) -> Residual:
        if self._inside.identity:
            return proximal(self.run, self.point, self.outer, 1 / self.units, self._slack * self.plain)
        return linearized(self.run, self.point, np.asarray(self.units), self._judge(self._force, self.point.x.size))

    @cached_property
    def _terms(self) -> Steps:
        """The size of what is summed in each entry of the gradient."""
        x = self.point.x
        if self.plain:
            return (self.units * self.run.geometry.norm(x) + self.point.gradient_norm) / x.size**0.5
        size = math.sqrt(np.sum(self.units * rounded_sizes(self.run, x) ** 2) + EPSILON * abs(self.point.cost))
        return np.sqrt(self.units) * size + np.abs(self.point.gradient) + self._force

    def _judge(self, force: Steps, count: int) -> Callable[[Array], float]:
        """The root mean square of a residual beyond its rounding, relative to the force on each entry."""
        root, terms = np.sqrt(self.units), self._terms
        # An entry with no force moves the others' residuals, so it is held to the lightest force, in its own units.
        lightest = np.min(np.where(force > 0, force / root, np.inf))
        reference = np.minimum(np.where(force > 0, force, lightest * root), terms) + 1e-300
        noise = ROUNDING * self.point.smooth.precision * terms
        return lambda vector: norm(np.maximum(np.abs(vector) - noise, 0.0) / reference) / count**0.5

    @cached_property
    def backward(self) -> float:
        run, point, (vector, target, _, anchor, missed) = self.run, self.point, self.residual
        count = max(int(np.count_nonzero(target)), 1)
        if not self.plain:
            # Away from every kink a light penalty is one more smooth term, for the Newton step to judge.
            smooth = self._inside.identity and self.outer.provides("curvature") and anchor.all()
            force = np.where(self._force < _LIGHT * self._terms, 0.0, self._force) if smooth else self._force
            if run.geometry.is_open:  # where the boundary holds an entry, the penalty's force need not be balanced
                force = force * (anchor == 0) * (point.x == 0)
            return max(self._judge(force, count)(vector), self._relative) + missed
        reference, force = self.scale.reference(run, point), self._force
        error = point.gradient_error + missed * self.units * run.geometry.norm(point.x)
        if np.ndim(force) == 0 and force > 0:
            return float(run.geometry.norm(vector) + error) / min(reference, float(np.min(force)) * count**0.5)
        if not np.all(force):
            least = max(run.smooth.least_force(point.x), _LIGHT**2 * reference)
            force = np.where(force > 0, force, least / count**0.5)
        force = np.minimum(force * count**0.5, reference)
        return float(norm(vector / force) + error / np.min(force))

    @cached_property
    def model(self) -> LocalModel:
        """The objective where it is smooth, with what the penalty has pinned held in place."""
        run, point, here, residual = self.run, self.point, self.here, self.residual
        if self._inside.identity and self.outer.provides("curvature"):
            outer, target = self.outer, residual.target

            def bend(direction: Array) -> Array:
                return outer.curvature(target, direction)  # type: ignore[return-value]

            free = (target != 0) | ((self._force == 0) & (residual.dual == 0 if outer.constrains else True))
            curved = outer.curvature(target, target) is not None
            dual = np.where(target != 0, outer.subgradient(target), residual.dual * ~free)
            return LocalModel(run, point, here, dual, self.units, bend if curved else None, free)
        single = self._inside.identity and self.outer.entrywise
        steps = penalty_steps(run, here, self.units) / (_PINNED_ENTRY if single else _PINNED_COMBINATION)
        stiffness = self.outer.envelope(residual.anchor + steps * residual.dual, steps).hessian
        return LocalModel(run, point, here, residual.dual, self.units, stiffness)

    @cached_property
    def forward(self) -> float:
        """The Newton step's length, and what it gains relative to the weakest curvature, over the point's size."""
        model, x = self.model, self.point.x
        step = model.newton(0.0, _MOST_PRODUCTS)
        self.fall, least = step.fall, EPSILON * abs(self.point.cost)
        if step.fall == 0:
            return 0.0
        if self.run.late():
            return math.inf
        size = model.size if self.run.geometry.bounded else _typical_size(x, step.direction, self.units)
        gain = math.sqrt(max(2 * step.fall - model.noise**2, 0.0) / (step.weakest * size**2 + least + 1e-300))
        return max(gain, norm(step.direction) / math.sqrt(inner(x, x) + least / np.max(self.units) + 1e-300))

    @property
    def _needs_newton(self) -> bool:
        if self.plain or self.run.geometry.is_open:
            return not self.plain
        # Under g(c(x)) no force holds the null space of c, which is only harmless on a bounded manifold.
        held = self._inside.identity or (self.run.geometry.bounded and not self.outer.constrains)
        return not (held and np.all(self._force > _LIGHT * self._terms))

    def value(self, above: float = math.inf) -> float:
        """The measure. Once it is known to exceed `above`, a lower bound may be returned."""
        if self.backward > above or not self._needs_newton:
            return self.backward
        return max(self.backward, min(self.forward, 1.0))

    @property
    def at_rounding(self) -> bool:
        """Whether the residual is no more than rounding can cause."""
        return self._relative <= 4 * ROUNDING * self.point.smooth.precision

    @property
    def _relative(self) -> float:
        """The residual over the terms that it is the sum of."""
        return norm(self.residual.vector / (self._terms + 1e-300)) / self.point.x.size**0.5

    def finished(self) -> Point | None:
        """One proximal step, brought back to the manifold without filling its zeros. None if it cannot be."""
        run, x, target = self.run, self.point.x, self.residual.target
        if not self._inside.identity:
            return self._pinned()
        if self.plain and run.multiplier_at(self.point).size > 1:
            # Orthogonality can force an entry to zero, which the step only finds to within its own error.
            error = self.residual.missed * run.geometry.norm(x) + run.geometry.inner(target - x, target - x)
            target = np.where(np.abs(target) < min(_DUST * error, _LARGEST_DUST), 0.0, target)
        settled = self.outer.provides("curvature") and np.array_equal(x == 0, target == 0)
        if settled and self.point.objective < math.inf:
            return self.point
        restored = run.geometry.restore(target, x)
        if restored is not None and not run.geometry.contains(restored):
            return self.point  # the zeros are on the boundary of an open set
        return None if restored is None else run.at(restored)

    def _pinned(self) -> Point | None:
        """For `g(c(x))`. Entries that a term holds directly, at zero or at a bound, get exactly that value."""
        run, x, (_, target, dual, anchor, _) = self.run, self.point.x, self.residual
        steps = penalty_steps(run, self.here, self.units)
        copies, (_, _, stiffness) = self._inside.copies(x), self.outer.envelope(anchor + steps * dual, steps)
        # An entry can also be zero because another term ties it to one that is, to within the step's error.
        error = np.max(np.abs(self.here.value - anchor) / np.sqrt(steps)) * np.sqrt(steps)
        kinked = self.outer.prox(-error, steps) == 0
        anchor = np.where((copies >= 0) & kinked & (np.abs(anchor) <= _TIED * error), 0.0, anchor)
        held = (copies >= 0) & ((anchor == 0) | (not callable(stiffness) and stiffness * steps > 1 - 1e-9))
        if not held.any():
            near = norm(self.here.value - anchor) <= _SETTLED * run.tol * reach(self.here, x)
            return self.point if near and self.point.objective < math.inf else run.at(run.geometry.nearest(target, x))
        z, free = np.array(target, order="C"), np.ones(x.shape, dtype=bool)
        z.flat[copies[held]], free.flat[copies[held]] = anchor[held], False
        settled = np.array_equal(z[~free], x[~free]) and self.point.objective < math.inf
        if (restored := x if settled else run.geometry.restore(z, x, free)) is None:
            return None
        image = self._inside(restored)
        inside = self.outer.prox(image, 1e-100)
        crossed = (copies >= 0) & (inside != image) & (np.abs(inside - image) <= 1e-12 * np.abs(x).max())
        if crossed.any():  # by rounding, in restoring
            restored = restored.copy()
            restored.flat[copies[crossed]] = inside[crossed]
        return self.point if restored is x else run.at(restored)


def _typical_size(x: Array, step: Array, units: Steps) -> float:
    """The point's length if all entries were like the median one, since a few may be far from the origin."""
    root = np.sqrt(units)
    sizes, doubt = np.abs(root * (x + step)), norm(root * step)
    whole = norm(sizes)
    real = sizes[sizes > doubt + ROUNDING * EPSILON * whole]  # the others are on their way to zero
    return max(min(float(np.median(real)) * real.size**0.5, whole), _LEAST_TYPICAL * whole) if real.size else whole
