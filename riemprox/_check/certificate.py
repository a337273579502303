"""A bound on a smooth problem's forward error, for a minimum that is well conditioned in the manifold's own metric.

It needs no scaling and no search for saddles, so it is far cheaper than `Residuals`, which decide where it gives up.

1. Conjugate gradients run from a random vector until its residual is small. With step lengths a_k and squared residuals
   r_k, the Hessian's least eigenvalue is then at least 1 / sum_k (a_k r_k sum_{j <= k} 1 / r_j), which also rules out a
   saddle. Rotations that leave the gradient unchanged are left out.
2. The Newton step is solved for until its residual over that eigenvalue leaves the forward error below `tol`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Operator, inner, norm
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from .._linalg.iterative import Conjugate, conjugate_directions
from ..costs import Smooth
from ..toolkit._lagrangian import on_manifold
from ..toolkit._rounding import ROUNDING
from ..toolkit._scaling import lesser_scale, without_intercept
from .walk import Line

#: A probe has a standard normal part in each eigenvector. Once its residual is this small, only an eigenvector
#: with a smaller part can have gone unnoticed, which has about this chance.
_CLEARED = 1e-3
#: The diagonal scaling of `diagonal.py` does better beyond this condition number,
_WORST_CONDITION = 1e7
#: or this many products.
_MOST_PRODUCTS = 500
#: The relative step of a one-sided difference of gradients, which is also about its error.
_ONE_SIDED = 3e-8
#: That of a rough one.
_NUDGE = 1e-6
#: Two gradients are the same if they differ by the rounding of so many sums.
_SUMS = 10
#: Before the probe, the Newton step is solved to this share of its squared residual.
_GLIMPSE = 1e-3
#: After it, until the error is known to be on one side of `tol`; or with no `tol`, known to within this factor.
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


class _Spectrum(NamedTuple):
    #: A lower bound on the preconditioned Hessian's eigenvalues, and an upper one on the preconditioner's.
    floor: float
    reach: float
    #: The least curvature that was met, and that along the probe.
    weakest: float
    typical: float
    #: The inverse Hessian times the probe, which leans towards the least curvature; and the curvature along it.
    solution: Array
    along_solution: float


class _Partial(NamedTuple):
    """A Newton step so far: its length, twice its fall, and the squared residual."""

    length: float
    gain: float
    left: float


class _Local:
    """The Hessian in the coordinates of a chart, without rotations that leave the cost as it is."""

    def __init__(self, run: Evaluator, point: Point, cost: Smooth) -> None:
        self.run = run
        self.point = point
        self._cost = cost
        self.chart = run.geometry.chart(point.x)
        self._curved = on_manifold(run, point.x, run.geometry.constraint(point.x, point.gradient), self._product)
        self._preconditioner = run.preconditioner(self.chart)
        self._horizontal: Operator | None = None
        self._exact = run.smooth.hessian_precision <= run.smooth.precision
        self.worst_condition = _WORST_CONDITION if self._exact else 0.01 / _ONE_SIDED
        #: What conjugate gradients have last left, in the metric of the preconditioner; and whether it met the goal.
        self.squared_residual = math.inf
        self._met = False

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

    def directions(self, residual: Array, goal: float) -> Iterator[Conjugate]:
        """Until the residual's norm is down to `goal`."""

        def precondition(left: Array) -> tuple[Array, Array]:
            left = self._tangent(left)
            scaled = self._tangent(self._preconditioner(left)) if self._preconditioner else left
            self.squared_residual = abs(inner(left, scaled))
            self._met = norm(left) <= goal
            return left, np.zeros_like(left) if self._met else scaled

        return conjugate_directions(self._hessian, precondition, residual, _MOST_PRODUCTS, orthogonal=False)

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

    def spectrum(self) -> _Spectrum | None:
        """By conjugate gradients on a random probe. None unless they clear it, and the Hessian is well conditioned.

        With step lengths a_k and squared residuals r_k, `total` is the sum of a_k r_k (1 / r_0 + ... + 1 / r_k). The
        iteration leaves at least 1 - lambda * total of the probe's part with the eigenvalue lambda. So once the
        probe is cleared, lambda >= 1 / total.
        """
        total = weight = largest = typical = first = along_solution = 0.0
        weakest = previous = math.inf
        solution = np.zeros(self.chart.x.shape, order="F")
        probe = self.chart.coordinates(self.chart.vector(unrelated_normals(self.chart.x.shape)))
        for direction, slope, curvature in self.directions(probe, _CLEARED):
            if not curvature > 0:
                return None
            weight = 1 + weight * slope / previous
            previous = slope
            total += weight * slope / curvature
            largest = max(largest, curvature / slope)
            along = curvature / inner(direction, direction)
            weakest = min(weakest, along)
            solution += slope / curvature * direction
            along_solution += slope / curvature * slope
            if not typical:
                first = slope
                typical = along
            if total * largest > self.worst_condition:
                return None
        if not (typical and self._met):
            return None
        # The probe's first squared residual estimates the preconditioner's trace, which bounds its eigenvalues.
        reach = first if self._preconditioner else 1.0
        return _Spectrum(1 / total, reach, weakest, typical, solution, along_solution)


