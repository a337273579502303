"""The curve of one run in a study: some of its iterates, measured afresh, since a solver's estimates are its own."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import riemprox as rp
from riemprox.support import gradients_in

CURVE = ("iteration", "seconds", "gradients", "F", "stationarity")
#: Before a metric's name, where that could be taken for another column's.
METRIC = "metric."
#: Each sample comes this many times later than the last, which is evenly on a logarithmic axis.
_SPACING = 1.25
#: Beyond this many bytes of samples, every other one is dropped.
_MOST_KEPT = 200_000_000


def _bytes(x: Any) -> int:
    return x.nbytes if isinstance(x, np.ndarray) else sum(map(_bytes, x))


def measured(problem: rp.Problem, x: Any) -> float:
    """The stationarity, or NaN at a point that has none."""
    try:
        return float(rp.stationarity(problem, x))
    except rp.InputError:
        return math.nan


def metrics_at(problem: rp.Problem, x: Any) -> dict[str, float]:
    if not problem.metrics:
        return {}
    return {str(name): float(value) for name, value in problem.metrics(x).items()}


class Trace:
    """A callback that keeps the samples. Iterations are counted through all the links of a chain, and all starts."""

    def __init__(self, problem: rp.Problem, x0: Any, *, has_stationarity: bool) -> None:
        self._has_stationarity = has_stationarity
        self._problem = problem
        self._x0 = x0.x if isinstance(x0, rp.Result) else x0
        self._samples: list[rp.Progress] = []
        self._iteration = 0
        self._next = 1.0
        self._spacing = _SPACING

    def __call__(self, now: rp.Progress) -> None:
        self._iteration += 1
        # The points of a stage are not those of the whole problem.
        if self._iteration < self._next or isinstance(self._problem, rp.StagedProblem):
            return
        self._samples.append(replace(now, iteration=self._iteration))
        if len(self._samples) > 2 and len(self._samples) * _bytes(now.x) > _MOST_KEPT:
            self._samples = self._samples[::2]
            self._spacing **= 2
        self._next = max(self._iteration + 1, self._iteration * self._spacing)

    def _row(self, iteration: int, seconds: float, gradients: float, x: Any) -> tuple[float, ...]:
        stationarity = measured(self._problem, x) if self._has_stationarity else math.nan
        return iteration, seconds, gradients, float(self._problem.objective(x)), stationarity

    def _metrics(self, points: list[Any]) -> dict[str, list[float]]:
        """With NaN where one is lacking. They may well fail far from the answer."""
        columns: dict[str, list[float]] = {}
        for i, x in enumerate(points):
            with suppress(Exception):
                for name, value in metrics_at(self._problem, x).items():
                    columns.setdefault(METRIC + name, [math.nan] * len(points))[i] = value
        return columns

    def curve(self, result: rp.Result) -> dict[str, list[float]]:
        """The columns of `CURVE` and the metrics, from the start to the point that was returned."""
        problem = self._problem
        rows = [
            self._row(now.iteration, now.seconds, gradients_in(problem, now.counts), now.x) for now in self._samples
        ]
        points = [*(now.x for now in self._samples), result.x]
        gradients = gradients_in(problem, result.counts)
        if not isinstance(problem, rp.StagedProblem):
            # The history is that of the best start, which may not be the first.
            began = min(float(result.history["seconds"][0]), *(row[1] for row in rows), result.seconds)
            rows.insert(0, self._row(0, began, 1, self._x0))
            points.insert(0, self._x0)
        iterations = max(result.iterations, self._iteration)
        rows.append((iterations, result.seconds, gradients, result.objective, result.stationarity))
        columns = {name: list(column) for name, column in zip(CURVE, zip(*rows, strict=True), strict=True)}
        return columns | self._metrics(points)
