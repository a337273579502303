"""Points, which evaluate the cost when it is asked for, and count that."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.linalg import LinAlgError

from .._base.arrays import Array, laid_out_as, largest, smallest
from .._base.deadline import TimeLimit, tick
from .._base.errors import NonFiniteError
from .._problem.batches import thinned
from ..costs import Smooth
from ..geometry import Geometry
from ..penalties import Penalty

#: Entries from which a gradient that is not in use is worth forgetting.
_LARGE = 100_000
#: After this many failures of the cost in a row, halving has shortened any step to nothing.
_MOST_FAULTS = 100
#: The rounding of an objective, in units of its precision: that of a long sum.
NOISE = 30


class Bottomless(NonFiniteError):
    """The cost is minus infinity at a feasible point."""


def _fail(fault: str) -> Array:
    raise NonFiniteError(fault)


def count_work(run: PointSource, name: str, smooth: Smooth) -> None:
    """Work on a batch is counted in rows alone."""
    rows = smooth.samples and smooth.rows_read
    if rows:
        run.counts["samples"] += rows
    if smooth.is_batch:
        run.counts["batch_samples"] += rows
    else:
        run.counts[name] += 1


def _evaluated(run: PointSource, smooth: Smooth, x: Array) -> tuple[float, Callable[[], Array]]:
    """The cost, and what gives its gradient. It alone keeps the run's record of faults."""
    if run.geometry.is_open and not run.geometry.contains(x):
        run.counts["steps_outside"] += 1
        return math.inf, partial(_fail, "a step left the manifold")
    tick(run)
    count_work(run, "costs", smooth)
    try:
        cost, pullback = smooth.evaluate(x)
        if math.isfinite(cost):
            run.faults = 0
            run.fault = None
            return cost, pullback
        run.fault = f"the cost became {cost}"
    except LinAlgError as error:
        cost = math.inf
        run.fault = f"the cost raised LinAlgError ({error})"
    run.faults += 1
    if cost == -math.inf and run.penalty.value(x) < math.inf:
        raise Bottomless(run.fault)
    if run.faults > _MOST_FAULTS:
        raise NonFiniteError(run.fault)
    return math.inf, partial(_fail, run.fault)


class Point:
    """A point with its cost, gradient and objective, each computed once and only if it is used."""

    __slots__ = (
        "_cost",
        "_gradient",
        "_gradient_norm",
        "_largest",
        "_noise",
        "_objective",
        "_pullback",
        "_run",
        "gradient_error",
        "smooth",
        "x",
    )
    #: The packed point: one real array, which must not be changed. It is in float32 only for a cost of that `dtype`.
    x: Array
    #: The cost that evaluates it: the run's, or a batch.
    smooth: Smooth
    #: Once the gradient is known, a bound on its error.
    gradient_error: float

    def __init__(self, run: PointSource, x: Array, smooth: Smooth) -> None:
        self._run = run
        self.x = x
        self.smooth = smooth
        self._pullback: Callable[[], Array] | None = None
        self._gradient: Array | None = None
        self._objective: float | None = None
        self._largest: float | None = None
        self._noise: float | None = None

    @property
    def cost(self) -> float:
        """Infinite outside the cost's domain, which is also where it is NaN or raises `LinAlgError`."""
        if self._pullback is None:
            self._cost, self._pullback = _evaluated(self._run, self.smooth, self.x)
        return self._cost

    @property
    def objective(self) -> float:
        """The cost plus the penalty."""
        if self._objective is None:
            objective = self.cost
            penalty = self._run.penalty
            if objective < math.inf and not penalty.vanishes:
                objective += self._run._penalty_at(self.x)
            if math.isnan(objective):
                raise NonFiniteError("the penalty became nan")
            self._objective = objective
        return self._objective

    @property
    def gradient(self) -> Array:
        """The Euclidean gradient of the cost."""
        if self._gradient is None:
            self.cost  # noqa: B018
            assert self._pullback is not None
            tick(self._run)
            self._run.counts["gradients"] += not self.smooth.is_batch
            try:
                self._take(self._pullback(), self.smooth.gradient_error)
            except LinAlgError as error:
                raise NonFiniteError(f"the gradient raised LinAlgError ({error})") from error
        return self._gradient  # type: ignore[return-value]

    def _take(self, gradient: Array, error: float) -> None:
        gradient = laid_out_as(gradient, self.x)
        self._gradient_norm = self._run.geometry.norm(gradient)
        if not math.isfinite(self._gradient_norm):
            raise NonFiniteError("the gradient stopped being finite")
        self._gradient = gradient
        self.gradient_error = error

    def estimated(self, cost: float, gradient: Array) -> Point:
        """A copy with these in place of its cost and gradient, as a solver estimates them from batches."""
        other = Point(self._run, self.x, self.smooth)
        other._cost = cost
        other._pullback = lambda: gradient
        other._take(gradient, 0.0)
        return other

    def lighten(self) -> None:
        """Forget a large gradient that is unlikely to be needed again. It comes back on demand."""
        if self.x.size > _LARGE:
            self._gradient = None

    @property
    def gradient_norm(self) -> float:
        """That of `gradient`."""
        self.gradient  # noqa: B018
        return self._gradient_norm

    @property
    def noise(self) -> float:
        """The change in the objective that rounding alone can cause."""
        if self._noise is None:
            objective = self.objective
            size = abs(self._cost)
            if objective < math.inf:
                size += abs(objective - self._cost)
            self._noise = NOISE * self.smooth.precision * size if size < math.inf else 0.0
        return self._noise


