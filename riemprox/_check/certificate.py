"""A bound on a smooth problem's forward error, for a minimum that is well conditioned in the manifold's own metric.

It needs no units and no search for saddles, so it is far cheaper than the check. Where it gives up, the check decides.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, inner, norm
from .._linalg.equilibration import unrelated_normals
from .._linalg.iterative import Conjugate, conjugate_directions
from .._steps.point import Evaluator, Point
from .._steps.units import LEAST_ENERGY, ROUNDING

#: A probe has a standard normal part in each eigenvector. Once its residual is this small, only an eigenvector
#: with a smaller part can have gone unnoticed, which has about this chance.
_CLEARED = 1e-3
#: Beyond this condition number, or this many products, the check's own units do better.
_WORST_CONDITION, _MOST_PRODUCTS = 1e7, 500
#: The relative step of a one-sided difference of gradients, which is also about its error; and of a rough one.
_ONE_SIDED, _NUDGE = 3e-8, 1e-6
#: Two gradients are the same if they differ by the rounding of so many sums.
_SUMS = 10
#: The Newton step is solved to this share of its squared residual before the probe, and after it until the bound is
#: within this factor of what has been found.
_GLIMPSE, _TIGHT = 0.1, 1.1


def is_smooth(run: Evaluator) -> bool:
    return run.penalty.vanishes and run.smooth.second_order


def steepest_step(run: Evaluator, point: Point) -> float:
    """The way to the bottom along the gradient, as a share of the point's size. A minimum is no nearer than that."""
    chart = run.geometry.chart(point.x)
    gradient, size = chart.gradient(point.gradient), chart.size or 1.0
    if not (slope := norm(gradient)):
        return 0.0
    near = chart.moved(gradient * (-_NUDGE * size / slope))[0]
    if (there := run.at(near.x)).cost == math.inf:
        return 0.0
    change = norm(gradient - near.gradient(there.gradient)) / _NUDGE
    return slope / max(change, point.gradient_norm * chart.euclidean, slope)


class Error(NamedTuple):
    at_least: float = 0.0
    at_most: float = math.inf


class _Spectrum(NamedTuple):
    #: A lower bound on the preconditioned Hessian's eigenvalues, and an upper one on the preconditioner's.
    floor: float
    reach: float
    #: The least curvature that was met, and that along the probe.
    weakest: float
    typical: float


