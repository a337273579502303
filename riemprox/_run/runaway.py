"""Tells when iterates run away: the objective is unbounded, or levels off with no minimizer."""

import math

from .._problem.result import Status
from .._steps.point import Point
from .._steps.units import NO_MINIMIZER
from .run import Run
from .verdict import Verdict

#: A falling objective is unbounded once the point has grown by this factor, or the objective by its square.
#: Both are beyond any choice of units, and short of overflow.
_ENDLESS = 1e40
#: Within this multiple of the start's size, rounding cannot be what makes a point feasible.
_ORDINARY = 1e3
#: An objective has levelled off if the second half of that growth gave less than this share of its fall.
_LEVEL = 1e-3


class Runaway:
    def __init__(self, run: Run, verdict: Verdict) -> None:
        self._run, self._verdict, start = run, verdict, run.start
        self._size, self._depth = max(run.geometry.norm(start.x), 1.0), max(abs(start.cost), 1.0)
        self._halfway = start.objective
        #: A feasible point of an ordinary size has been seen.
        self.was_feasible = start.objective < math.inf

    def status(self, point: Point, best: Point) -> Status | None:
        growth = 0.0 if self._run.geometry.bounded else self._run.geometry.norm(point.x) / self._size
        if growth > _ENDLESS and point.objective == math.inf:  # a solver on its way out need not keep the constraints
            point = self._verdict.restored(point) or point
        if not growth or point.objective == math.inf or point.objective > best.objective + point.noise:
            return None
        self.was_feasible |= growth < _ORDINARY
        self._halfway = point.objective if growth < _ENDLESS**0.5 else self._halfway
        fall = self._run.start.cost - point.objective
        if growth > _ENDLESS and self._halfway - point.objective < _LEVEL * fall:
            self._verdict.obstacle = NO_MINIMIZER
            return Status.STALLED
        return Status.UNBOUNDED if (growth > _ENDLESS and fall > 0) or fall > _ENDLESS**2 * self._depth else None
