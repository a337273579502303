"""Limited-memory BFGS on the proximal step's `slope`, which plays the part of minus a gradient."""

import math

import numpy as np

import riemprox as rp
from riemprox import passes
from riemprox.geometry import Geometry
from riemprox.toolkit import Operator

from .envelope import Move, Trial

#: The usual scaling, `<s, y> / <y, steps * y>`, suits the stiffest directions, which the pairs hold anyway.
#: This multiple of it saves a tenth of the steps; from 3 on, it costs steps again.
_OVERSTEP = 1.75
#: In float32, a smaller curvature has no reciprocal.
_LEAST_IN_SINGLE = 1e-30


def _cosine(a: rp.Array, b: rp.Array) -> float:
    return rp.inner(a, b) / (math.sqrt(rp.inner(a, a) * rp.inner(b, b)) or 1.0)


class Secants:
    """The last few moves, and how each changed the slope. They keep the precision of the first."""

    def __init__(self, memory: int, geometry: Geometry, *, keeps_zeros: bool = True) -> None:
        self._geometry = geometry
        self._keeps_zeros = keeps_zeros
        self._memory = memory
        self._pairs = rp.InverseHessian(memory)
        self._dtype: np.dtype | None = None
        #: The first inverse Hessian is this multiple of the step lengths.
        self._stretch = 1.0
        #: On an open set, the multiple of its own metric that stands in for that, if it fits the last move better.
        self._by_metric: Operator | None = None

    def forget(self) -> None:
        """Drops the pairs. The stretch stays, since it describes the problem more than the last few moves."""
        self._pairs = rp.InverseHessian(self._memory)
        self._dtype = None

    def learn(self, move: Move) -> None:
        before = move.before
        after = move.after
        change = before.step.slope - after.step.slope
        curvature = move.first_rate - move.last_rate
        # The change's square under the step lengths, which are nearly the same at both ends.
        squared = before.energy - after.energy - 2 * rp.inner(after.step.direction, change)
        if 0 < curvature < _LEAST_IN_SINGLE and self._dtype == np.float32:
            self.forget()
        if curvature > 0 and squared > 0:
            if self._dtype is None:
                self._dtype = change.dtype
            self._pairs.learn(move.vector, change, curvature)
            self._stretch = max(_OVERSTEP * curvature / squared, 1.0)
            if self._geometry.is_open:
                self._by_metric = self._fitted_metric(move, change, curvature)
        else:  # a sign that the oldest pair is out of date
            self._pairs.forget(1)

    def _fitted_metric(self, move: Move, change: rp.Array, curvature: float) -> Operator | None:
        """None unless the metric points from the change of the slope to the move better than the step lengths do."""
        step = move.after.step
        chart = self._geometry.chart(move.after.point.x)
        support = (step.target != 0) | (not self._keeps_zeros)

        def inverse(vector: rp.Array) -> rp.Array:
            return support * chart.raised(support * vector)

        foreseen = inverse(change)
        by_lengths = _cosine(support * step.steps * change, move.vector)
        if not _cosine(foreseen, move.vector) > max(by_lengths, 0.0):
            return None
        scale = curvature / rp.inner(foreseen, change)
        return lambda vector: (scale * inverse(vector)).astype(vector.dtype, copy=False)

    def correction(self, trial: Trial) -> rp.Array:
        """What to add to the step's target to make it a quasi-Newton step."""
        step = trial.step
        slope = step.slope
        lengths = self._stretch * step.steps
        if self._dtype is not None and self._dtype is not slope.dtype:
            slope = slope.astype(self._dtype)
            lengths = np.asarray(lengths, self._dtype)
        first = self._by_metric or (lambda vector: passes.scaled(vector, lengths))
        whole = self._pairs.times(slope, first)
        whole = whole.astype(step.direction.dtype, copy=False)
        if not self._keeps_zeros:
            return whole - step.direction
        return passes.difference_in_support(whole, step.direction, step.target)
