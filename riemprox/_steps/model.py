"""The second-order model of the objective on a tangent space. The check and Newton solvers share it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, inner, norm
from .._linalg.equilibration import probes
from .._linalg.iterative import Conjugate, conjugate_directions
from ..penalties import Linearization
from .metric import Metric
from .point import Evaluator, Point, jacobian_at
from .units import ROUNDING, energy, lagrangian_hessian, rounded_sizes

#: Samples of the gradient's rounding, the relative size of the nudges that draw them, and how many times their
#: level a slope must be to count.
_SAMPLES, _NUDGE, _SIGNIFICANT = 3, 1e-13, 5
#: A step within a radius is tried before it is taken, so it follows slopes down to this share of that.
_TRIED = 0.1
#: Rounding in stiff directions can cover a real slope in a weak one, so a solve goes this far below its bound.
_BELOW_NOISE = 1e-5


def _until_used_up(directions: Iterator[Conjugate]) -> Iterator[Conjugate]:
    first = 0.0
    for found in directions:
        first = first or found.slope
        if found.slope < EPSILON**2 * first or not math.isfinite(found.curvature):
            return
        yield found


class NewtonStep(NamedTuple):
    """What `LocalModel.newton` returns."""

    #: The tangent step.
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

    #: The run that evaluates its Hessian.
    run: Evaluator
    #: Where it is taken.
    point: Point
    #: A curvature for each entry, by which lengths are weighted.
    units: Steps
    #: That of the units plus the stiffness.
    diagonal: Steps
    #: The model's gradient, without its normal part.
    gradient: Array
    #: That of the manifold's constraints.
    multiplier: Array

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
        self.run, self.point, self.units, self._here, self._dual = run, point, units, here, dual
        self._stiffness, geometry, x = stiffness, run.geometry, point.x
        self._metric = Metric(run, jacobian_at(run, x, here), units, stiffness, free)
        self.diagonal = self._metric.diagonal
        self.gradient = point.gradient + here.pull(dual)
        self.multiplier = geometry.constraint(x, self.gradient)
        if self.multiplier.size:
            # A large normal part is taken out first, so that its rounding does not disturb the rest.
            self.gradient = self.gradient - geometry.normal(x, self.multiplier)
            shift = self._metric.multiplier(self.gradient)
            self.multiplier, self.gradient = self.multiplier + shift, self.gradient - geometry.normal(x, shift)
        #: The point's own length.
        self.size = self.length(rounded_sizes(run, x))

    @cached_property
    def smooth_hessian(self) -> Operator:
        """The Hessian without the stand-in's."""
        return lagrangian_hessian(self.run, self.point, self._here, self._dual, self.multiplier)

    def hessian(self, direction: Array) -> Array:
        """The model's Hessian times a direction."""
        image = self.smooth_hessian(direction)
        return image if self._stiffness is None else image + self._metric.penalty_product(direction)

    def change(self, direction: Array) -> Array:
        """That of `c(x)` along a direction, to first order."""
        return self._metric.jacobian.push(direction)

    def length(self, direction: Array) -> float:
        """That of a direction, in the units."""
        return self._metric.length(direction)

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """The residual less its normal part, and the tangent vector that the units and the stiffness make of it."""
        return self._metric.precondition(residual)

    @cached_property
    def residual(self) -> float:
        """The gradient's norm, in the metric of the units and the stiffness."""
        return math.sqrt(abs(inner(*self.precondition(self.gradient))))

    @cached_property
    def noise(self) -> float:
        """A bound on the `residual` that rounding alone can leave."""
        shaken = self.point.gradient * probes(self.point.x.shape)[0]
        return ROUNDING * self.point.smooth.precision * (self.size + math.sqrt(abs(inner(*self.precondition(shaken)))))

    @cached_property
    def _errors(self) -> list[Array]:
        """Samples of the gradient's rounding: what a nudge of some hundred ulps changes beyond the Hessian's share."""
        run, point, rng, errors = self.run, self.point, np.random.default_rng(0), []
        for _ in range(_SAMPLES):
            z = point.x * (1 + _NUDGE * rng.standard_normal(point.x.shape))
            near = run.at(np.clip(z, run.bounds.lower, run.bounds.upper) if run.bounds else z)
            if near.cost < math.inf:
                errors.append(near.gradient - point.gradient - run.hessian(point, near.x - point.x))
        return errors

    @cached_property
    def _forces(self) -> Array:
        """The sizes of the forces that cancel in `gradient`: the cost's, the penalty's and the manifold's."""
        point, normal = self.point, self.run.geometry.normal
        absorbed = (
            normal(rounded_sizes(self.run, point.x), np.abs(self.multiplier))
            if self.run.geometry.bounded
            else normal(point.x, self.multiplier)
        )
        # A multiplier that comes from a prox alone is a difference of points.
        differenced = 0.0 if self.run.penalty.split().outer.provides("envelope") else self.units * np.abs(point.x)
        pulled = np.sqrt(self._metric.jacobian.column_squares(self._dual))
        return np.abs(point.gradient) + pulled + np.abs(absorbed) + differenced

    def _rounding(self, direction: Array) -> float:
        """The slope along a direction that rounding alone can cause. A sum of squares has far less than its bound."""
        observed = math.hypot(*(inner(error, direction) for error in self._errors))
        cancelled = EPSILON * inner(self._forces, np.abs(direction))
        return ROUNDING * cancelled + _SIGNIFICANT * direction.size**0.5 * observed

    def directions(self, residual: Array, max_iter: int, goal: float | None = None) -> Iterator[Conjugate]:
        """Conjugate directions, until they are used up.

        Given a `goal` for the squared residual, they end there. If that is slow, they get a stronger preconditioner.
        """
        if goal is None:
            return _until_used_up(conjugate_directions(self.hessian, self.precondition, residual, max_iter))
        point = None if self.run.smooth.concave else self.point  # a covariance is dense, and has no sparse factors
        return _until_used_up(self._metric.directions(self.hessian, residual, max_iter, goal, point))

    def newton(
        self,
        forcing: float,
        max_iter: int,
        radius: float = math.inf,
        damping: float = 0.0,
        start: Array | None = None,
        enough: Callable[[Array, float], bool] | None = None,
    ) -> NewtonStep:
        """Conjugate gradients until the residual falls by `forcing`, leaving out each slope that is only rounding.

        Within a finite `radius`, negative curvature is followed to the boundary. With none, it counts by its size.
        `damping` adds that share of the units to the Hessian. `start` moves the entries that are not free.
        It is cut short once `enough` says so of the step and its fall.
        """

        def hessian(direction: Array) -> Array:
            return self.hessian(direction) + damping * self.units * direction if damping else self.hessian(direction)

        step, residual, fall, weakest = np.zeros_like(self.point.x), -self.gradient, 0.0, 1.0
        if start is not None:
            image = hessian(step := self._metric.tangent(start))
            residual, fall = residual - image, inner(residual - image / 2, step)
        caution = 1.0 if radius == math.inf else _TRIED
        least = max(forcing * self.residual, _BELOW_NOISE * self.noise) ** 2
        for direction, slope, curvature in _until_used_up(
            self._metric.directions(hessian, residual, max_iter, least, self.point)
        ):
            length = self.length(direction)
            if not length or (slope < self.noise * length and slope <= caution * self._rounding(direction)):
                continue
            weakest = min(weakest, abs(curvature) / (extent := self._extent(direction)) / extent)
            share = slope / curvature if curvature else math.inf
            if radius < math.inf:
                along, room = inner(self.units * step, direction) / length, radius**2 - self.length(step) ** 2
                edge = max(math.sqrt(max(along**2 + room, 0.0)) - along, 0.0) / length
                if not 0 < share < edge:
                    return NewtonStep(
                        step + edge * direction, fall + edge * (slope - edge * curvature / 2), weakest, True
                    )
            elif share == math.inf:
                return NewtonStep(step, math.inf, weakest, True)
            step, fall = step + share * direction, fall + abs(share) * slope / 2
            if enough and enough(step, fall):
                return NewtonStep(step, fall, weakest, True)
        return NewtonStep(step, fall, weakest, False)

    def _extent(self, direction: Array) -> float:
        """Its length. A bounded manifold needs no units for that, so there it is a share of the point's."""
        bounded = self.run.geometry.bounded
        return (norm(direction) / norm(self.point.x) * self.size if bounded else self.length(direction)) or 1.0

    def relative(self, change: float, weakest: float = 1.0) -> float:
        """A change of the objective as a relative error, on the scale that the check uses."""
        return math.sqrt(change / (energy(self.run, self.point, self._here, self.units, weakest) or 1e-300))

    def move(self, direction: Array) -> Point:
        """Step, and return to the manifold by the way that costs least, so that stiff entries stay put."""
        geometry, bounds, x = self.run.geometry, self.run.bounds, self.point.x
        z = geometry.kept_inside(x + direction, x) if geometry.is_open else x + direction
        near = geometry.nearest(z, x)
        if self.multiplier.size and np.isfinite(z).all():
            shift = self._metric.correction(geometry.constraint(near, z - near))
            if norm(shift) < norm(direction):  # else the constraint is nearly singular on the free entries
                near = geometry.nearest(z - shift, near)
        if bounds:
            stays = False if self._metric.free is None else ~self._metric.free
            z = np.where(stays & (z <= bounds.lower), -np.inf, np.where(stays & (z >= bounds.upper), np.inf, near))
            near = next((each for v in (z, near) if (each := bounds.nearest(v, x)) is not None), x)
        return self.run.at(near)
