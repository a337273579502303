"""The second-order model of the objective on a tangent space. The measure and Newton solvers share it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, inner, norm
from .._linalg.equilibration import mean_squares
from .._linalg.iterative import Conjugate, conjugate_directions
from ..penalties import Linearization
from .point import Evaluator, Point
from .units import lagrangian_hessian, rounded_sizes

#: Rounding in a gradient, in units of the precision times the size of the terms that are summed.
ROUNDING = 16
#: A symmetry of the cost gives flat directions whose slope is of the order of the fall that remains.
#: Once the residual is within this factor of that, a step that grows by `_DRIFT` is sliding along them.
_FLAT, _DRIFT = 30, 3
#: What the least curvature is taken to be where a flat direction may hide weaker ones. The square of the
#: error that this allows is rounding, so nothing stays hidden.
_HIDDEN = 1e-8
#: Directions in a row whose slopes are rounding, after which no real one is expected.
_MOST_DOUBTFUL = 30
#: A first step counts even if it is rounding, which then bounds the accuracy, unless its curvature is below this.
_SOLID = 0.01
#: A slope is real if it is this many times what samples of the rounding give.
_SIGNIFICANT = 5


class NewtonStep(NamedTuple):
    direction: Array
    #: The fall that the model promises.
    fall: float
    #: The least curvature that was met, relative to the units.
    weakest: float
    #: It was cut short by the radius.
    cut: bool


class LocalModel:
    """The cost plus a smooth stand-in for the penalty near `point`, over tangent vectors.

    `dual` and `stiffness` are the stand-in's gradient and Hessian with respect to `c(x)`, which `here`
    linearizes. Only `free` entries move. Lengths are weighted by `units`, a curvature for each entry.
    """

    def __init__(
        self,
        run: Evaluator,
        point: Point,
        here: Linearization,
        dual: Array,
        units: Steps,
        stiffness: Array | Operator | None = None,
        free: Array | None = None,
    ) -> None:
        self.run, self.point, self.units, self._here, self._stiffness = run, point, units, here, stiffness
        geometry, x = run.geometry, point.x
        self.diagonal = units + self._stiffness_diagonal()
        self._scaling = np.broadcast_to((1.0 if free is None else free) / self.diagonal, x.shape)
        gradient = point.gradient + here.pull(dual)
        self.multiplier = geometry.constraint(x, gradient)
        self.gradient = gradient - geometry.normal(x, self.multiplier)
        if self.multiplier.size:
            self._inverse = geometry.normal_solver(x, self._scaling, 1e-14 / float(np.max(self.diagonal)), 1e-10)
            shift = self._inverse(geometry.constraint(x, self._scaling * self.gradient))
            self.multiplier, self.gradient = self.multiplier + shift, self.gradient - geometry.normal(x, shift)
        #: The Hessian without the stand-in's.
        self.smooth_hessian = lagrangian_hessian(run, point, here, dual, self.multiplier)
        #: The point's own length.
        self.size = math.sqrt(inner(units * x, x))

    def _stiffness_diagonal(self) -> Steps:
        here, stiffness, shape = self._here, self._stiffness, self.point.x.shape
        if stiffness is None:
            return 0.0
        if not callable(stiffness):
            root = np.sqrt(np.abs(stiffness))
            return root**2 if self.run.penalty.split().inner.identity else mean_squares(here.pull, root.shape, root)
        return np.sqrt(self.units * mean_squares(self._penalty_hessian, shape, self.units**-0.5))

    def _penalty_hessian(self, direction: Array) -> Array:
        stiffness, moved = self._stiffness, self._here.push(direction)
        return self._here.pull(stiffness(moved) if callable(stiffness) else stiffness * moved)

    def hessian(self, direction: Array) -> Array:
        image = self.smooth_hessian(direction)
        return image if self._stiffness is None else image + self._penalty_hessian(direction)

    def length(self, direction: Array) -> float:
        return math.sqrt(inner(self.diagonal * direction, direction))

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """The residual less its normal part, and the tangent vector that the diagonal makes of it."""
        geometry, x = self.run.geometry, self.point.x
        if self.multiplier.size:
            residual = residual - geometry.normal(x, self._inverse(geometry.constraint(x, self._scaling * residual)))
        return residual, self._scaling * residual

    @cached_property
    def residual(self) -> float:
        """The length of the step that the diagonal alone would take."""
        return math.sqrt(inner(self._scaling * self.gradient, self.gradient))

    @cached_property
    def noise(self) -> float:
        """The `residual` that rounding alone can leave."""
        size = norm(np.sqrt(self.units) * rounded_sizes(self.run, self.point.x))
        shaken = self.point.gradient * np.random.default_rng(0).choice([-1.0, 1.0], self.point.x.shape)
        return ROUNDING * self.point.smooth.precision * (size + math.sqrt(abs(inner(*self.precondition(shaken)))))

    def directions(self, residual: Array, max_iter: int) -> Iterator[Conjugate]:
        """Conjugate directions, until they are used up or the run is out of time."""
        most, first = min(max_iter, 3 * residual.size + 10), 0.0
        for found in conjugate_directions(self.hessian, self.precondition, residual, most):
            first = first or found.slope
            if found.slope < (EPSILON / 10) ** 2 * first or not math.isfinite(found.curvature):
                return
            yield found
            if self.run.late():
                return

    def newton(self, forcing: float, max_iter: int, radius: float = math.inf) -> NewtonStep:
        """Truncated conjugate gradients, until the residual falls by `forcing` or means nothing any more.

        Within a finite `radius`, negative curvature is followed to the boundary. With none, it counts by its size.
        """
        step = sure = NewtonStep(np.zeros_like(self.point.x), 0.0, 1.0, False)
        trusted, doubtful = None, 0
        for found in self.directions(-self.gradient, max_iter):
            length = self.length(found.direction)
            flat = found.slope * self.size * self._per_size(found.direction) < _FLAT * step.fall
            rounded = (step.fall > 0 or found.curvature < _SOLID * length**2) and self._is_rounding(found, length)
            # Rounding in stiff directions can cover a real slope in a weak one, so those are solved on trial.
            doubtful = doubtful + 1 if rounded or (flat and doubtful) else 0
            if doubtful > _MOST_DOUBTFUL or (doubtful and found.curvature <= 0):
                break
            if flat and not doubtful and trusted is None:
                trusted = sure._replace(weakest=min(sure.weakest, _HIDDEN))
            step = self._advance(step, found, length, radius)
            if not doubtful:
                if trusted and (found.curvature <= 0 or norm(step.direction) > _DRIFT * norm(trusted.direction)):
                    return trusted
                sure = step
            if step.cut or found.slope < (forcing * self.residual) ** 2:
                break
        return sure

    def _is_rounding(self, found: Conjugate, length: float) -> bool:
        """Whether rounding explains this slope. Its bound is wide, and a sum of squares does far better."""
        direction, slope, _ = found
        # The manifold absorbs the normal part of the gradient only as exactly as the point lies on it.
        absorbed = ROUNDING * EPSILON * inner(self._normal_sizes, np.abs(direction)) if self.multiplier.size else 0.0
        if slope > self.noise * length + absorbed:
            return False
        observed = math.hypot(*(inner(error, direction) for error in self._gradient_errors))
        return slope < absorbed + _SIGNIFICANT * direction.size**0.5 * observed

    @cached_property
    def _normal_sizes(self) -> Array:
        return np.abs(self.run.geometry.normal(rounded_sizes(self.run, self.point.x), np.abs(self.multiplier)))

    @cached_property
    def _gradient_errors(self) -> list[Array]:
        """Samples of the gradient's rounding: what a nudge of a few hundred ulps changes beyond the Hessian's share."""
        run, point, rng, errors = self.run, self.point, np.random.default_rng(0), []
        for _ in range(3):
            near = run.at(point.x * (1 + 1e-13 * rng.standard_normal(point.x.shape)))
            change = (
                near.gradient - point.gradient - run.hessian(point, near.x - point.x) if near.cost < math.inf else 0.0
            )
            errors.append(change + EPSILON * point.gradient * rng.standard_normal(point.x.shape))
        return errors

    def _advance(self, step: NewtonStep, found: Conjugate, length: float, radius: float) -> NewtonStep:
        (direction, slope, curvature), total = found, step.direction
        weakest = min(step.weakest, abs(curvature) * self._per_size(direction) ** 2)
        share = slope / curvature if curvature else math.inf
        if radius < math.inf:
            along, room = inner(self.diagonal * total, direction) / length, radius**2 - self.length(total) ** 2
            edge = (math.sqrt(max(along**2 + room, 0.0)) - along) / length
            if not 0 < share < edge:
                return NewtonStep(
                    total + edge * direction, step.fall + edge * (slope - edge * curvature / 2), weakest, True
                )
        elif share == math.inf:
            return NewtonStep(total, math.inf, weakest, True)
        return NewtonStep(total + share * direction, step.fall + abs(share) * slope / 2, weakest, False)

    def _per_size(self, direction: Array) -> float:
        """The multiple of a direction that is as long as the point, over `size`. A bounded manifold needs no units."""
        if self.run.geometry.bounded:
            return norm(self.point.x) / norm(direction) / self.size
        return 1 / math.sqrt(inner(self.units * direction, direction))

    def move(self, direction: Array) -> Point:
        """Step, and return to the manifold by the way that costs least, so that stiff entries stay put."""
        geometry, x = self.run.geometry, self.point.x
        z = geometry.kept_inside(x + direction, x) if geometry.is_open else x + direction
        near = geometry.nearest(z, x)
        if self.multiplier.size and np.isfinite(z).all():
            gap = geometry.constraint(near, z - near)
            shift = self._scaling * geometry.normal(x, self._inverse(gap))
            if norm(shift) < norm(direction):  # else the constraint is nearly singular on the free entries
                near = geometry.nearest(z - shift, near)
        return self.run.at(near)
