"""Newton's method on the points of the manifold that have a given support."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import riemprox as rp
from riemprox.toolkit import EPSILON, Operator, norm

from .._points import has_gradient

#: Hessian products for one step, and the share of the residual that they may leave.
_MOST_PRODUCTS = 200
_FORCING = 0.1
#: A distance from the manifold of this share of the point is rounding.
_ON_MANIFOLD = EPSILON**0.75
#: A step that still fails after so many halvings has no way down.
_MOST_TRIALS = 12


class _OnRows(rp.costs.Smooth):
    """A cost's cheaper form, for points that are zero in all but some rows. Its gradient is right only in those."""

    def __init__(self, cost: rp.costs.Smooth, rows: rp.Array) -> None:
        self._cost = cost
        self._rows = rows

    def _spread(self, part: rp.Array, like: rp.Array) -> rp.Array:
        whole = np.zeros_like(like)
        whole[self._rows] = part
        return whole

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        value, gradient = self._cost.evaluate(x[self._rows])
        return value, lambda: self._spread(gradient(), x)

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self._spread(self._cost.hessian(x[self._rows], direction[self._rows]), x)


def cost_within(cost: rp.costs.Smooth, free: rp.Array) -> rp.costs.Smooth:
    """The cost, or a cheaper one that agrees with it where only these entries are nonzero."""
    rows = np.unique(np.nonzero(free)[0])
    cheaper = cost.restricted(rows) if len(rows) else None
    return _OnRows(cheaper, rows) if cheaper else cost


def hessian_within(run: rp.Run, point: rp.Point, places: rp.Array) -> Operator:
    """The cost's, which is right among the entries at these flat places."""
    free = point.x != 0
    free.flat[places] = True
    return partial(run.hessian, run.at(point.x, cost_within(run.smooth, free)))


def on_support(geometry: rp.geometry.Geometry, z: rp.Array, near: rp.Array, free: rp.Array) -> rp.Array | None:
    """A point of the manifold near `z` that is zero in all but the `free` entries. None if none is found."""
    z = np.where(free, z, 0.0)
    x = geometry.nearest(z, near)
    if not x[~free].any() and geometry.distance(x) <= _ON_MANIFOLD * norm(x):
        return x
    return geometry.restore(z, near, free)


def minimum_on(run: rp.Run, free: rp.Array, units: rp.Array, tol: float, steps: int) -> rp.Array | None:
    """From the start of a run with no penalty. No step is longer than the point. None if it has no gradient."""
    cost = cost_within(run.smooth, free)
    point = run.at(run.start.x, cost)
    if not (point.cost < math.inf and has_gradient(point)):
        return None
    for _ in range(steps):
        x = point.x
        model = rp.LocalModel(run, point, run.split.inner.at(x), np.zeros_like(x), units, None, free)
        size = max(model.size, model.residual)
        if model.residual <= model.noise or run.late():
            break
        step = model.newton(min(_FORCING, model.residual / size), _MOST_PRODUCTS, size)
        trial = _search(run, point, free, step)
        if not trial:
            break
        point = trial
        is_short = norm(step.direction) <= tol * norm(point.x)
        if is_short and not step.cut and model.relative(2 * step.fall, step.weakest) <= tol:
            break
    return point.x


def _search(run: rp.Run, point: rp.Point, free: rp.Array, step: rp.NewtonStep) -> rp.Point | None:
    def attempt(length: float) -> tuple[rp.Point, float]:
        x = on_support(run.geometry, point.x + length * step.direction, point.x, free)
        if x is None:
            return point, -math.inf
        trial = run.at(x, point.smooth)
        if not (trial.cost < math.inf and has_gradient(trial)):
            return point, -math.inf
        return trial, point.cost - trial.cost + point.noise

    found = step.fall and rp.backtrack(attempt, step.fall, shrink=0.5, trials=_MOST_TRIALS)
    return found[0] if found else None
