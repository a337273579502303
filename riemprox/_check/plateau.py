"""Tells a minimum from a plateau, on which the objective has saturated or underflowed.

On both, the objective may have neither slope nor curvature along some line. What differs is how it starts to change
further out. So we find the distances at which the change reaches L, 100 L and 10,000 L, and compare the two gaps
between them. From a true minimum the change grows as a power t^p, and the second gap is 100^(1/p) times the first.
Out of saturation it grows as an exponential, and the gaps are about equal. Towards a penalty's kink, the second is far
shorter. Along a line on which the objective never changes, there is nothing to gain.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, norm, smallest
from .._base.display import named_entries
from .._base.errors import NonFiniteError
from .._evaluation.evaluator import Evaluator, clipped, finite_part
from .._evaluation.point import Point
from .._linalg.equilibration import unrelated_normals
from .residuals import Scales
from .walk import FARTHEST, MARGIN

#: The levels of change differ by this factor.
_LEVEL_RATIO = 100
#: The second gap is at least this many times the first for powers up to the twelfth, and at most 1.3 for a Gaussian.
_POLYNOMIAL = 1.4
#: Towards a kink it is less than this share of the first.
_KINKED = 0.5
#: An exponential that was flat to rounding reaches the second level within this many times the distance of the first.
_LONGEST_RISE = 3
#: The first distance that is tried, as a share of the point.
_FIRST = 0.01
#: Distances grow by this factor,
_QUICKLY = 4
#: or where a narrow peak is likely, by this one,
_SLOWLY = 1.15
#: up to this distance.
_SLOW_UNTIL = 1e3
#: Halvings that place a rise to the precision of a distance.
_MOST_HALVINGS = 50
#: So many of the flat entries are also moved one by one.
_MOST_MOVED = 10


class Beyond(NamedTuple):
    """What a look around a stationary point has found. With neither field, it is a minimum."""

    lower: Point | None = None
    #: Words that say how the objective has saturated.
    cause: str | None = None


def flat_entries(scales: Scales, dual: Array) -> Array:
    """Where neither the cost, the penalty nor the manifold gives the objective a slope or a curvature.

    `dual` is the penalty's multiplier.
    """
    run = scales.run
    point = scales.point
    if smallest(scales.penalty_slope) > 0 or (run.smooth.vanishes and scales.jacobian.inside.identity):
        return np.zeros(point.x.shape, dtype=bool)
    sizes = np.maximum(np.abs(point.x), 1.0)
    slopes = np.abs(point.gradient) + scales.penalty_slope + np.sqrt(scales.jacobian.column_squares(dual))
    if not (sizes * slopes <= point.noise).any():
        return np.zeros(point.x.shape, dtype=bool)
    probe = sizes * unrelated_normals(sizes.shape)
    bending = run.geometry.curvature(point.x, run.geometry.constraint(point.x, point.gradient), probe)
    return sizes * (slopes + np.abs(run.hessian(point, probe)) + np.abs(bending)) <= point.noise


class _Bracket(NamedTuple):
    """The distances between which the change first exceeds a level."""

    near: float
    far: float


class _Ray:
    """The objective's change along `step`. Constraints are left aside, except for the manifold and the bounds."""

    def __init__(self, run: Evaluator, point: Point, step: Array) -> None:
        self._run = run
        self._point = point
        self._step = run.geometry.project(point.x, step)
        self._level = finite_part(run, point)
        #: The size of the change at each distance that was tried.
        self._changes = {0.0: 0.0}
        #: The least change for which all three levels are above rounding.
        self.visible = MARGIN * _LEVEL_RATIO**2 * point.noise
        self.lowest = point

    def change(self, distance: float) -> float:
        """NaN outside the objective's domain."""
        run = self._run
        x = self._point.x
        with suppress(NonFiniteError, ArithmeticError, ValueError), np.errstate(all="ignore"):
            trial = run.at(clipped(run, run.geometry.nearest(x + distance * self._step, x)))
            change = abs(finite_part(run, trial) - self._level)
            if math.isfinite(change):
                self._changes[distance] = change
                if trial.objective < self.lowest.objective and run.geometry.distance(trial.x) <= 1e-12 * norm(x):
                    self.lowest = trial
                return change
        return math.nan

    def first_change(self, distances: Iterator[float]) -> float:
        """The first visible one; zero if there is none."""
        for distance in distances:
            change = self.change(distance)
            if math.isnan(change):
                break
            if change > self.visible:
                return change
        return 0.0

    def _bracket(self, level: float) -> _Bracket:
        return next(_Bracket(near, far) for near, far in pairwise(sorted(self._changes)) if self._changes[far] > level)

    def approach_edge(self, change: float) -> None:
        """A long step to this `change` may have passed over a dip. Halving back to the edge lands in that."""
        for _ in range(_MOST_HALVINGS):
            inside, outside = self._bracket(self.visible)
            if self._changes[outside] < max(change / _LEVEL_RATIO**2, self.visible * _LEVEL_RATIO):
                return
            if math.isnan(self.change((inside + outside) / 2)):
                return

    def is_exponential(self, change: float) -> bool:
        """Whether the change grows in that way, up to one that was found."""
        top = max(change / _LEVEL_RATIO, min(change / 2, self.visible))
        levels = top / _LEVEL_RATIO**2, top / _LEVEL_RATIO, top
        shortest = 0.0 if self._run.penalty.vanishes else _KINKED
        for _ in range(len(levels) * _MOST_HALVINGS):
            low, middle, high = brackets = [self._bracket(level) for level in levels]
            # A verdict must hold wherever in their brackets the levels are reached. Until one does, narrow the widest.
            surely_a_power = high.near - middle.far > _POLYNOMIAL * (middle.far - low.near)
            surely_a_kink = high.far - middle.near < shortest * (middle.near - low.far)
            if surely_a_power or surely_a_kink or middle.near > _LONGEST_RISE * low.far:
                return False
            surely_even = high.far - middle.near < _POLYNOMIAL * (middle.near - low.far)
            if shortest:
                surely_even &= high.near - middle.far >= shortest * (middle.far - low.near)
            if surely_even and middle.far < _LONGEST_RISE * low.near:
                return True
            widest = max(brackets, key=lambda bracket: bracket.far - bracket.near)
            if math.isnan(self.change(sum(widest) / 2)):
                break
        return False  # a jump