class _Local:
    """The Hessian in the coordinates of a chart, without rotations that leave the cost as it is."""

    def __init__(self, run: Evaluator, point: Point) -> None:
        self.run, self.point, self.chart = run, point, run.geometry.chart(point.x)
        self._multiplier = run.geometry.constraint(point.x, point.gradient)
        self._preconditioner, self._horizontal = run.preconditioner(self.chart), None
        self._exact = run.smooth.hessian_precision <= run.smooth.precision
        #: The norm of the residual that conjugate gradients have last left.
        self.residual = math.inf

    def _product(self, vector: Array) -> Array:
        run, point = self.run, self.point
        if self._exact:
            return run.hessian(point, vector)
        step = _ONE_SIDED * (norm(point.x) or 1.0) / norm(vector)
        near = run.at(point.x + step * vector)
        return (near.gradient - point.gradient) / step if near.cost < math.inf else vector * math.nan

    def _hessian(self, coordinates: Array) -> Array:
        chart, vector = self.chart, coordinates if self.chart.euclidean else self.chart.vector(coordinates)
        image = self._product(vector)
        if self._multiplier.size:
            image = image - self.run.geometry.curvature(chart.x, self._multiplier, vector)
        return image

    def _tangent(self, force: Array) -> Array:
        coordinates = self.chart.gradient(force)
        return self._horizontal(coordinates) if self._horizontal else coordinates

    def directions(self, residual: Array, goal: float) -> Iterator[Conjugate]:
        """Until `self.residual` is down to `goal`."""

        def precondition(left: Array) -> tuple[Array, Array]:
            self.residual = norm(left)
            if self.residual <= goal:
                return left, np.zeros_like(left)
            scaled = self._preconditioner(left) if self._preconditioner else left
            return left, self._horizontal(scaled) if self._horizontal and self._preconditioner else scaled

        def hessian(coordinates: Array) -> Array:
            return self._tangent(self._hessian(coordinates))

        return conjugate_directions(hessian, precondition, residual, _MOST_PRODUCTS, orthogonal=False)

    def gradient(self) -> Array:
        """Projected twice, since what rounding leaves of a large normal part would be solved for in vain."""
        first = self.chart.gradient(self.point.gradient)
        return self._tangent(first) if self.chart.euclidean else first

    def find_symmetry(self) -> None:
        run, point, geometry = self.run, self.point, self.run.geometry
        if not (horizontal := geometry.horizontal(point.x)):
            return
        x, gradient = (geometry.rotated(each, np.random.default_rng(1)) for each in (point.x, point.gradient))
        if (turned := run.at(x)).cost < math.inf:
            terms = point.gradient_norm + norm(self._product(x))
            same = norm(turned.gradient - gradient) <= _SUMS * ROUNDING * point.smooth.precision * terms
            self._horizontal = horizontal if same else None

    def _probe(self) -> Array:
        chart = self.chart
        probe = chart.coordinates(chart.vector(unrelated_normals(chart.x.shape)))
        return self._horizontal(probe) if self._horizontal else probe

    def spectrum(self) -> _Spectrum | None:
        """Conjugate gradients leave `1 - lambda * total` at least, of the probe's part with the eigenvalue `lambda`."""
        total = weight = largest = typical = 0.0
        weakest, first, previous = math.inf, math.nan, math.inf
        worst = _WORST_CONDITION if self._exact else 0.01 / _ONE_SIDED
        for direction, slope, curvature in self.directions(self._probe(), _CLEARED):
            if not curvature > 0:
                return None
            weight, previous = 1 + weight * slope / previous, slope
            total, largest = total + weight * slope / curvature, max(largest, curvature / slope)
            weakest = min(weakest, along := curvature / inner(direction, direction))
            first, typical = (first, typical) if typical else (slope, along)
            if total * largest > worst:
                return None
        cleared = typical and self.residual <= _CLEARED
        return _Spectrum(1 / total, first if self._preconditioner else 1.0, weakest, typical) if cleared else None


def _partial_steps(local: _Local) -> Iterator[tuple[float, float, float | None]]:
    """Ever better Newton steps: the length, twice the gain, and the squared residual. At the end that is None."""
    step, gain = np.zeros_like(local.point.x), 0.0
    for direction, slope, curvature in local.directions(-local.gradient(), 0.0):
        if not curvature > 0:
            gain = math.inf
            break
        yield norm(step), gain, slope
        step, gain = step + slope / curvature * direction, gain + slope**2 / curvature
    yield norm(step), gain, None


def certified(run: Evaluator, point: Point) -> Error:
    """Bounds on the forward error. With a positive `run.tol`, they are only sought as far as that needs."""
    if not is_smooth(run):
        return Error()
    local = _Local(run, point)
    local.find_symmetry()
    chart, value, steps = local.chart, abs(point.cost), _partial_steps(local)
    # Most points that fail do so in the first few products, which spares the probe.
    distance, gain, slope = next(steps)
    first = slope or 0.0
    while slope and slope > _GLIMPSE * first and distance <= (run.tol or 1.0) * chart.size:
        distance, gain, slope = next(steps)
    residual = local.residual
    if distance > (run.tol or 1.0) * chart.size:
        return Error(distance / (chart.size or distance))
    if gain == math.inf or not (spectrum := local.spectrum()):
        return Error()
    # The largest entry may be an intercept, far from the origin.
    whole, has_intercept = chart.size**2, chart.euclidean and not run.geometry.bounded and point.x.size > 1
    size = float(np.partition(np.square(point.x), -1, axis=None)[:-1].sum()) if has_intercept else whole
    energy = min(spectrum.weakest * size, value) + LEAST_ENERGY * max(spectrum.typical * whole, value) + 1e-300
    length = math.sqrt(whole + energy / spectrum.typical)
    while True:
        left = (residual**2 * spectrum.reach if slope is None else slope) / spectrum.floor
        found = max(math.sqrt(gain / energy), distance / length)
        bound = max(math.sqrt((gain + left) / energy), (distance + math.sqrt(left * spectrum.reach / spectrum.floor)) / length)
        if slope is None or bound <= max(run.tol, _TIGHT * found) or found > run.tol > 0:
            return Error(found if gain < math.inf else 0.0, bound)
        (distance, gain, slope), residual = next(steps), local.residual
