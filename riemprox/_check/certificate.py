"""A bound on a smooth problem's forward error, for a minimum that is well conditioned in the manifold's own metric.

It needs no scaling and no search for saddles, so it is far cheaper than `Residuals`, which decide where it gives up.
`bounding.py` has the method. Rotations that leave the gradient unchanged are left out.
"""

import math
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, norm
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from ..costs import Smooth
from ..toolkit._lagrangian import on_manifold
from ..toolkit._rounding import ROUNDING
from ..toolkit._scaling import lesser_scale, without_intercept
from .bounding import GLIMPSE, NewtonSystem, Partial, Spectrum
from .walk import Line

#: The diagonal scaling of `diagonal.py` does better beyond this condition number.
_WORST_CONDITION = 1e7
#: The relative step of a one-sided difference of gradients, which is also about its error.
_ONE_SIDED = 3e-8
#: That of a rough one.
_NUDGE = 1e-6
#: Two gradients are the same if they differ by the rounding of so many sums.
_SUMS = 10
#: With no `tol` to decide on, the error is found to within this factor.
_TIGHT = 1.1
#: Within that condition number, rounding cannot cause a step of this share of the point.
_REAL = 1e-8
#: An error of this many times `tol` tells the loop all that it needs for its next try.
WELL_BEYOND = 5


def is_smooth(run: Evaluator) -> bool:
    return run.penalty.vanishes and run.smooth.second_order


def steepest_step(run: Evaluator, point: Point) -> float:
    """The way to the bottom along the gradient, as a share of the point's size. A minimum is no nearer than that."""
    chart = run.geometry.chart(point.x)
    gradient = chart.gradient(point.gradient)
    size = chart.size or 1.0
    slope = norm(gradient)
    if not slope:
        return 0.0
    near = chart.moved(gradient * (-_NUDGE * size / slope))[0]
    there = run.at(near.x)
    if there.cost == math.inf:
        return 0.0
    change = norm(gradient - near.gradient(there.gradient)) / _NUDGE
    return slope / max(change, point.gradient_norm * chart.euclidean, slope)


class Error(NamedTuple):
    at_least: float = 0.0
    at_most: float = math.inf
    #: With a finite `at_most`, the line of the least curvature.
    flattest: Line | None = None


class _Local(NewtonSystem):
    """The Hessian in the coordinates of a chart, without rotations that leave the cost as it is."""

    def __init__(self, run: Evaluator, point: Point, cost: Smooth) -> None:
        self.run = run
        self.point = point
        self._cost = cost
        self.chart = run.geometry.chart(point.x)
        self._curved = on_manifold(run, point.x, run.geometry.constraint(point.x, point.gradient), self._product)
        self.preconditioner = run.preconditioner(self.chart)
        self._horizontal: Operator | None = None
        self._exact = run.smooth.hessian_precision <= run.smooth.precision
        self.worst_condition = _WORST_CONDITION if self._exact else 0.01 / _ONE_SIDED

    def _product(self, vector: Array) -> Array:
        run = self.run
        point = self.point
        if self._exact or run.bounds:
            return run.hessian(point, vector, self._cost)
        step = _ONE_SIDED * (norm(point.x) or 1.0) / (norm(vector) or 1.0)
        near = run.at(point.x + step * vector, self._cost)
        return (near.gradient - point.gradient) / step if near.cost < math.inf else vector * math.nan

    def _hessian(self, coordinates: Array) -> Array:
        chart = self.chart
        return self._curved(coordinates) if chart.euclidean else chart.gradient(self._curved(chart.vector(coordinates)))

    def _tangent(self, coordinates: Array) -> Array:
        if self.chart.euclidean:
            coordinates = self.chart.gradient(coordinates)
        return self._horizontal(coordinates) if self._horizontal else coordinates

    def _precondition(self, residual: Array) -> tuple[Array, Array]:
        residual = self._tangent(residual)
        if not self.preconditioner:
            return residual, residual
        return residual, self._tangent(self.preconditioner(residual))

    def find_symmetry(self) -> None:
        point = self.point
        geometry = self.run.geometry
        horizontal = geometry.horizontal(point.x)
        if not horizontal:
            return
        x, gradient = (geometry.rotated(each, np.random.default_rng(1)) for each in (point.x, point.gradient))
        turned = self.run.at(x, self._cost)
        if turned.cost < math.inf:
            terms = point.gradient_norm + norm(self._product(x))
            if norm(turned.gradient - gradient) <= _SUMS * ROUNDING * point.smooth.precision * terms:
                self._horizontal = horizontal

    def probe(self) -> Array:
        return self.chart.coordinates(self.chart.vector(unrelated_normals(self.chart.x.shape)))


def certified(run: Evaluator, point: Point, cost: Smooth | None = None) -> Error:
    """Bounds on the forward error. With a positive `run.tol`, they are only sought as far as that needs.

    The curvature is taken from `cost`, if that stands in for the run's.
    """
    with suppress(NonFiniteError):  # at a point nearby or rotated, which says nothing of this one
        return bounded_error(run, point, point.gradient, cost) if is_smooth(run) else Error()
    return Error()


def bounded_error(run: Evaluator, point: Point, gradient: Array, cost: Smooth | None = None) -> Error:
    """For the cost's Hessian, and this gradient."""
    local = _Local(run, point, cost or run.smooth)
    local.find_symmetry()
    size = local.chart.size
    tol = run.tol or 1.0
    steps = local.partial_steps(local.chart.gradient(gradient))
    # First, a rough Newton step. A point that fails mostly does so here, which spares the probe.
    first = last = next(steps)
    for last in chain([first], steps):
        if last.length > WELL_BEYOND * tol * size or last.left <= GLIMPSE * first.left:
            break
    error = Error(last.length / (size or 1.0))
    # Then the least eigenvalue; and with that, more of the same Newton solve, until its residual bounds the error.
    spectrum = error.at_least <= tol and local.spectrum(local.probe())
    if spectrum:
        for last in chain([last], steps):  # noqa: B020
            error = _bounds(local, spectrum, last)
            if error.at_most <= (run.tol or _TIGHT * error.at_least) or error.at_least > tol:
                break
    # A shorter step may be rounding, and on an open set it may lead to the boundary: the check knows of those.
    return error if last.length > _REAL * size and not run.geometry.is_open else error._replace(at_least=0.0)


def _bounds(local: _Local, spectrum: Spectrum, step: Partial) -> Error:
    whole = local.chart.size**2
    flat = local.chart.euclidean and not local.run.geometry.bounded
    size = without_intercept(np.square(local.point.x), flat=True) if flat else whole
    objective = lesser_scale(abs(local.point.cost), spectrum.weakest * size, spectrum.typical * whole) + 1e-300
    length = math.sqrt(whole + objective / spectrum.typical)
    most = step.at_most(spectrum.floor, spectrum.trace if local.preconditioner else 1.0)
    scale = (local.chart.size or 1.0) / norm(spectrum.solution)

    def moved(share: float) -> Point:
        return local.run.at(local.chart.moved(share * scale * spectrum.solution)[0].x)

    return Error(
        max(math.sqrt(step.gain / objective), step.length / length),
        max(math.sqrt(most.gain / objective), most.length / length),
        Line(moved, scale**2 * spectrum.along_solution, spectrum.typical * (whole or 1.0), most.gain),
    )
