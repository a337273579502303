"""Points, and the evaluator that makes and counts them."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._base.arrays import Array, Operator, Steps, inner, laid_out_as, largest, smallest
from .._base.errors import NonFiniteError
from .._linalg.differences import difference
from .._linalg.probing import formed_if_small
from .._problem.batches import Batch, thinned
from .._problem.functions import hessian_or
from .._problem.preconditioning import packed_preconditioner
from .._problem.problem import Problem
from ..costs import Smooth, gradient_or_nan
from ..geometry import Chart, Geometry
from ..penalties import Linearization, Penalty, Split
from .jacobian import Jacobian, Matrices
from .step import StepRequest

#: Entries from which a gradient that is not in use is worth forgetting.
_LARGE = 100_000
#: After this many failures of the cost in a row, halving has shortened any step to nothing.
_MOST_FAULTS = 100
#: The rounding of an objective, in units of its precision: that of a long sum.
NOISE = 30
#: A search along the envelope ends where the slope is within this share of the first.
_LEVEL, _MOST_TRIALS = 0.01, 60


class OutOfTime(BaseException):
    """Ends whatever is evaluating the problem, as Ctrl-C does. The loop catches it."""


class Bottomless(NonFiniteError):
    """The cost is minus infinity at a feasible point."""


def _fail(fault: str) -> Array:
    raise NonFiniteError(fault)


def _count(run: Evaluator, name: str, smooth: Smooth) -> None:
    """Work on a batch is counted in rows alone."""
    if rows := smooth.samples and smooth.rows_read:
        run.counts["samples"] += rows
    if isinstance(smooth, Batch):
        run.counts["batch_samples"] += rows
    else:
        run.counts[name] += 1


class Point:
    """A point with its cost, gradient and objective, each computed once and only if it is used."""

    __slots__ = (
        "_cost",
        "_gradient",
        "_gradient_norm",
        "_largest",
        "_objective",
        "_pullback",
        "_run",
        "gradient_error",
        "smooth",
        "x",
    )
    #: The packed point: one real array, which must not be changed.
    x: Array
    #: The cost that evaluates it: the run's, or a batch.
    smooth: Smooth
    #: Once the gradient is known, a bound on its error.
    gradient_error: float

    def __init__(self, run: Evaluator, x: Array, smooth: Smooth) -> None:
        self._run, self.x, self.smooth = run, x, smooth
        self._pullback: Callable[[], Array] | None = None
        self._gradient: Array | None = None
        self._objective: float | None = None
        self._largest: float | None = None

    @property
    def cost(self) -> float:
        """Infinite outside the cost's domain, which is also where it is NaN or raises `LinAlgError`."""
        if self._pullback is None:
            run = self._run
            if run.geometry.is_open and not run.geometry.contains(self.x):
                run.counts["steps_outside"] += 1
                self._cost, self._pullback = math.inf, partial(_fail, "a step left the manifold")
                return self._cost
            tick(run)
            _count(run, "costs", self.smooth)
            try:
                cost, pullback = self.smooth.evaluate(self.x)
                fault = None if math.isfinite(cost) else f"the cost became {cost}"
            except LinAlgError as error:
                cost, fault = math.inf, f"the cost raised LinAlgError ({error})"
            run.faults, run.fault = run.faults + 1 if fault else 0, fault
            if cost == -math.inf and run.penalty.value(self.x) < math.inf:
                raise Bottomless(fault)
            if run.faults > _MOST_FAULTS:
                raise NonFiniteError(fault)
            self._cost, self._pullback = (math.inf, partial(_fail, fault)) if fault else (cost, pullback)
        return self._cost

    @property
    def objective(self) -> float:
        """The cost plus the penalty."""
        if self._objective is None:
            objective, penalty = self.cost, self._run.penalty
            if objective < math.inf and not penalty.vanishes:
                objective += penalty.value(self.x)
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
            self._run.counts["gradients"] += not isinstance(self.smooth, Batch)
            try:
                gradient, self.gradient_error = laid_out_as(self._pullback(), self.x), self.smooth.gradient_error
            except LinAlgError as error:
                raise NonFiniteError(f"the gradient raised LinAlgError ({error})") from error
            self._gradient_norm = self._run.geometry.norm(gradient)
            if not math.isfinite(self._gradient_norm):
                raise NonFiniteError("the gradient stopped being finite")
            self._gradient = gradient
        return self._gradient

    def estimated(self, cost: float, gradient: Array) -> Point:
        """A copy with these in place of its cost and gradient, as a solver estimates them from batches."""
        other, gradient = Point(self._run, self.x, self.smooth), laid_out_as(gradient, self.x)
        other._cost, other._pullback, other._gradient = cost, lambda: gradient, gradient
        other._gradient_norm, other.gradient_error = self._run.geometry.norm(gradient), 0.0
        if not math.isfinite(other._gradient_norm):
            raise NonFiniteError("the gradient stopped being finite")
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
        objective, cost = self.objective, self._cost
        size = abs(cost) + abs(objective - cost) if objective < math.inf else abs(cost)
        return NOISE * self.smooth.precision * size if size < math.inf else 0.0


