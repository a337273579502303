"""The second-order model of the objective on a tangent space. The check and Newton solvers share it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, inner
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.point import Point
from .._linalg.equilibration import probes
from .._linalg.iterative import Conjugate, conjugate_directions
from ..penalties import Linearization
from ._lagrangian import lagrangian_hessian
from ._metric import Metric
from ._rounding import ROUNDING, GradientRounding, entry_sizes
from ._scaling import objective_scale

#: A solver, which has a radius, follows slopes down to this share of the rounding that the check ignores. Otherwise it
#: could stop at a slope that the check, with other samples of the rounding, still sees.
_SOLVER_MARGIN = 0.03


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
    #: The least curvature that was met, relative to the scaling.
    weakest: float
    #: It was cut short: by the radius, by `enough`, or by a direction with no curvature.
    cut: bool


class LocalModel:
    """The cost plus a smooth stand-in for the penalty near `point`, over tangent vectors.

    `dual` and `stiffness` are the stand-in's gradient and Hessian with respect to `c(x)`, which `here`
    linearizes. Only `free` entries move. `units` is the diagonal scaling, which weights lengths.
    `backend` is a linearized subproblem, to precondition its Newton steps.
    """

    #: The run that evaluates its Hessian.
    run: Evaluator
    #: Where it is taken.
    point: Point
    #: The diagonal scaling: a curvature for each entry.
    units: Steps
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
        *,
        backend: Any = None,
    ) -> None:
        self.run = run
        self.point = point
        self.units = units
        self._here = here
        self._dual = dual
        self._penalty_hessian = stiffness
        geometry = run.geometry
        x = point.x
        self._metric = Metric(run, jacobian_at(run, x, here), units, stiffness, free)
        self._metric.backend = backend
        self._rounding = GradientRounding(run, point, dual)
        self.gradient = point.gradient + here.pull(dual)
        self.multiplier = geometry.constraint(x, self.gradient)
        if self.multiplier.size:
            # A large normal part is taken out first, so that its rounding does not disturb the rest.
            self.gradient = self.gradient - geometry.normal(x, self.multiplier)
            shift = self._metric.multiplier(self.gradient)
            self.multiplier = self.multiplier + shift
            self.gradient = self.gradient - geometry.normal(x, shift)
        #: The point's own length.
        self.size = self.length(entry_sizes(run, x))

    @property
    def diagonal(self) -> Steps:
        """That of the scaling plus the stand-in's Hessian."""
        return self._metric.diagonal

    @cached_property
    def smooth_hessian(self) -> Operator:
        """The Hessian without the stand-in's."""
        return lagrangian_hessian(self.run, self.point, self._here, self._dual, self.multiplier)

    def hessian(self, direction: Array) -> Array:
        """The model's Hessian times a direction."""
        image = self.smooth_hessian(direction)
        return image if self._penalty_hessian is None else image + self._metric.penalty_product(direction)

    def change(self, direction: Array) -> Array:
        """That of `c(x)` along a direction, to first order."""
        return self._metric.jacobian.push(direction)

    def length(self, direction: Array) -> float:
        """That of a direction, under the scaling."""
        return self._metric.length(direction)

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """The residual less its normal part, and the tangent vector that the scaling and the stand-in make of it."""
        return self._metric.precondition(residual)

    @cached_property
    def residual(self) -> float:
        """The gradient's norm, in the preconditioner's metric."""
        return math.sqrt(abs(inner(*self.precondition(self.gradient))))

    @cached_property
    def noise(self) -> float:
        """A bound on the `residual` that rounding alone can leave."""
        return ROUNDING * self.point.smooth.precision * (self.size + self._scattered(self.point.gradient))

    def _scattered(self, sizes: Array) -> float:
        """The residual of a gradient with entries of these sizes, and random signs."""
        return math.sqrt(abs(inner(*self.precondition(sizes * next(probes(sizes.shape))))))

    def is_flat(self, direction: Array, curvature: float) -> bool:
        """Whether this curvature along a direction cannot be told from none.

        It may be the rounding of the stand-in's Hessian. And along a symmetry of a nonlinear `c`, as two factors have,
        it is about what is left of the gradient.
        """
        doubt = ROUNDING * EPSILON * inner((self.diagonal - self.units) * direction, direction)
        if self._here.bend and self.size:
            doubt += self.residual / self.size * self.length(direction) ** 2
        return abs(curvature) <= doubt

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
        `damping` adds that share of the scaling to the Hessian. `start` moves the entries that are not free.
        It is cut short once `enough` says so of the step and its fall.
        """

        def hessian(direction: Array) -> Array:
            return self.hessian(direction) + damping * self.units * direction if damping else self.hessian(direction)

        step = np.zeros_like(self.point.x)
        residual = -self.gradient
        fall = 0.0
        weakest = 1.0
        if start is not None:
            step = self._metric.tangent(start)
            image = hessian(step)
            fall = inner(residual - image / 2, step)
            residual = residual - image
        margin = 1.0 if radius == math.inf else _SOLVER_MARGIN
        # No later direction has more slope than the residual, so below the rounding of its sums all would be left out.
        goal = forcing * self.residual or ROUNDING * EPSILON * self._scattered(self._rounding.summands)
        directions = self._metric.directions(hessian, residual, max_iter, goal**2, self.point)
        for direction, slope, curvature in _until_used_up(directions):
            length = self.length(direction)
            if not length:
                continue
            # The cheap bound on rounding comes first, since the sharp one takes evaluations.
            if slope < self.noise * length and slope <= margin * self._rounding.along(direction, self.multiplier):
                continue
            weakest = min(weakest, abs(curvature) / length / length)
            share = slope / curvature if curvature else math.inf
            if radius < math.inf:
                along = inner(self.units * step, direction) / length
                taken = self.length(step)
                room = (radius - taken) * (radius + taken)  # a power would raise an error where this is infinite
                edge = max(math.sqrt(max(along * along + room, 0.0)) - along, 0.0) / length
                if not 0 < share < edge:
                    fall += edge * (slope - edge * curvature / 2)
                    return NewtonStep(step + edge * direction, fall, weakest, True)
            elif share == math.inf:
                return NewtonStep(step, math.inf, weakest, True)
            step = step + share * direction
            fall += abs(share) * slope / 2
            if enough and enough(step, fall):
                return NewtonStep(step, fall, weakest, True)
        return NewtonStep(step, fall, weakest, False)

    def relative(self, change: float, weakest: float = 1.0) -> float:
        """A change of the objective as a relative error, on the scale that the check uses."""
        return math.sqrt(change / (objective_scale(self.run, self.point, self._here, self.units, weakest) or 1e-300))

    def move(self, direction: Array) -> Point:
        """The point after a step, on the manifold and within the bounds."""
        geometry = self.run.geometry
        bounds = self.run.bounds
        x = self.point.x
        z = geometry.kept_inside(x + direction, x) if geometry.is_open else x + direction
        near = geometry.nearest(z, x)
        if not bounds:
            return self.run.at(near)
        # An entry that is fixed on a bound is sent to infinity, so that clipping puts it exactly there.
        stays = False if self._metric.free is None else ~self._metric.free
        z = np.where(stays & (z <= bounds.lower), -np.inf, np.where(stays & (z >= bounds.upper), np.inf, near))
        for attempt in (z, near):
            inside = bounds.nearest(attempt, x)
            if inside is not None:
                return self.run.at(inside)
        return self.run.at(x)
