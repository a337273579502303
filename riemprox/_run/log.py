"""What a run shows on standard error: the table of `verbose=True`, and the bar of `progress=True`."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._base.progress import bar
from .._evaluation.evaluator import Evaluator, finite_part
from .._evaluation.point import Point
from .history import Row
from .limits import Progress

_HEADING = "iteration         objective  stationarity  violation   nonzeros   seconds"
#: However few iterations are due, a line comes at least this often.
_SECONDS = 10.0


class IterationLog:
    """It shows iterations 0 to 10, then every tenth up to 100, every hundredth up to 1,000, and so on."""

    def __init__(self) -> None:
        self._solver = ""
        #: The method of the last line, and its seconds.
        self._method = ""
        self._shown_at = 0.0

    def begin(self, solver: str) -> None:
        """Each start, stage and link of a chain gets a table of its own."""
        self._solver = solver
        self._method = ""
        self.say(f"{_HEADING}  method")

    def offer(self, run: Evaluator, point: Point, row: Row, method: str | None) -> None:
        iteration = int(row[0])
        objective, stationarity, seconds = row[1:]
        method = method or self._solver
        changed = method != self._method
        is_round = iteration % 10 ** (len(str(iteration)) - 1) == 0
        if not (changed or is_round or seconds - self._shown_at > _SECONDS):
            return
        self._method = method
        self._shown_at = seconds
        violation = run.problem.violation(run.geometry.unpack(point.x)) if run.penalty.constrains else 0.0
        if objective == math.inf:
            objective = finite_part(run, point)
        self.say(
            f"{iteration:9d}  {objective:16.9g}  {stationarity:12.2e}  {violation:9.1e}  "
            f"{np.count_nonzero(point.x):9d}  {seconds:8.3f}  {method if changed else ''}".rstrip()
        )

    @staticmethod
    def say(line: str) -> None:
        print(line, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(tol: float) -> Iterator[Callable[[Progress], None]]:
    """A callback that fills the bar as the stationarity falls towards `tol`, on a logarithmic scale."""
    whole_way = math.log(min(max(tol, 1e-16), 0.5))
    with bar("starting", wanted=True) as show:

        def update(now: Progress) -> None:
            share = math.log(min(max(now.stationarity, 1e-16), 1.0)) / whole_way
            text = f"iteration {now.iteration}  F {now.objective:.8g}  stationarity {now.stationarity:.1e}"
            show(min(share, 0.99), text)

        yield update
