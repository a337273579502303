"""Tells when iterates run away: the objective is unbounded, or levels off with no minimizer."""

import math
from functools import partial

from .._check import polishing
from .._check.check import Check
from .._evaluation.evaluator import finite_part, jacobian_at
from .._evaluation.point import Point
from .._problem.result import Status
from ..penalties._feasibility import FEASIBLE, infeasibility
from ..toolkit._scaling import NO_MINIMIZER
from .diagnosis import Ending

#: A falling objective is unbounded once the point has grown by this factor, or the objective by its square.
#: Both are beyond any choice of units, and short of overflow.
_ENDLESS = 1e40
#: Out there, rounding hides any violation of a constraint. So the constraints must have been met on the way, when the
#: point had grown by this factor.
_FAR = 1e6
#: An objective has levelled off if the second half of that growth gave less than this share of its fall.
_LEVEL = 1e-3


class Runaway:
    def __init__(self, check: Check) -> None:
        self._check = check
        run = check.run
        self._size = max(run.geometry.norm(run.start.x), 1.0)
        #: The objective when the growth was last below the square root of `_ENDLESS`.
        self._halfway = run.start.objective
        self._first = run.start.objective if run.start.objective < math.inf else run.start.cost
        self._depth = max(abs(run.start.cost), abs(self._first), 1.0)
        self._tried_restoring = False
        #: A feasible point from far out, where the iterates themselves are not feasible.
        self.feasible: Point | None = None

    def _growth(self, point: Point) -> float:
        return self._check.run.geometry.norm(point.x) / self._size

    def ending(self, point: Point, best: Point) -> Ending | None:
        run = self._check.run
        if run.geometry.bounded:
            return None
        growth = self._growth(point)
        is_first_half = growth < _ENDLESS**0.5
        objective = point.objective
        if growth < _FAR:
            self._tried_restoring = False
            self.feasible = None
        elif objective == math.inf:
            if is_first_half:
                self._halfway = finite_part(run, point)
            objective = self._restored_objective(point, growth)
        if objective == math.inf or objective > best.objective + point.noise:
            return None
        if is_first_half:
            self._halfway = objective
        fall = self._first - objective
        if growth > _ENDLESS and self._halfway - objective < _LEVEL * fall:
            return Ending(Status.STALLED, NO_MINIMIZER)
        endless = (growth > _ENDLESS and fall > 0) or fall > _ENDLESS**2 * self._depth
        return Ending(Status.UNBOUNDED) if endless else None

    def _restored_objective(self, point: Point, growth: float) -> float:
        """A solver on its way out need not keep the constraints. Infinite unless they can be restored."""
        run = self._check.run
        if not self._tried_restoring:
            self._tried_restoring = True
            found = self._check.polish_quickly(point)
            self.feasible = found if found and self._growth(found) > growth / 2 else None
        if not (self.feasible and growth > _ENDLESS):
            return math.inf
        if run.problem.counts:  # its zeros are exact at any size
            found = self._check.polish_quickly(point)
            return found.objective if found else math.inf
        for restore in (partial(polishing.restored, near=point.x), polishing.projected):
            x = restore(run, point.x)
            if x is not None and infeasibility(run.split.outer, jacobian_at(run, x).here, x, capped=False) <= FEASIBLE:
                return finite_part(run, run.at(x))
        return math.inf
