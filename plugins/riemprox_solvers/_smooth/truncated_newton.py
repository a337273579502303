"""Newton steps for a smooth problem, each solved roughly by preconditioned conjugate gradients.

    step   = conjugate gradients on Hess d = -grad, until the residual is small or the curvature is not positive
    length = one, shortened until the cost falls enough

A preconditioner may cost a factorization, so it is kept from step to step for as long as few products suffice.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.geometry import Chart
from riemprox.toolkit import Operator, conjugate_directions

#: The largest share of the residual that a step leaves. It shrinks with the error, for a quadratic rate.
_LARGEST_FORCING = 0.1
#: No system is solved beyond this share of `tol`.
_WITHIN_TOL = 0.1
#: A sparse factorization takes about as long as so many products. A preconditioner that needs as many is renewed.
_WORTH_RENEWING = 12
_PRODUCTS = rp.needs.Need("a cost that gives products with its Hessian", lambda problem: problem.f.second_order)


class _Step(NamedTuple):
    direction: rp.Array
    #: The fall that the model promises.
    fall: float
    products: int


@dataclass(frozen=True)
class TruncatedNewton(rp.Solver):
    """Newton steps by conjugate gradients, for a smooth problem with a good preconditioner.

    Source: Dembo and Steihaug (1983), "Truncated-Newton Algorithms for Large-Scale Unconstrained Optimization".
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
        least_fall = math.inf
        while True:
            most = min(_WORTH_RENEWING, self.max_cg)
            if not inverse:
                inverse = run.preconditioner(chart) or np.asarray
                most = self.max_cg
            step = _newton_step(run, point, chart, inverse, most)
            if step.products >= _WORTH_RENEWING:
                inverse = None

            is_rounding = step.fall <= point.noise
            moved = None
            if not is_rounding or step.fall < least_fall / 2:
                moved = _search(run, point, chart, step)
            if not moved:
                yield rp.Iterate(point, 0.0)
                if most == self.max_cg:
                    return
                inverse = None
                continue
            least_fall = min(least_fall, step.fall)
            point, chart = moved
            yield rp.Iterate(point, _error(point, step.fall))


def _error(point: rp.Point, fall: float) -> float:
    return min(math.sqrt(2 * fall / (abs(point.cost) or 1e-300)), 1.0)


def _newton_step(run: rp.Run, point: rp.Point, chart: Chart, inverse: Operator, most: int) -> _Step:
    geometry = run.geometry
    multiplier = geometry.constraint(point.x, point.gradient)

    def hessian(coordinates: rp.Array) -> rp.Array:
        vector = coordinates if chart.euclidean else chart.vector(coordinates)
        return chart.gradient(run.hessian(point, vector) - geometry.curvature(point.x, multiplier, vector))

    goal = None

    def precondition(residual: rp.Array) -> tuple[rp.Array, rp.Array]:
        nonlocal goal
        scaled = chart.coordinates(chart.vector(inverse(residual)))
        square = rp.inner(residual, scaled)
        if goal is None:
            forcing = min(_LARGEST_FORCING, _error(point, abs(square)))
            goal = max(forcing**2 * square, (_WITHIN_TOL * run.tol) ** 2 * abs(point.cost))
        elif square <= goal:
            return residual, np.zeros_like(residual)
        return residual, scaled

    step = np.zeros_like(point.x)
    fall = 0.0
    products = 0
    downhill = -chart.gradient(point.gradient)
    for direction, slope, curvature in conjugate_directions(hessian, precondition, downhill, most, orthogonal=False):
        products += 1
        run.counts["inner_iterations"] += 1
        if curvature > 0 or products == 1:
            length = slope / (abs(curvature) or slope)
            step += length * direction
            fall += length * slope / 2
        if not curvature > 0 or run.late():
            break
    return _Step(step, fall, products)


def _search(run: rp.Run, point: rp.Point, chart: Chart, step: _Step) -> tuple[rp.Point, Chart] | None:
    def attempt(length: float) -> tuple[tuple[rp.Point, Chart], float]:
        there = chart.moved(length * step.direction)[0]
        trial = run.at(there.x)
        fall = point.cost - trial.cost
        if max(abs(fall), step.fall) <= point.noise:  # values cannot tell, and the model is trusted
            fall = math.inf
        return (trial, there), fall

    found = step.fall > 0 and rp.backtrack(attempt, 2 * step.fall, min(chart.longest(step.direction), 1.0))
    return found[0] if found else None
