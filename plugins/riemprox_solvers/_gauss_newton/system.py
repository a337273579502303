"""Solves the system of a Gauss-Newton step, by conjugate gradients around the chosen subproblem's inverse."""

from typing import NamedTuple

import numpy as np

import riemprox as rp
from riemprox.toolkit import LinearSystem, Operator

#: Products after which the subproblem is told that it is slow, and asked again.
_PATIENCE = 20
#: An inverse with no matrix behind it serves the next system too if it took no more products than finding it does.
_FEW = 4
#: The variance of the logarithm of a mean of four squares of normal numbers, which is how a diagonal is estimated.
_PROBES_VARIANCE = 0.645


class Solution(NamedTuple):
    direction: rp.Array
    #: `J` times it.
    moved: rp.Array
    #: The fall that the model promises.
    fall: float


def _by_diagonal(system: LinearSystem) -> Operator:
    """An estimated one is drawn towards its mean by the share of its spread that is only the probes' noise."""
    diagonal = system.diagonal
    if not system.jacobian.blocks:
        logs = np.log(diagonal)
        diagonal = np.exp((logs - logs.mean()) * max(1 - _PROBES_VARIANCE / (logs.var() or 1.0), 0.0))
    return lambda residual: residual / diagonal


class Systems:
    def __init__(self, run: rp.Run, max_cg: int) -> None:
        self._run = run
        self._max_cg = max_cg
        self._is_slow = False
        self._kept: Operator | None = None

    def _inverse(self, system: LinearSystem) -> Operator:
        system.is_slow = self._is_slow
        self._run.counts["subproblems"] += 1
        return self._run.linearized_backend.solve(self._run, system) or _by_diagonal(system)

    def solve(self, system: LinearSystem, point: rp.Point, gradient: rp.Array, forcing: float) -> Solution:
        """With the cost's Hessian added, until the residual has fallen by `forcing`."""
        run = self._run
        geometry = run.geometry
        inverse = self._kept or self._inverse(system)
        step = np.zeros_like(gradient)
        moved = np.zeros(system.jacobian.shape)
        fall = 0.0
        residual = -gradient
        direction = None
        previous = 0.0
        for count in range(self._max_cg):
            if count == _PATIENCE and (self._kept or not self._is_slow):
                self._is_slow = True
                inverse = self._inverse(system)
                direction = None
            scaled = geometry.project(point.x, inverse(residual))
            slope = rp.inner(residual, scaled)
            if direction is None:
                goal = forcing**2 * (rp.inner(gradient, inverse(gradient)) if count else slope)
                direction = scaled
            else:
                direction = scaled + slope / previous * direction
            if not slope > goal or (count and run.late()):
                break
            previous = slope
            run.counts["inner_iterations"] += 1
            pushed = system.jacobian.push(direction)
            image = system.jacobian.pull(system.weighted(pushed)) + system.scaling * direction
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
        self._kept = inverse if count <= _FEW and not system.jacobian.blocks else None
        return Solution(step, moved, fall)
