"""The curve of one run in a study: some of its iterates, measured afresh, since a solver's estimates are its own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import riemprox as rp

CURVE = ("iteration", "seconds", "gradients", "F", "stationarity")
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


class Trace:
    """A callback that keeps the samples. Iterations are counted through all the links of a chain, and all starts."""

    def __init__(self, problem: rp.Problem, x0: Any) -> None:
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

    def _gradients(self, counts: Mapping[str, int]) -> float:
        """A product with the Hessian costs about as much as a gradient, and so do batches that add up to all rows."""
        whole = counts.get("gradients", 0) + counts.get("hessian_products", 0)
        rows = self._problem.f.samples
        return whole + counts.get("batch_samples", 0) / rows if rows else whole

    def _row(self, iteration: int, seconds: float, gradients: float, x: Any) -> tuple[float, ...]:
        return iteration, seconds, gradients, float(self._problem.objective(x)), measured(self._problem, x)

    def curve(self, result: rp.Result) -> dict[str, list[float]]:
        """The columns of `CURVE`, from the start to the point that was returned."""
        rows = [self._row(now.iteration, now.seconds, self._gradients(now.counts), now.x) for now in self._samples]
        if not isinstance(self._problem, rp.StagedProblem):
            # The history is that of the best start, which may not be the first.
            began = min(float(result.history["seconds"][0]), *(row[1] for row in rows), result.seconds)
            rows.insert(0, self._row(0, began, 1, self._x0))
        iterations = max(result.iterations, self._iteration)
        rows.append((iterations, result.seconds, self._gradients(result.counts), result.objective, result.stationarity))
        return {name: list(column) for name, column in zip(CURVE, zip(*rows, strict=True), strict=True)}
