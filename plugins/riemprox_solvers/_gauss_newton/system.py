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
    """Those of one run. From each to the next, it remembers how conjugate gradients fared."""

    def __init__(self, run: rp.Run, max_cg: int, first: Jacobian) -> None:
        self._run = run
        slopes = np.sqrt(first.column_squares(run.split.outer.force(first.here.value)))
        #: The penalty's slope in each entry of the point.
        self.slopes = slopes
        #: A residual over this has its imbalance for a norm. An entry with no slope does not count.
        self._reference = np.where(slopes > 0, slopes, np.inf) * slopes.size**0.5
        self._max_cg = max_cg
        #: The products that slow systems have taken. A patient subproblem weighs them against a factorization.
        self._wasted = 0
        #: The last inverse, if it is to serve again.
        self._kept: Operator | None = None

    def _inverse(self, system: LinearSystem) -> Operator:
        system.wasted = self._wasted
        self._run.counts["subproblems"] += 1
        return self._run.linearized_backend.solve(self._run, system) or _by_diagonal(system)

    def solve(
        self, system: LinearSystem, point: rp.Point, damping: rp.Steps, gradient: rp.Array, last_fall: float
    ) -> Solution:
        """The step d for which `(Hess f + J'WJ + damping) d = -gradient`.

        `system` has a diagonal in place of the cost's Hessian, so its inverse only preconditions. One digit is enough,
        unless the fall is within `last_fall`: that step may be the last, and its multiplier must pass the check.
        """
        run = self._run
        geometry = run.geometry
        inverse = self._kept or self._inverse(system)
        step = np.zeros_like(gradient)
        moved = np.zeros(system.jacobian.shape)
        fall = 0.0
        residual = -gradient
        direction = None
        # A slope is the squared residual in the inverse's metric. These are the last one, and the gradient's.
        previous = first = 0.0
        curvature = 0.0
        for count in range(self._max_cg):
            # If it is slow, start again from here, provided that the subproblem may now answer otherwise.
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
            goal = 0.0 if wants_digits else _FORCING**2 * first
            if not slope > goal or (count and run.late()):
                break
            previous = slope
            run.counts["inner_iterations"] += 1
            pushed = system.jacobian.push(direction)
            image = system.jacobian.pull(system.weighted(pushed)) + damping * direction
            if not run.smooth.vanishes:
                image = image + run.hessian(point, direction)
            image = geometry.project(point.x, image)
            curvature = rp.inner(direction, image)
            if not curvature > 0 and count:  # the first direction is taken all the same, so that there is a step
                break
            length = slope / (abs(curvature) or slope)
            step += length * direction
            moved += length * pushed
            fall += length * slope / 2
            residual = residual - length * image
            if not curvature > 0:
                break
        else:  # it ran out of products
            self._wasted += self._max_cg
        self._kept = inverse if count <= _FEW and not system.jacobian.blocks else None
        # The damping is no force of the problem's, so the check sees its part as a residual too.
        imbalance = norm((residual + geometry.project(point.x, damping * step)) / self._reference)
        return Solution(step, moved, fall, slope / (first or 1.0), imbalance, curvature < 0)
