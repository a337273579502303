"""Solves the system of a Gauss-Newton step, by conjugate gradients around the chosen subproblem's inverse."""

from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import Jacobian, LinearSystem, Operator, denoised, is_slow, norm

#: A system is solved to this share of its residual. More digits would go to a model that is about to change.
_FORCING = 0.1
#: The last is solved until the multiplier's imbalance is this share of `tol`, since that is what the check sees.
_WITHIN_TOL = 0.3
#: An inverse with no matrix behind it serves the next system too if it took no more products than finding it does.
_FEW = 4


class Solution(NamedTuple):
    direction: rp.Array
    #: `J` times it.
    moved: rp.Array
    #: The fall that the model promises.
    fall: float
    #: The share of the squared residual that is left.
    unsolved: float
    #: The root mean square of the residual, relative to the penalty's slope in each entry.
    imbalance: float
    #: It was cut short at a direction along which the model bends down.
    is_concave: bool


def _by_diagonal(system: LinearSystem) -> Operator:
    diagonal = system.diagonal if system.jacobian.blocks else denoised(np.asarray(system.diagonal))
    return lambda residual: residual / diagonal


class Systems:
    def __init__(self, run: rp.Run, max_cg: int, first: Jacobian) -> None:
        self._run = run
        slopes = np.sqrt(first.column_squares(run.split.outer.force(first.here.value)))
        #: The penalty's slope in each entry of the point.
        self.slopes = slopes
        self._reference = np.where(slopes > 0, slopes, np.inf) * slopes.size**0.5
        self._max_cg = max_cg
        self._wasted = 0
        self._kept: Operator | None = None

    def _inverse(self, system: LinearSystem) -> Operator:
        system.wasted = self._wasted
        self._run.counts["subproblems"] += 1
        return self._run.linearized_backend.solve(self._run, system) or _by_diagonal(system)

    def solve(
        self, system: LinearSystem, point: rp.Point, damping: rp.Steps, gradient: rp.Array, last_fall: float
    ) -> Solution:
        """With the cost's Hessian and `damping` in place of its D. Roughly, unless its fall is within `last_fall`."""
        run = self._run
        geometry = run.geometry
        inverse = self._kept or self._inverse(system)
        step = np.zeros_like(gradient)
        moved = np.zeros(system.jacobian.shape)
        fall = 0.0
        residual = -gradient
        direction = None
        previous = first = curvature = 0.0
        for count in range(self._max_cg):
            if is_slow(count, previous, first) and (self._kept or count > self._wasted):
                self._wasted = max(count, self._wasted)
                self._kept = None
                inverse = self._inverse(system)
                direction = None
            scaled = geometry.project(point.x, inverse(residual))
            slope = rp.inner(residual, scaled)
            if direction is None:
                first = rp.inner(gradient, inverse(gradient)) if count else slope
                direction = scaled
            else:
                direction = scaled + slope / previous * direction
            wants_digits = fall <= last_fall and norm(residual / self._reference) > _WITHIN_TOL * run.tol
            if not slope > (0.0 if wants_digits else _FORCING**2 * first) or (count and run.late()):
                break
            previous = slope
            run.counts["inner_iterations"] += 1
            pushed = system.jacobian.push(direction)
            image = system.jacobian.pull(system.weighted(pushed)) + damping * direction
            if not run.smooth.vanishes:
                image = image + run.hessian(point, direction)
            image = geometry.project(point.x, image)
            curvature = rp.inner(direction, image)
            if not curvature > 0 and count:
                break
            length = slope / (abs(curvature) or slope)
            step += length * direction
            moved += length * pushed
            fall += length * slope / 2
            residual = residual - length * image
            if not curvature > 0:
                break
        else:
            self._wasted += self._max_cg
        self._kept = inverse if count <= _FEW and not system.jacobian.blocks else None
        imbalance = norm((residual + geometry.project(point.x, damping * step)) / self._reference)
        return Solution(step, moved, fall, slope / (first or 1.0), imbalance, curvature < 0)
