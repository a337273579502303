"""Solves the system of a Gauss-Newton step, by conjugate gradients around the chosen subproblem's inverse."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import Jacobian, LinearSystem, Operator, denoised, is_slow, norm

from .reweighting import Reweighted

#: A system is solved to this share of its residual. More digits would go to a model that is about to change.
_FORCING = 0.1
#: The last is solved until the multiplier's imbalance is this share of `tol`, since that is what the check sees.
_WITHIN_TOL = 0.3
#: An inverse with no matrix behind it serves the next system too if it took no more products than finding it does.
_FEW = 4


class Solution(NamedTuple):
    direction: rp.Array
    #: `J` times it, the cost's Hessian times it, and the whole matrix times it.
    moved: rp.Array
    bent: rp.Array
    image: rp.Array
    #: The gradient of the penalty's model, and the squared norm of the whole gradient under the inverse.
    dual: rp.Array
    first: float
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
        self._posed = 0
        self._was_slow = True
        #: What stands in for the cost's Hessian. If systems are slow, it is found again as their number doubles.
        self._curvatures: rp.Array | None = None

    def pose(self, point: rp.Point, jacobian: Jacobian, penalty: Reweighted, damping: rp.Steps) -> None:
        """The matrix `Hess f + J'WJ + damping`. The subproblem gets a diagonal in place of the cost's Hessian."""
        run = self._run
        self._point = point
        self._damping = damping
        self._posed += 1
        scaling = damping
        if not run.smooth.vanishes:
            if self._was_slow and self._posed.bit_count() == 1:
                self._curvatures = run.units(point, np.zeros(jacobian.shape), self._curvatures)
            scaling = damping + self._curvatures
            self._multiplier = run.geometry.constraint(point.x, point.gradient)
        self._system = LinearSystem(run, jacobian, scaling, penalty.hessian, weights=penalty.weights)
        self._is_old = bool(self._kept)
        self._inverse = self._kept or self._inverted()

    def _inverted(self) -> Operator:
        system = self._system
        system.wasted = self._wasted
        self._run.counts["subproblems"] += 1
        return self._run.linearized_backend.solve(self._run, system) or _by_diagonal(system)

    def _of_cost(self, direction: rp.Array) -> rp.Steps:
        """Its Hessian on the manifold, times a direction."""
        run = self._run
        if run.smooth.vanishes:
            return 0.0
        image = run.hessian(self._point, direction)
        if self._multiplier.size:
            return image - run.geometry.curvature(self._point.x, self._multiplier, direction)
        return image

    def solve(
        self, dual: rp.Array, last_fall: float = -math.inf, start: Solution | None = None, forcing: float = _FORCING
    ) -> Solution:
        """The step that the matrix maps to minus `grad f + J' dual`, from the `start` that solved it for another dual.

        One digit is enough, unless the fall is within `last_fall`: that step may be the last, and its multiplier must
        pass the check.
        """
        run = self._run
        system = self._system
        project = partial(run.geometry.project, self._point.x)
        gradient = project(self._point.gradient + system.jacobian.pull(dual))
        step = np.zeros_like(gradient)
        moved = np.zeros(system.jacobian.shape)
        bent = np.zeros_like(gradient)
        residual = -gradient
        # A slope is the squared residual in the inverse's metric. These are the last one, and the gradient's.
        previous = first = 0.0
        if start:
            step += start.direction
            moved += start.moved
            bent += start.bent
            residual -= start.image
            first = start.first
        fall = rp.inner(residual - gradient, step) / 2
        direction = None
        curvature = 0.0
        for count in range(self._max_cg):
            # If it is slow, start again from here, provided that the subproblem may now answer otherwise.
            if is_slow(count, previous, first) and (self._is_old or count > self._wasted):
                self._wasted = max(count, self._wasted)
                self._is_old = False
                self._inverse = self._inverted()
                direction = None
                first = rp.inner(gradient, self._inverse(gradient))
            wants_digits = fall <= last_fall and norm(residual / self._reference) > _WITHIN_TOL * run.tol
            goal = 0.0 if wants_digits or not count else forcing**2 * first
            # The matrix is at least its diagonal part, so this bounds the slope, and may spare a solve.
            slope = rp.inner(residual, residual / system.scaling)
            if slope <= goal:
                break
            scaled = project(self._inverse(residual))
            slope = rp.inner(residual, scaled)
            first = first or slope
            if direction is None:
                direction = scaled
            else:
                direction = scaled + slope / previous * direction
            if not slope > goal or (count and run.late()):
                break
            previous = slope
            run.counts["inner_iterations"] += 1
            pushed = system.jacobian.push(direction)
            of_cost = self._of_cost(direction)
            image = project(system.jacobian.pull(system.weighted(pushed)) + self._damping * direction + of_cost)
            curvature = rp.inner(direction, image)
            if not curvature > 0 and (count or start):  # the first is taken all the same, so that there is a step
                break
            length = slope / (abs(curvature) or slope)
            step += length * direction
            moved += length * pushed
            bent += length * of_cost
            fall += length * slope / 2
            residual = residual - length * image
            if not curvature > 0:
                break
        else:  # it ran out of products
            self._wasted += self._max_cg
        self._was_slow = count > _FEW
        self._kept = None if self._was_slow or system.jacobian.blocks else self._inverse
        # The damping is no force of the problem's, so the check sees its part as a residual too.
        imbalance = norm((residual + project(self._damping * step)) / self._reference)
        unsolved = slope / (first or 1.0)
        return Solution(step, moved, bent, -gradient - residual, dual, first, fall, unsolved, imbalance, curvature < 0)
