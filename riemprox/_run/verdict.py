"""Decides when to measure an iterate, and what the run then returns."""

import math
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np

from .._base.errors import NonFiniteError, PluginError
from .._check.measure import Measurement
from .._check.saddle import way_down
from .._steps.point import Point
from .run import Run

#: The point is measured this often even if the solver's estimate gives no reason to.
AUDIT_EVERY = 250
#: An estimate below this that has not halved for so many iterations may be at the limit of rounding.
_NEAR_ROUNDING, _STAGNANT = 1e-10, 25
#: After a failure the estimate must fall to a share of itself within these bounds.
_TIGHTEST, _LOOSEST = 0.2, 0.8
#: Failures that are followed up at once. After more, measuring waits longer each time.
_PROMPT_FAILURES = 8
#: Hessian products spent on looking for a saddle. A long descent rarely ends at one, so it gets a glance.
_THOROUGH, _GLANCE, _SHORT_DESCENT = 200, 4, 3
#: A point that has shrunk to this share of the start may be heading for the origin, where nothing is relative.
_COLLAPSED = 1e-9
#: A run that is out of time may spend this share of it on finishing, or this many seconds if that is more.
_GRACE, _LEAST_GRACE = 0.02, 0.05

ROUNDING = "that is the limit of rounding for this problem, so a smaller tol cannot be met"
SADDLE = "the point is a saddle or a maximum, which this solver does not leave; solver='auto' does"


class Answer(NamedTuple):
    point: Point
    stationarity: float


class Verdict:
    """After `examine`, at most one of `answer`, `lower` and `obstacle` is set."""

    def __init__(self, run: Run, solver_name: str) -> None:
        self.run, self._solver_name = run, solver_name
        self.answer: Answer | None = None
        #: A point below the saddle that was examined.
        self.lower: Point | None = None
        #: Why going on is pointless.
        self.obstacle: str | None = None
        self._threshold, self._failures, self._not_before = run.tol, 0, 0
        self._least_estimate, self._least_at, self._least_rounded = math.inf, 0, math.inf
        self._origin_below = (
            0.0 if run.geometry.bounded or run.geometry.is_open else _COLLAPSED * run.geometry.norm(run.start.x)
        )

    def due(self, point: Point, estimate: float, iteration: int) -> bool:
        if estimate < self._least_estimate / 2:
            self._least_estimate, self._least_at = estimate, iteration
        stagnant = self._least_estimate < _NEAR_ROUNDING and (iteration - self._least_at) % _STAGNANT == _STAGNANT - 1
        hopeful = estimate <= self._threshold or self._collapsed(point)
        return (hopeful and iteration >= self._not_before) or stagnant or iteration % AUDIT_EVERY == 0

    def _collapsed(self, point: Point) -> bool:
        return self._origin_below > 0 and self.run.geometry.norm(point.x) < self._origin_below

    def measure(self, point: Point, slack: float = 0.0) -> Measurement:
        run = self.run
        if not run.geometry.distance(point.x) <= 1e-10 * max(run.geometry.norm(point.x), 1.0):
            raise PluginError(f"The solver {self._solver_name} yielded a point off the manifold.")
        return Measurement(run, point if point.smooth is run.smooth else run.at(point.x), run.rescale(point), slack)

    def examine(self, point: Point, estimate: float, iteration: int, measured: Measurement | None = None) -> None:
        """Finish the point and measure it. If it falls short, learn how far to trust the estimate."""
        tol, self.lower = self.run.tol, None
        found = self._finished(measured or self._rough(point))
        value = found.value(above=tol) if found else math.inf
        if value > tol and self._collapsed(point):
            self._origin_below, origin = self._origin_below * _COLLAPSED, self.run.at(np.zeros_like(point.x))
            with suppress(NonFiniteError, PluginError, np.linalg.LinAlgError):
                found, value = (at, 0.0) if (at := self.measure(origin)).value() == 0 else (found, value)
        if found and value <= tol:
            self.lower = way_down(found, _GLANCE if found.plain and iteration > _SHORT_DESCENT else _THOROUGH)
            self.answer = None if self.lower else Answer(found.point, value)
        elif found and found.at_rounding:
            # Rounding is only bounded, so the run goes on for as long as it gains.
            self.obstacle = None if value < self._least_rounded / 2 else ROUNDING
            self._least_rounded = min(value, self._least_rounded)
        if value > tol and estimate <= self._threshold:
            self._threshold = estimate * min(max(0.9 * tol / value, _TIGHTEST), _LOOSEST)
            self._failures += 1
            self._not_before = iteration + self._failures - _PROMPT_FAILURES

    def _rough(self, point: Point) -> Measurement:
        """A measurement that is good enough to finish the point by."""
        return (
            self.measure(point)
            if point.smooth is self.run.smooth
            else Measurement(self.run, point, self.run.scale(point))
        )

    def _finished(self, measured: Measurement) -> Measurement | None:
        finished = measured.finished()
        if finished is None or (finished.smooth is self.run.smooth and finished.objective == math.inf):
            return None
        return measured if finished is measured.point and finished.smooth is self.run.smooth else self.measure(finished)

    def salvage(self, point: Point, seconds: float, *, finish: bool) -> tuple[Answer, bool]:
        """The best point of a run that stopped early, with exact zeros; and whether it is at rounding."""
        run, answer, rounded = self.run, Answer(point, math.nan), False
        if run.late():
            run.deadline = perf_counter() + max(_GRACE * seconds, _LEAST_GRACE)
        with suppress(NonFiniteError, KeyboardInterrupt):
            measured = self.measure(point)
            found = self._finished(measured) if finish else None
            if found:
                sparser = np.count_nonzero(found.point.x) < np.count_nonzero(point.x)
                ceiling = (
                    max(run.start.objective, point.objective) if sparser else measured.point.objective + point.noise
                )
                measured = found if found.point.objective <= ceiling else measured
            answer = Answer(measured.point, math.nan)
            answer, rounded = Answer(measured.point, measured.value()), measured.at_rounding
        return answer, rounded
