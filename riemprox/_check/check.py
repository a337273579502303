"""What the checks of all classes of problem have in common: smooth, proximal, composite and counts."""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Steps, norm
from .._base.deadline import without_cutoff
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from ..costs import Smooth
from ..toolkit._rounding import entry_sizes
from ..toolkit._scaling import objective_scale
from .diagonal import DiagonalScales
from .multipliers import scales_at
from .residuals import Residuals, Scales
from .walk import Line

#: Scales are good to a factor of two at best, so a move by this share of each entry and the cost changes nothing.
_SAME_POINT = 1e-2


class Candidate(NamedTuple):
    """A point to be measured, with whatever is already known of it."""

    point: Point
    #: A subgradient of the outer penalty, and a multiplier of the manifold's constraints.
    dual: Array | None = None
    multiplier: Array | None = None
    scales: Scales | None = None
    #: A cheaper cost that has the same curvature there.
    stand_in: Smooth | None = None


class Answer(NamedTuple):
    """A measured point."""

    point: Point
    #: NaN if there was no time to measure it. Above `tol`, it may be only a lower bound.
    stationarity: float = math.nan
    #: What it was measured by; None if the certificate of a smooth problem was enough.
    residuals: Residuals | None = None
    #: The line of the least curvature that this certificate found.
    flattest: Line | None = None

    @property
    def dual(self) -> Array | None:
        if not self.residuals:
            return None
        return self.residuals.dual if self.residuals.multipliers is None else self.residuals.multipliers

    @property
    def is_at_rounding(self) -> bool:
        return bool(self.residuals and self.residuals.at_rounding)


class _Kept(NamedTuple):
    """Diagonal scales, without the large arrays that they came with."""

    scaling: Steps
    steps: Steps
    #: Where they were found, the cost there, and how far each entry may move.
    x: Array
    cost: float
    room: Array

    @classmethod
    def of(cls, scales: Scales) -> "_Kept":
        run = scales.run
        point = scales.point
        x = point.x
        objective = objective_scale(run, point, scales.jacobian.here, scales.scaling)
        # Polishing takes entries to zero. That is no move if it is negligible to both the point and the objective.
        typical = np.minimum(norm(x), np.sqrt(objective / scales.scaling)) / x.size**0.5
        room = _SAME_POINT * (entry_sizes(run, x) + _SAME_POINT * typical)
        return cls(scales.scaling, scales.steps, x, point.cost, room)

    def hold_at(self, point: Point) -> bool:
        is_near = bool((np.abs(point.x - self.x) <= self.room).all())
        return is_near and abs(point.cost - self.cost) <= _SAME_POINT * abs(self.cost)


class Check:
    """Polishes and measures the points of one run."""

    #: Whether solvers' iterates keep to the penalty's constraints, so that the lowest iterate is the best answer.
    iterates_are_feasible = True

    def __init__(self, run: Evaluator) -> None:
        self.run = run
        self._keeps_scales = True
        self._kept: _Kept | None = None

    def _scales_at(self, point: Point) -> Scales:
        """Diagonal ones take many products, so they are kept while the point stays where it is."""
        if self._kept and self._kept.hold_at(point):
            return DiagonalScales(self.run, point, (self._kept.scaling, self._kept.steps))
        scales = scales_at(self.run, point)
        if self._keeps_scales and not scales.is_uniform and point.smooth is self.run.smooth:
            self._kept = _Kept.of(scales)
        return scales

    def estimate(self, start: Point) -> tuple[float, Array | None]:
        """A cheap figure that is not far above the start's stationarity, and a multiplier if that gave one."""
        raise NotImplementedError

    def polish(self, point: Point) -> Candidate | None:
        """The point, moved on to the zeros and constraints that it has come near. None if that is not feasible."""
        raise NotImplementedError

    def polish_quickly(self, point: Point) -> Point | None:
        """A rougher `polish`, for a run that has no time left to find the problem's scales."""
        raise NotImplementedError

    def residuals(self, candidate: Candidate) -> Residuals:
        """Those of the optimality conditions, with the best multipliers that are found."""
        raise NotImplementedError

    def measure(self, candidate: Candidate) -> Answer:
        """The stationarity, as far as it takes to compare it with `tol`."""
        residuals = self.residuals(candidate)
        return Answer(candidate.point, residuals.value(above=self.run.tol), residuals)

    def confirms(self, answer: Answer) -> bool:
        """For an answer within `tol`: whether it also meets the conditions that do not depend on `tol`."""
        return True

    def exact(self, point: Point) -> Point:
        """The same point under the problem's own cost, where a solver has used a cheaper one."""
        return point if point.smooth is self.run.smooth else self.run.at(point.x)

    def in_double(self, point: Point) -> Point:
        """The point itself, unless a solver has held it in float32."""
        return self.run.at(point.x) if point.x.dtype.char == "f" else point

    def feasible(self, point: Point, x: Array | None) -> Point | None:
        """`x`, if the objective is finite there. It may be `point.x`, which is then not evaluated again."""
        run = self.run
        if x is None or (run.bounds and not run.bounds.hold(x)) or not run.penalty.value(x) < math.inf:
            return None
        found = self.exact(point) if x is point.x else run.at(x)
        with without_cutoff(run):
            return found if found.objective < math.inf else None
