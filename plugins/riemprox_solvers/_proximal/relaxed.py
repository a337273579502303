"""Steps off a Stiefel manifold, for problems whose tangent subproblem costs far more than the gradient.

Multipliers and a quadratic penalty enforce `X'X = I`, and FISTA minimizes between their updates. Those cannot move the
multiplier of two columns that barely overlap, so an exact tangent step does that whenever they stall.
"""

import math
from collections.abc import Generator

import numpy as np

import riemprox as rp

from .._default.hand_over import Uninterrupted

#: Steps on the dual that a regular subproblem takes. Once those beyond have cost as much as so many relaxed steps,
#: which is near what a whole relaxed solve takes, it is worth one.
_REGULAR, _WORTH_RELAXING = 2, 2000
#: Multiply-adds that would fit in the time that Python takes for one step.
_PYTHON_WORK = 3e6
#: Steps between updates of the multiplier.
_ROUND = 50
#: The first penalty parameter, as a multiple of the multiplier's size or a share of L, whichever is more.
_OVER_MULTIPLIER, _SHARE_OF_LIPSCHITZ = 10.0, 0.03
#: It grows by this factor after each exact step, and after a round that strays this far from the manifold.
_GROWTH, _ASTRAY = 10.0, 0.3
#: Updates have stalled if the residual is below `tol`, and the gap keeps this share of its size.
_STUCK = 0.8
#: The gap that an exact step may leave, as a share of its length.
_SLACK = 0.1
#: It gives up when the parameter is this many times L, since steps are then too short.
_LARGEST_PARAMETER = 1e6
#: It also gives up at `_IDLE` times the round at which its estimate last halved, counting that as at least `_GRACE`.
_IDLE, _GRACE = 4, 100


class DualWork:
    """Counts what the tangent subproblems take beyond what a regular one would."""

    def __init__(self, run: rp.Run) -> None:
        geometry, self._counts, self._excess = run.geometry, run.counts, 0.0
        stiefel = isinstance(geometry, rp.geometry.StiefelGeometry)
        # A concave cost's weak columns need longer steps than a penalty parameter that suits the strong ones allows.
        self._possible = stiefel and len(geometry.shape) == 2 and not (run.smooth.concave or run.penalty.constrains)
        n, p = geometry.shape if self._possible else (1, 1)
        factorization, relaxed_step = (p * p / 2) ** 3 / 3, 4 * n * p * p + _PYTHON_WORK  # in multiply-adds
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


def relaxed_steps(run: rp.Run, point: rp.Point) -> Generator[rp.Iterate, None, rp.Point]:
    """Iterates from `point`. If it gives up, it returns the last."""
    geometry, penalty, identity = run.geometry, run.penalty, np.eye(point.x.shape[1], order="F")
    multiplier, x = run.multiplier_at(point), point.x
    parameter = max(_OVER_MULTIPLIER * np.linalg.norm(multiplier, 2), _SHARE_OF_LIPSCHITZ * run.lipschitz)
    ahead, streak, before = x, 0, math.inf
    rounds, least, least_at = 0, math.inf, _GRACE
    while parameter < _LARGEST_PARAMETER * run.lipschitz and rounds < _IDLE * least_at:
        curvature = run.lipschitz + 2 * parameter + np.linalg.norm(multiplier, 2)
        length = float(penalty.admissible(float(1 / curvature), x.shape))
        for _ in range(_ROUND):
            if (here := run.at(ahead)).cost == math.inf:
                return point
            # A gradient step from Y = `ahead`: Y + length (Y shifted - gradient). `normal` is the product Y M.
            shifted = multiplier - parameter * (geometry.constraint(ahead, ahead) - identity)
            argument = geometry.normal(ahead, identity + length * shifted)
            argument -= length * here.gradient
            target = penalty.prox(argument, length)
            step, move, x = target - ahead, target - x, target
            # FISTA's momentum, which restarts when it points uphill. `move` is overwritten, to save memory.
            streak = streak + 1 if geometry.inner(step, move) > 0 else 0
            ahead = np.add(x, np.multiply(move, streak / (streak + 3), out=move), out=move)
        gap = geometry.constraint(x, x) - identity
        if not (apart := math.sqrt(rp.inner(gap, gap))) < _ASTRAY:
            x, ahead, streak, parameter = point.x, point.x, 0, _GROWTH * parameter
            continue
        run.multiplier = multiplier = multiplier - parameter * gap
        point = run.at(geometry.nearest(x, x))
        residual = run.estimate(point, geometry.norm(step) / length)
        estimate = max(residual, run.estimate(point, apart * run.lipschitz))
        if residual <= run.tol and (apart > _STUCK * before or estimate <= run.tol):
            slack = _SLACK if estimate > run.tol else 0.0  # the last step must be exact, but no other
            exact = rp.TangentDual(run, run.request(point, 1 / run.lipschitz, slack)).exact()
            run.multiplier, estimate = exact.multiplier, run.estimate(point, exact.residual)
            x, ahead, streak, multiplier = exact.target, exact.target, 0, exact.multiplier
            parameter, apart = _GROWTH * parameter, math.inf
        else:
            estimate = max(estimate, 2 * run.tol)  # only an exact step can tell that it is done
        before, rounds = apart, rounds + 1
        if estimate < least / 2:
            least, least_at = estimate, max(rounds, _GRACE)
        yield Uninterrupted(point, estimate, method="relaxed")
    return point
