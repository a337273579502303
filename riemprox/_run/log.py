"""The table of iterations that `verbose=True` prints on standard error."""

import math
import sys

import numpy as np

from .._evaluation.evaluator import Evaluator
from .._evaluation.point import Point
from .history import Row
from .runaway import finite_part

_HEADING = "iteration         objective  stationarity  violation   nonzeros   seconds"
#: However few iterations are due, a line comes at least this often.
_SECONDS = 10.0


class IterationLog:
    """It shows iterations 0 to 10, then every tenth up to 100, every hundredth up to 1,000, and so on."""

    def __init__(self) -> None:
        self._solver, self._method, self._shown_at = "", "", 0.0

    def begin(self, solver: str) -> None:
        """Each start, stage and link of a chain gets a table of its own."""
        self._solver, self._method = solver, ""
        self.say(f"{_HEADING}  method")

    def offer(self, run: Evaluator, point: Point, row: Row, method: str | None) -> None:
        iteration, objective, stationarity, seconds = int(row[0]), *row[1:]
        method = method or self._solver
        changed = method != self._method
        is_round = iteration % 10 ** (len(str(iteration)) - 1) == 0
        if not (changed or is_round or seconds - self._shown_at > _SECONDS):
            return
        self._method, self._shown_at = method, seconds
        violation = run.problem.violation(run.geometry.unpack(point.x)) if run.penalty.constrains else 0.0
        objective = finite_part(run, point) if objective == math.inf else objective
        self.say(
            f"{iteration:9d}  {objective:16.9g}  {stationarity:12.2e}  {violation:9.1e}  "
            f"{np.count_nonzero(point.x):9d}  {seconds:8.3f}  {self._method if changed else ''}".rstrip()
        )

    @staticmethod
    def say(line: str) -> None:
        print(line, file=sys.stderr, flush=True)