def _partial_steps(local: _Local, gradient: Array) -> Iterator[_Partial]:
    """Ever better Newton steps. They end early where the curvature is too weak to go by."""
    step = np.zeros_like(local.point.x)
    gain = strongest = 0.0
    for direction, slope, curvature in local.directions(-local.chart.gradient(gradient), 0.0):
        yield _Partial(norm(step), gain, slope)
        strongest = max(strongest, curvature / slope)
        if not curvature / slope > strongest / local.worst_condition:
            return
        step = step + slope / curvature * direction
        gain += slope / curvature * slope
    yield _Partial(norm(step), gain, local.squared_residual)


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
    steps = _partial_steps(local, gradient)
    # First, a rough Newton step. A point that fails mostly does so here, which spares the probe.
    first = last = next(steps)
    for last in chain([first], steps):
        if last.length > WELL_BEYOND * tol * size or last.left <= _GLIMPSE * first.left:
            break
    error = Error(last.length / (size or 1.0))
    # Then the least eigenvalue; and with that, more of the same Newton solve, until its residual bounds the error.
    spectrum = error.at_least <= tol and local.spectrum()
    if spectrum:
        for last in chain([last], steps):  # noqa: B020
            error = _bounds(local, spectrum, last)
            if error.at_most <= (run.tol or _TIGHT * error.at_least) or error.at_least > tol:
                break
    # A shorter step may be rounding, and on an open set it may lead to the boundary: the check knows of those.
    return error if last.length > _REAL * size and not run.geometry.is_open else error._replace(at_least=0.0)


def _bounds(local: _Local, spectrum: _Spectrum, step: _Partial) -> Error:
    whole = local.chart.size**2
    flat = local.chart.euclidean and not local.run.geometry.bounded
    size = without_intercept(np.square(local.point.x), flat=True) if flat else whole
    objective = lesser_scale(abs(local.point.cost), spectrum.weakest * size, spectrum.typical * whole) + 1e-300
    length = math.sqrt(whole + objective / spectrum.typical)
    more_gain = step.left / spectrum.floor
    more_length = math.sqrt(more_gain * spectrum.reach / spectrum.floor)
    scale = (local.chart.size or 1.0) / norm(spectrum.solution)

    def moved(share: float) -> Point:
        return local.run.at(local.chart.moved(share * scale * spectrum.solution)[0].x)

    return Error(
        max(math.sqrt(step.gain / objective), step.length / length),
        max(math.sqrt((step.gain + more_gain) / objective), (step.length + more_length) / length),
        Line(moved, scale**2 * spectrum.along_solution, spectrum.typical * (whole or 1.0), step.gain + more_gain),
    )