def _outwards(growth: float) -> Iterator[float]:
    distance = _FIRST
    while distance <= FARTHEST:
        yield distance
        distance *= growth if distance < _SLOW_UNTIL else _QUICKLY


def _inwards(growth: float) -> Iterator[float]:
    """Shares of the way to the origin, which come ever nearer to it."""
    yield from (1 - 1 / (1 + distance) for distance in _outwards(growth))
    yield 1.0


def _beyond(run: Evaluator, point: Point, step: Array, distances: Iterator[float], where: str) -> Beyond | None:
    """None if the objective never changes along this ray."""
    ray = _Ray(run, point, step)
    change = ray.first_change(distances)
    if not change:
        return None
    if ray.is_exponential(change):
        return Beyond(cause=_saturated(where))
    ray.approach_edge(change)
    return Beyond(lower=ray.lowest if ray.lowest.objective < point.objective - ray.visible else None)


def _saturated(where: str) -> str:
    return (
        f"the objective has saturated or underflowed: it is flat {where} here, though not further away. "
        "Start nearer to the answer, or add a bound or a penalty if it levels off with no minimizer"
    )


def entry_steps(x: Array, flat: Array) -> Iterator[Array]:
    """For the first few `flat` entries, a step that moves each alone by its size."""
    for entry in np.flatnonzero(flat)[:_MOST_MOVED]:
        step = np.zeros(x.shape)
        step.flat[entry] = max(abs(x.flat[entry]), 1.0)
        yield step


def _much_nearer(run: Evaluator, point: Point, flat: Array) -> Point | None:
    """The point with its huge `flat` entries as small as one ray takes them, if the objective is the same there."""
    x = point.x
    is_huge = flat & (np.abs(x) > FARTHEST)
    if not is_huge.any():
        return None
    nearer = run.at(clipped(run, run.geometry.nearest(np.where(is_huge, x / FARTHEST, x), x)))
    has_shrunk = norm(nearer.x * is_huge) < norm(x * is_huge) / 2
    return nearer if has_shrunk and abs(nearer.objective - point.objective) <= point.noise else None


def along_entries(run: Evaluator, point: Point, flat: Array) -> Beyond:
    """Moves the `flat` entries: all together, and if that changes anything, one by one."""
    while nearer := _much_nearer(run, point, flat):  # no ray is fine enough to search from afar
        point = nearer
    x = point.x
    where = f"in {named_entries(np.flatnonzero(flat).tolist(), x.shape)} of x"
    sizes = np.maximum(np.abs(x), 1.0) * flat
    mixed = sizes * unrelated_normals(x.shape)
    underflowed = run.problem.f.for_testing().may_underflow(x)
    # A peak that is out of sight leaves a trace: a tiny slope, or an underflow, which in `c` cannot be seen.
    in_penalty = not run.split.inner.linear and finite_part(run, point) != point.cost
    growth = _SLOWLY if underflowed or in_penalty or point.gradient[flat].any() else _QUICKLY
    rays = [(-x * flat, _inwards(growth)), (mixed, _outwards(growth)), (-mixed, _outwards(growth))]
    together = [_beyond(run, point, step, distances, where) for step, distances in rays if step.any()]
    if all(found is None for found in together):
        # A peak can be too small to find. If nothing else is left of the cost, an underflow gives it away.
        return Beyond(cause=_saturated(where) if flat.all() and underflowed else None)
    for step in entry_steps(x, flat):
        together += [_beyond(run, point, sign * step, _outwards(_QUICKLY), where) for sign in (1, -1)]
    return most_telling(together)


def along_direction(run: Evaluator, point: Point, step: Array) -> Beyond:
    """For a flat direction that mixes entries, each of which matters by itself. `step` is as long as the point."""
    return most_telling(
        [_beyond(run, point, sign * step, _outwards(_QUICKLY), "along a direction") for sign in (1, -1)]
    )


def most_telling(found: list[Beyond | None]) -> Beyond:
    """A way down comes before a cause to stop."""
    findings = [each for each in found if each is not None]
    lower = next((each for each in findings if each.lower), None)
    return lower or next((each for each in findings if each.cause), Beyond())