class Evaluator:
    """The part of a run that evaluates the problem. The dual and the check need no more."""

    #: What is being solved.
    problem: Problem
    #: The manifold's operations, on packed points.
    geometry: Geometry
    #: The cost.
    smooth: Smooth
    #: The whole penalty, as one function of the packed point.
    penalty: Penalty
    #: Where the solver starts. It is set after `Solver.prepare`.
    start: Point
    #: The stationarity to reach.
    tol: float
    #: What the result reports as its counts. A component may add its own.
    counts: Counter[str]

    def __init__(
        self, problem: Problem, geometry: Geometry, smooth: Smooth, penalty: Penalty, tol: float, counts: Counter[str]
    ) -> None:
        self.problem, self.geometry, self.smooth, self.penalty = problem, geometry, smooth, penalty
        self.tol, self.counts = tol, counts
        if problem.f.samples and not problem.f.rows_read:
            counts["samples"] = max(counts["samples"], problem.f.samples)  # the pass that summed them up
        #: The tangent constraint's latest multiplier.
        self.multiplier: Array | None = None
        #: For a penalty `g(c(x))`, the latest subgradient of `g`. A solver that knows one sets it.
        self.dual: Array | None = None
        #: How many times in a row the cost has failed.
        self.faults = 0
        #: How it last failed.
        self.fault: str | None = None
        #: When inner iterations should give up, on the clock of `time.perf_counter`.
        self.deadline = math.inf
        self._cutoff = math.inf
        #: The bounds on the point that steps keep to, or None.
        self.bounds = problem.bounds
        self._matrices = Matrices(partial(tick, self))
        self._jacobian: Jacobian | None = None
        self._hessian: tuple[Array, Smooth, Operator] | None = None
        self._states: dict[int, dict[str, Any]] = {}

    def at(self, x: Array, smooth: Smooth | None = None) -> Point:
        """The point `x`, to be evaluated by the problem's cost or by a stand-in for it."""
        return Point(self, x, smooth or self.smooth)

    @cached_property
    def _thinned(self) -> Smooth:
        return thinned(self.smooth)

    def state(self, owner: object) -> dict[str, Any]:
        """A dict that belongs to `owner` and lasts for this run."""
        return self._states.setdefault(id(owner), {})

    def hessian(self, point: Point, direction: Array, smooth: Smooth | None = None) -> Array:
        """The Euclidean Hessian of the cost, times `direction`."""
        smooth, last = smooth or point.smooth, self._hessian
        if last is None or last[0] is not point.x or last[1] is not smooth:
            tick(self)
            product = self._counted(hessian_or(smooth, point.x, self._differences(smooth, point.x)), smooth)
            last = self._hessian = point.x, smooth, formed_if_small(product, point.x.shape)
        return laid_out_as(last[2](direction), direction)

    def _differences(self, smooth: Smooth, x: Array) -> Operator:
        """Those of the gradient, within the bounds and the time limit."""
        limits = (self.bounds.lower, self.bounds.upper) if self.bounds else None
        here: Array | None = None

        def gradient(z: Array) -> Array:
            nonlocal here
            tick(self)
            if z is x and here is None:
                here = gradient_or_nan(smooth, x)
            return here if z is x and here is not None else gradient_or_nan(smooth, z)

        return lambda direction: difference(gradient, x, direction, limits)

    def _counted(self, product: Operator, smooth: Smooth) -> Operator:
        def counting(direction: Array) -> Array:
            tick(self)
            _count(self, "hessian_products", smooth)
            return product(direction)

        return counting

    def preconditioner(self, chart: Chart) -> Operator | None:
        """The problem's own, on the coordinates of a chart; None if it has none."""
        if not (function := self.problem.preconditioner):
            return None
        product = packed_preconditioner(self.problem.geometry, function, chart.x)
        return lambda coordinates: chart.coordinates(product(chart.vector(coordinates)))

    @cached_property
    def split(self) -> Split:
        """`penalty.split()`, with an outer penalty that takes as many different steps as its structure allows."""
        outer, inside = self.penalty.split()
        shape = (
            self.geometry.shape
            if inside.identity
            else inside(self.geometry.random_point(np.random.default_rng(0))).shape
        )
        return Split(outer.blockwise(shape), inside)

    def late(self) -> bool:
        """Whether the time limit has passed, so that an inner iteration should return what it has."""
        return perf_counter() > self.deadline

    def envelope_search(self, v: Array, moved: Array, steps: Steps, slope: float, curvature: float) -> float:
        """The best length, up to one, along a step that moves the envelope's argument from `v` by `moved`.

        `slope` is the whole objective's at the start, and `curvature` that of its smooth part. It needs no cost.
        """
        outer, low, high, length = self.split.outer, 0.0, 1.0, 1.0
        first = outer.envelope(v, steps).gradient
        for _ in range(_MOST_TRIALS if slope < 0 else 0):
            _, gradient, bend = outer.envelope(v + length * moved, steps)
            left = slope + length * curvature + inner(gradient - first, moved)
            if abs(left) <= -_LEVEL * slope or (left < 0 and length == 1):
                break
            low, high = (length, high) if left < 0 else (low, length)
            # The slope is piecewise linear with steep ramps: Newton's steps finish on a ramp, and bisection finds it.
            rise = curvature + inner(bend(moved) if callable(bend) else bend * moved, moved)
            length = ahead if rise > 0 and low < (ahead := length - left / rise) < high else (low + high) / 2
        return length

    def multiplier_at(self, point: Point) -> Array:
        """The latest multiplier, or at first the one that fits the gradient and a subgradient at `point`."""
        if self.multiplier is None:
            self.multiplier = self.geometry.constraint(point.x, point.gradient + self.penalty.subgradient(point.x))
        return self.multiplier

    def request(self, point: Point, steps: Steps, slack: float = 0.0) -> StepRequest:
        """The subproblem at `point` with these step lengths, for a backend."""
        steps = self.penalty.admissible(steps, point.x.shape)
        return StepRequest(point.x, point.gradient, steps, self.multiplier_at(point), slack)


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
    if not (point.smooth is run.smooth or isinstance(point.smooth, Batch)) or run._thinned is run.smooth:
        return point
    return run.at(point.x, run._thinned).estimated(point.cost, point.gradient)


def twin(point: Point) -> Point:
    """A point that knows what this one does so far, and shares nothing that is computed later."""
    other = copy.copy(point)
    other.x = point.x.copy("K")
    return other


def cut_off(run: Evaluator, moment: float) -> None:
    """From then on, evaluating the problem ends the run."""
    run._cutoff = moment


def tick(run: Evaluator) -> None:
    """Every evaluation of the cost or of a derivative calls this."""
    if perf_counter() > run._cutoff:
        raise OutOfTime


@contextmanager
def without_deadline(run: Evaluator) -> Iterator[None]:
    """For the few evaluations that an answer cannot do without."""
    cutoff, run._cutoff = run._cutoff, math.inf
    try:
        yield
    finally:
        run._cutoff = cutoff


def jacobian_at(run: Evaluator, x: Array, here: Linearization | None = None) -> Jacobian:
    """The derivative of the penalty's inner map. `here` is that map at `x`, if it is known."""
    if run._jacobian is None or run._jacobian.x is not x:
        run._jacobian = Jacobian(run.penalty.split().inner, x, run._matrices, here)
    return run._jacobian
