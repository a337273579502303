"""What a run remembers of its iterates: a row for each, the latest, and the best."""

import math
from typing import NamedTuple

from .._base.arrays import Array
from .._evaluation.point import Point, is_evaluated
from .diagnosis import Ending
from .run import Iterate

COLUMNS = ("iteration", "objective", "stationarity", "seconds")
Row = tuple[float, ...]
#: The first iteration that another method made, and that method's name. None stands for the run's own solver.
HandOver = tuple[int, str | None]


class Outcome(NamedTuple):
    """What is left of a run when it has ended."""

    x: Array
    objective: float
    stationarity: float
    ending: Ending
    rows: list[Row]
    hand_overs: list[HandOver]
    #: The subgradient of the outer penalty, where one is known.
    dual: Array | None = None
    lower_bound: float | None = None


class History:
    def __init__(self, start: Iterate, rows: list[Row], hand_overs: list[HandOver]) -> None:
        """`rows` begin with the start's, and go on beyond it in a run that resumes."""
        self.rows = rows
        self.hand_overs = hand_overs
        self.latest = start
        self.best = self._start = start.point
        #: Whether the latest iterate has only its solver's estimate for an objective.
        self.latest_is_unevaluated = False
        #: The lowest point that polishing has given.
        self.polished: Point | None = None

    @property
    def iterations(self) -> int:
        return len(self.rows) - 1

    def record_start(self, stationarity: float, seconds: float) -> None:
        if not self.iterations:
            self.rows[0] = (0, self._start.objective, stationarity, seconds)

    def record(self, iterate: Iterate, estimate: float, seconds: float) -> None:
        point = iterate.point
        objective = point.objective
        if self.best is not point and (self.best is self._start or objective > self.best.objective):
            self.best.lighten()  # it stays in memory, but the solver has moved on and needs its gradient no more
        # Among points that rounding cannot tell apart, the latest is the most nearly stationary.
        if point.cost < math.inf and objective <= self.best.objective + point.noise:
            self.best = point
        self._append(iterate, objective, estimate, seconds)
        self.latest = iterate
        self.latest_is_unevaluated = False

    def record_unevaluated(self, iterate: Iterate, exact: Point, seconds: float) -> None:
        """With what the solver's batches say of it, or NaN. `exact` is the same point under the whole cost."""
        objective = iterate.point.objective if is_evaluated(iterate.point) else math.nan
        estimate = math.nan if iterate.estimate is None else iterate.estimate
        self._append(iterate, objective, estimate, seconds)
        self.latest = Iterate(exact, estimate, iterate.state)
        self.latest_is_unevaluated = True

    def _append(self, iterate: Iterate, objective: float, estimate: float, seconds: float) -> None:
        method_so_far = self.hand_overs[-1][1] if self.hand_overs else None
        if iterate.method != method_so_far:
            self.hand_overs.append((len(self.rows), iterate.method))
        self.rows.append((len(self.rows), objective, estimate, seconds))

    def keep_polished(self, point: Point) -> None:
        if not self.polished or point.objective <= self.polished.objective + point.noise:
            self.polished = point
