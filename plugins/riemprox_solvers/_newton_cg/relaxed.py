"""Steps off a Stiefel manifold, for problems whose tangent subproblem costs far more than the gradient.

Multipliers and a quadratic penalty enforce `X'X = I`, and FISTA minimizes between their updates. Those cannot move the
multiplier of two columns that barely overlap, so an exact tangent step does that whenever they stall.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

import riemprox as rp

from .._default.hand_over import Uninterrupted

#: Steps on the dual that a regular subproblem takes.
_REGULAR = 2
#: Relaxing is worth it once those beyond have cost as much as so many relaxed steps, or about a whole relaxed solve.
_WORTH_RELAXING = 2000
#: Multiply-adds that would fit in the time that Python takes for one step.
_PYTHON_WORK = 3e6
#: Steps between updates of the multiplier.
_ROUND = 50
#: The first penalty parameter is this multiple of the multiplier's size,
_OVER_MULTIPLIER = 10.0
#: or this share of L if that is more.
_SHARE_OF_LIPSCHITZ = 0.03
#: It grows by this factor after each exact step,
_GROWTH = 10.0
#: and after a round that strays this far from the manifold.
_ASTRAY = 0.3
#: Updates have stalled if the residual is below `tol`, and the gap keeps this share of its size.
_STUCK = 0.8
#: The gap that an exact step may leave, as a share of its length.
_SLACK = 0.1
#: It gives up when the parameter is this many times L, since steps are then too short.
_LARGEST_PARAMETER = 1e6
#: It also gives up at this many times the round at which its estimate last halved,
_IDLE = 4
#: counting that as at least this one.
_GRACE = 100


class DualWork:
    """Counts what the tangent subproblems take beyond what a regular one would."""

    def __init__(self, run: rp.Run) -> None:
        geometry = run.geometry
        self._counts = run.counts
        self._excess = 0.0
        stiefel = isinstance(geometry, rp.geometry.StiefelGeometry)
        # A concave cost's weak columns need longer steps than a penalty parameter that suits the strong ones allows.
        self._possible = stiefel and len(geometry.shape) == 2 and not (run.smooth.concave or run.penalty.constrains)
        n, p = geometry.shape if self._possible else (1, 1)
        factorization = (p * p / 2) ** 3 / 3  # in multiply-adds
        relaxed_step = 4 * n * p * p + _PYTHON_WORK
        self._system_work = factorization / relaxed_step
        self._seen = self._work()

    def _work(self) -> float:
        """In relaxed steps: one for each step on the dual, and more for each of Newton's systems."""
        return self._counts["inner_iterations"] + self._system_work * self._counts["dual_systems"]

    def calls_for_relaxing(self) -> bool:
        """To be asked after each iteration. It says yes at most once."""
        if not self._possible:
            return False
        work = self._work()
        self._excess = max(self._excess + work - self._seen - _REGULAR, 0.0)
        self._seen = work
        due = self._excess > _WORTH_RELAXING
        self._possible &= not due
        return due


class _Fista:
    """Accelerated proximal gradient steps on `f(X) + g(X) - <M, X'X - I> / 2 + parameter |X'X - I|^2 / 4`."""

    def __init__(self, run: rp.Run, x: rp.Array) -> None:
        self._run = run
        self._identity = np.eye(x.shape[1], order="F")
        self.x = self._ahead = x
        self._streak = 0

    def gap(self, x: rp.Array) -> rp.Array:
        return self._run.geometry.constraint(x, x) - self._identity

    def round(self, multiplier: rp.Array, parameter: float) -> float | None:
        """Moves `x`, and returns the last step's residual. None if the cost has stopped being finite."""
        run = self._run
        curvature = run.lipschitz + 2 * parameter + np.linalg.norm(multiplier, 2)
        length = float(run.penalty.admissible(float(1 / curvature), self.x.shape))
        for _ in range(_ROUND):
            ahead = self._ahead
            here = run.at(ahead)
            if here.cost == math.inf:
                return None
            # A gradient step from Y = `ahead`: Y + length (Y shifted - gradient). `normal` is the product Y M.
            shifted = multiplier - parameter * self.gap(ahead)
            argument = run.geometry.normal(ahead, self._identity + length * shifted)
            argument -= length * here.gradient
            target = run.penalty.prox(argument, length)
            step = target - ahead
            move = target - self.x
            self.x = target
            # The momentum restarts when it points uphill. `move` is overwritten, to save memory.
            self._streak = self._streak + 1 if run.geometry.inner(step, move) > 0 else 0
            move *= self._streak / (self._streak + 3)
            self._ahead = np.add(target, move, out=move)
        return run.geometry.norm(step) / length


def relaxed_steps(run: rp.Run, point: rp.Point) -> Generator[rp.Iterate, None, rp.Point]:
    """Iterates from `point`. If it gives up, it returns the last."""
    multiplier = run.multiplier_at(point)
    parameter = max(_OVER_MULTIPLIER * np.linalg.norm(multiplier, 2), _SHARE_OF_LIPSCHITZ * run.lipschitz)
    fista = _Fista(run, point.x)
    apart_before = least = math.inf
    rounds = 0
    least_at = _GRACE
    while parameter < _LARGEST_PARAMETER * run.lipschitz and rounds < _IDLE * least_at:
        residual = fista.round(multiplier, parameter)
        if residual is None:
            break
        gap = fista.gap(fista.x)
        apart = math.sqrt(rp.inner(gap, gap))
        if not apart < _ASTRAY:
            fista = _Fista(run, point.x)
            parameter *= _GROWTH
            continue
        multiplier = multiplier - parameter * gap
        point = run.at(run.geometry.nearest(fista.x, fista.x))
        residual = run.estimate(point, residual)
        estimate = max(residual, run.estimate(point, apart * run.lipschitz))
        if residual <= run.tol and (apart > _STUCK * apart_before or estimate <= run.tol):
            slack = _SLACK if estimate > run.tol else 0.0  # the last step must be exact, but no other
            request = replace(run.request(point, 1 / run.lipschitz, slack), multiplier=multiplier)
            exact = rp.TangentDual(run, request).exact()
            estimate = run.estimate(point, exact.residual)
            multiplier = exact.multiplier
            fista = _Fista(run, exact.target)
            parameter *= _GROWTH
            apart = math.inf
        else:
            estimate = max(estimate, 2 * run.tol)  # only an exact step can tell that it is done
        apart_before = apart
        rounds += 1
        if estimate < least / 2:
            least = estimate
            least_at = max(rounds, _GRACE)
        yield Uninterrupted(point, estimate, method="relaxed", multiplier=multiplier)
    return point