class PointSource(TimeLimit):
    """The part of a run that its points use."""

    #: The manifold's operations, on packed points.
    geometry: Geometry
    #: The cost.
    smooth: Smooth
    #: The whole penalty, as one function of the packed point.
    penalty: Penalty
    #: What the result reports as its counts. A component may add its own.
    counts: Counter[str]

    def __init__(self, geometry: Geometry, smooth: Smooth, penalty: Penalty, counts: Counter[str]) -> None:
        super().__init__()
        self.geometry = geometry
        self.smooth = smooth
        self.penalty = penalty
        self.counts = counts
        #: How many times in a row the cost has failed.
        self.faults = 0
        #: How it last failed.
        self.fault: str | None = None

    def at(self, x: Array, smooth: Smooth | None = None) -> Point:
        """The point `x`, to be evaluated by the problem's cost or by a stand-in for it."""
        smooth = smooth or self.smooth
        return Point(self, x if smooth.dtype is np.float32 else in_double(self.geometry, x), smooth)

    def _penalty_at(self, x: Array) -> float:
        return self.penalty.value(x)

    @cached_property
    def _thinned(self) -> Smooth:
        return thinned(self.smooth)


def in_double(geometry: Geometry, x: Array) -> Array:
    """An iterate in float32 is off the manifold by its rounding, so it is brought back."""
    if x.dtype.char != "f":
        return x
    x = x.astype(float)
    return geometry.nearest(x, x)


def with_values_of(point: Point, x: Array) -> Point:
    """`x` is the same point in float64. Its rough gradient will do for polishing, whose result is measured anew."""
    return Point(point._run, x, point.smooth).estimated(point.cost, point.gradient.astype(float))


def is_evaluated(point: Point) -> bool:
    return point._pullback is not None


def largest_entry(point: Point) -> float:
    """The largest magnitude in `point.x`."""
    if point._largest is None:
        point._largest = max(largest(point.x), -smallest(point.x))
    return point._largest


def with_thinned_hessian(point: Point) -> Point:
    """The same cost and gradient. Of a mean over many rows, Hessian products then read only a few."""
    run = point._run
    if not (point.smooth is run.smooth or point.smooth.is_batch) or run._thinned is run.smooth:
        return point
    return run.at(point.x, run._thinned).estimated(point.cost, point.gradient)


def twin(point: Point) -> Point:
    """A point that knows what this one does so far, and shares nothing that is computed later."""
    other = copy.copy(point)
    other.x = point.x.copy("K")
    return other
