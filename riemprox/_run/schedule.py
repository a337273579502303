"""When to check an iterate. A check costs several iterations, so the solver's own estimate says when to try."""

import math

from .._check.certificate import WELL_BEYOND
from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point

#: An iterate is checked this often, in case the estimate is wrong; but not while that keeps halving.
AUDIT_EVERY = 250
#: After a miss, the estimate must fall to a share of itself. It need fall no further than this,
_TIGHTEST = 1 / WELL_BEYOND
#: and must at least fall to this.
_LOOSEST = 0.8
#: A point that has shrunk to this share of its largest size seems to be converging to zero.
_COLLAPSED = 1e-9
#: At a degenerate minimum a Newton step leaves two thirds of the error, or more. That is progress, and not rounding.
_STILL_FALLING = 0.9


class Schedule:
    def __init__(self, run: Evaluator, *, audited: bool) -> None:
        self._run = run
        self._audited = audited
        #: A check is due when the estimate is down to this.
        self._threshold = run.tol
        #: The estimate when it last halved, and that iteration.
        self._least_estimate = math.inf
        self._least_at = 0
        self._least_rounded = math.inf
        # Under a count the origin is always a local minimum, and a solver may only be passing through it.
        self._has_origin = not (run.geometry.bounded or run.geometry.is_open or run.problem.counts)
        self._largest = run.geometry.norm(run.start.x)
        #: Whether the last iterate that was offered to `due` is so small that the origin should be tried.
        self.collapsed = False

    def promising(self, estimate: float | None) -> bool:
        return estimate is not None and estimate <= self._threshold

    def due(self, point: Point, estimate: float, iteration: int) -> bool:
        if estimate < self._least_estimate / 2:
            self._least_estimate = estimate
            self._least_at = iteration
        if self._has_origin:
            size = self._run.geometry.norm(point.x)
            self.collapsed = size < _COLLAPSED * self._largest
            # If the origin fails, it is tried again only after the point has shrunk by as much again.
            self._largest = _COLLAPSED * self._largest if self.collapsed else max(self._largest, size)
        audit = self._audited and iteration % AUDIT_EVERY == 0 and iteration - self._least_at >= AUDIT_EVERY - 1
        return self.promising(estimate) or self.collapsed or audit

    def missed(self, estimate: float, stationarity: float) -> None:
        """The estimate was too hopeful, so the next check waits until it has made up for that, and a tenth more."""
        if self.promising(estimate):
            share = 0.9 * self._run.tol / (stationarity or 1.0)
            self._threshold = estimate * min(max(share, _TIGHTEST), _LOOSEST)

    def note_rounding(self, stationarity: float) -> bool:
        """Takes in a point whose residual may be all rounding. Returns whether it is stuck: that has hardly fallen."""
        stuck = not stationarity < _STILL_FALLING * self._least_rounded
        self._least_rounded = min(stationarity, self._least_rounded)
        return stuck
