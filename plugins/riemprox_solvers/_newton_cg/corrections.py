"""Corrections to a proximal step: within the support that it found, if the penalty has one."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import riemprox as rp
from riemprox.costs import Smooth
from riemprox.toolkit import EPSILON

from .envelope import Move, Trial, has_support, stops_at_zero
from .secants import Secants

#: Iterations after which a problem counts as ill-conditioned, and Newton steps begin.
_PATIENCE = 120
#: For a concave cost, as in sparse PCA, the weight already has most of the curvature, so they gain less.
_CONCAVE_PATIENCE = 2000
#: Iterations to wait after a Newton step that was not taken whole: the support is still moving. The pause doubles after
#: each one that is wholly rejected.
_FIRST_PAUSE = 8
#: The largest forcing term of a Newton system. It shrinks with the residual, for a superlinear rate.
_LARGEST_FORCING = 0.1
#: A correction that fails is shortened by this factor.
_SHORTER = 1 / 4
#: Solves of one Newton system. Each holds at zero the entries that the one before carried across.
_MOST_SOLVES = 4


class Proposal(NamedTuple):
    correction: rp.Array
    #: The longest length that the radius allows it, and the share of that to try.
    longest: float
    share: float


class Corrections:
    """Proposes an L-BFGS correction, or a Newton one when that is due."""

    def __init__(self, run: rp.Run, memory: int, radius: float, newton_below: float, max_cg: int) -> None:
        self._run = run
        self._has_support = has_support(run)
        self._secants = Secants(memory, run.geometry, keeps_zeros=self._has_support)
        self._radius = radius
        self._newton_below = newton_below
        self._max_cg = max_cg
        self._patience = _CONCAVE_PATIENCE if run.smooth.concave else _PATIENCE
        self._iteration = 0
        #: The last iteration of the present pause in Newton steps, and the length of the next pause.
        self._paused_until = 0
        self._next_pause = _FIRST_PAUSE
        #: Whether the last proposal was Newton's.
        self._newton = False
        #: On a bounded manifold, all points are about as large.
        self._size = run.geometry.norm(run.start.x) if run.geometry.bounded else None

    def newton_is_due(self, estimate: float) -> bool:
        """Whether the next correction will be Newton's."""
        is_slow = estimate < self._newton_below or self._iteration >= self._patience
        return self._has_support and is_slow and self._iteration >= self._paused_until

    def propose(self, now: Trial, estimate: float, cost: Smooth) -> Iterator[Proposal]:
        """Those for one iteration. Each is to be tried if the one before has failed."""
        run = self._run
        self._newton = self.newton_is_due(estimate)
        self._iteration += 1
        radius = self._radius * max(self._size or run.geometry.norm(now.point.x), now.step.norm)
        if self._newton:
            forcing = min(_LARGEST_FORCING, math.sqrt(estimate))
            corrections = _newton_corrections(run, now.point, now.step, cost, forcing, radius, self._max_cg)
        else:
            corrections = iter([self._secants.correction(now)])
        wholes = (Proposal(each, min(1.0, radius / (run.geometry.norm(each) or 1.0)), 1) for each in corrections)
        first = next(wholes)
        yield first
        yield from wholes
        share = _SHORTER
        yield first._replace(share=share)
        # A Newton correction is shortened further. It is dear to find, and on a fine grid holds only for a cell's move.
        size = first.longest * run.geometry.norm(first.correction)
        while self._newton and share * size > max(now.step.norm, EPSILON * radius):
            share *= _SHORTER
            yield first._replace(share=share)
        yield first._replace(share=0)

    def learn(self, move: Move | None, share: float) -> None:
        """From the move that the last proposal led to, if any, and the share of the correction that was in it."""
        if move:
            self._secants.learn(move)
        if not self._newton:
            return
        if share:
            self._next_pause = _FIRST_PAUSE
        if share < 1:
            self._paused_until = self._iteration + self._next_pause
            self._next_pause *= 2

    def forget(self) -> None:
        self._secants.forget()


def _newton_corrections(
    run: rp.Run, point: rp.Point, step: rp.Step, cost: Smooth, forcing: float, radius: float, max_iter: int
) -> Iterator[rp.Array]:
    """Newton's on the Lagrangian, over tangent vectors with the step's support; and then with less of that support.

    In a stiff problem, stopping even one entry at zero spoils the step, unless its neighbours make up for it.
    """
    geometry = run.geometry
    x = point.x
    subgradient = geometry.normal(x, step.multiplier) - point.gradient - step.slope
    curvature_of_g: Any = partial(run.penalty.curvature, step.target)
    if curvature_of_g(step.target) is None:
        curvature_of_g = None
    if cost is not point.smooth:
        point = run.at(x, cost).estimated(point.cost, point.gradient)
    model_on = partial(rp.LocalModel, run, point, run.split.inner.at(x), subgradient, 1 / step.steps, curvature_of_g)
    free = step.target != 0
    model = model_on(free)
    residual = step.slope - model.smooth_hessian(step.direction)
    goal = forcing**2 * step.energy
    correction = _within_radius(model, np.zeros_like(x), residual, goal, radius, max_iter)
    yield correction
    for _ in range(_MOST_SOLVES - 1):
        crossing = free & (np.sign(step.target + correction) != np.sign(step.target))
        if not (stops_at_zero(run) and crossing.any()):
            return
        free = free & ~crossing
        model = model_on(free)
        # With no iterations, this only makes the move of the held entries tangent.
        start = model.newton(1.0, 0, start=np.where(free, 0.0, -step.target)).direction
        correction = _within_radius(model, start, residual - model.hessian(start), goal, radius, max_iter)
        yield correction


def _within_radius(
    model: rp.LocalModel, correction: rp.Array, residual: rp.Array, goal: float, radius: float, max_iter: int
) -> rp.Array:
    """Truncated conjugate gradients, from a `correction` that leaves this `residual`."""
    norm = model.run.geometry.norm
    for direction, slope, curvature in model.directions(residual, max_iter, goal):
        room = (radius - norm(correction)) / norm(direction)
        length = slope / curvature if curvature > 0 else math.inf
        correction += max(min(length, room), 0.0) * direction
        if length >= room:
            break
    return correction
