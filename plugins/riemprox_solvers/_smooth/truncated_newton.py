"""Newton steps for a smooth problem, each solved roughly by preconditioned conjugate gradients.

    step   = conjugate gradients on Hess d = -grad, until the residual is small or they reach the radius
    length = one, shortened until the cost falls enough
    radius = the length that was taken, if that was short; and twice as much if it gained its promise

The radius is in the preconditioner's metric, and at first there is none. A preconditioner may cost a factorization, so
it is kept from step to step for as long as few products suffice.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.geometry import Chart
from riemprox.toolkit import Conjugate, Operator, conjugate_directions

#: The largest share of the residual that a step leaves. It shrinks with the error, for a quadratic rate.
_LARGEST_FORCING = 0.1
#: It does not shrink once the error that is left is this share of `tol`.
_WITHIN_TOL = 0.1
#: A sparse factorization takes about as long as so many products. A preconditioner that needs as many is renewed.
_WORTH_RENEWING = 12
#: The radius grows after a step that gains more than this share of its promise.
_GOOD = 0.75
_PRODUCTS = rp.needs.Need("a cost that gives products with its Hessian", lambda problem: problem.f.second_order)


class _Step(NamedTuple):
    direction: rp.Array
    #: The rate at which the cost falls along it, and the fall that the model promises.
    rate: float
    fall: float
    #: In the preconditioner's metric.
    norm: float
    products: int


@dataclass(frozen=True)
class TruncatedNewton(rp.Solver):
    """Newton steps by conjugate gradients, for a smooth problem with a good preconditioner.

    Source: Steihaug (1983), "The Conjugate Gradient Method and Trust Regions in Large Scale Optimization".
    """

    max_cg: int = rp.option(200, "Most products in one system.", at_least=1)

    step_kind = None
    weights = ()
    needs = (rp.needs.NO_PENALTY, _PRODUCTS)
    leaves_saddles = True

    def iterate(self, run: rp.Run) -> Iterator[rp.Iterate]:
        point = run.start
        chart = run.geometry.chart(point.x)
        inverse = None
        radius = least_fall = math.inf
        while True:
            is_fresh = not inverse
            inverse = inverse or run.preconditioner(chart) or (lambda residual: residual)
            most = self.max_cg if is_fresh else min(_WORTH_RENEWING, self.max_cg)
            step = _newton_step(run, point, _directions(run, point, chart, inverse, most), radius)
            found = None
            if step.fall > point.noise or 0 < step.fall < least_fall / 2:  # within rounding, while the steps shrink
                found = _search(run, point, chart, step)
            if not found and is_fresh:
                yield rp.Iterate(point, 0.0)
                return
            if not found:
                inverse = None
                continue

            (there, chart), length = found
            radius = _next_radius(radius, step, length, point.cost - there.cost + point.noise)
            least_fall = min(least_fall, step.fall)
            point = there
            error = _error(point, step.fall)
            if step.products >= _WORTH_RENEWING or error <= run.tol:  # in the second case, the check needs the memory
                inverse = None
            yield rp.Iterate(point, error)


def _error(point: rp.Point, fall: float) -> float:
    return min(math.sqrt(2 * fall / (abs(point.cost) or 1e-300)), 1.0)


def _directions(run: rp.Run, point: rp.Point, chart: Chart, inverse: Operator, most: int) -> Iterator[Conjugate]:
    """Those of Newton's system, until its residual is small enough."""
    geometry = run.geometry
    multiplier = geometry.constraint(point.x, point.gradient)
    goal = None

    def hessian(coordinates: rp.Array) -> rp.Array:
        vector = coordinates if chart.euclidean else chart.vector(coordinates)
        return chart.gradient(run.hessian(point, vector) - geometry.curvature(point.x, multiplier, vector))

    def precondition(residual: rp.Array) -> tuple[rp.Array, rp.Array]:
        nonlocal goal
        scaled = chart.coordinates(chart.vector(inverse(residual)))
        square = abs(rp.inner(residual, scaled))
        if goal is None:
            error = _error(point, square) or 1.0
            goal = min(_LARGEST_FORCING, max(error, _WITHIN_TOL * run.tol / error)) ** 2 * square
        elif square <= goal:
            return residual, np.zeros_like(residual)  # which ends the directions
        return residual, scaled

    return conjugate_directions(hessian, precondition, -chart.gradient(point.gradient), most, orthogonal=False)


def _newton_step(run: rp.Run, point: rp.Point, directions: Iterator[Conjugate], radius: float) -> _Step:
    """The norms follow from the recurrences in Conn, Gould and Toint, "Trust-Region Methods", section 7.5."""
    step = np.zeros_like(point.x)
    rate = fall = 0.0
    # The squared norms of the step and of the direction, and their inner product.
    of_step = of_direction = between = 0.0
    previous = math.inf
    products = 0
    for direction, slope, curvature in directions:
        products += 1
        run.counts["inner_iterations"] += 1
        between *= slope / previous
        of_direction = slope + (slope / previous) ** 2 * of_direction
        previous = slope
        edge = (math.sqrt(between**2 + of_direction * max(radius**2 - of_step, 0.0)) - between) / of_direction
        length = min(slope / (abs(curvature) or slope), edge)
        if curvature <= 0 and edge < math.inf:
            length = edge
        step += length * direction
        rate += length * slope
        fall += length * (slope - length * curvature / 2)
        of_step += length * (2 * between + length * of_direction)
        between += length * of_direction
        if length == edge or not curvature > 0 or run.late():
            break
    return _Step(step, rate, fall, math.sqrt(of_step), products)


def _search(run: rp.Run, point: rp.Point, chart: Chart, step: _Step) -> tuple[tuple[rp.Point, Chart], float] | None:
    def attempt(length: float) -> tuple[tuple[rp.Point, Chart], float]:
        there = chart.moved(length * step.direction)[0]
        trial = run.at(there.x)
        fall = point.cost - trial.cost
        if max(abs(fall), step.fall) <= point.noise:  # values cannot tell, and the model is trusted
            fall = math.inf
        return (trial, there), fall

    return rp.backtrack(attempt, step.rate, min(chart.longest(step.direction), 1.0))


def _next_radius(radius: float, step: _Step, length: float, gain: float) -> float:
    if length < 1:
        return length * step.norm
    if gain > _GOOD * step.fall:
        return max(radius, 2 * step.norm)
    return radius
