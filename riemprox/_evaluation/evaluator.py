"""The part of a run that the subproblems and the check need: derivatives, multipliers and step requests."""

from collections import Counter, defaultdict
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, laid_out_as, times
from .._base.deadline import tick
from .._linalg.differences import difference
from .._linalg.line_search import slope_root
from .._linalg.probing import formed_if_small
from .._problem.functions import hessian_or
from .._problem.preconditioning import packed_preconditioner
from .._problem.problem import Problem
from ..costs import Smooth, gradient_or_nan
from ..geometry import Chart, Geometry
from ..penalties import Linearization, Penalty, Split
from ..penalties._feasibility import nearest_allowed
from .jacobian import Jacobian, Matrices
from .point import Point, PointSource, count_work
from .step import StepRequest

#: A search along the envelope ends where the slope is within this share of the first.
_LEVEL, _MOST_TRIALS = 0.01, 60


class Evaluator(PointSource):
    #: What is being solved.
    problem: Problem
    #: Where the solver starts. It is set after `Solver.prepare`.
    start: Point
    #: The stationarity to reach.
    tol: float

    def __init__(
        self, problem: Problem, geometry: Geometry, smooth: Smooth, penalty: Penalty, tol: float, counts: Counter[str]
    ) -> None:
        super().__init__(geometry, smooth, penalty, counts)
        self.problem, self.tol = problem, tol
        if problem.f.samples and not problem.f.rows_read:
            counts["samples"] = max(counts["samples"], problem.f.samples)  # the pass that summed them up
        #: The tangent constraint's latest multiplier.
        self.multiplier: Array | None = None
        #: For a penalty `g(c(x))`, the latest subgradient of `g`. A solver that knows one sets it.
        self.dual: Array | None = None
        #: The bounds on the point that steps keep to, or None.
        self.bounds = problem.bounds
        self._matrices = Matrices(partial(tick, self))
        self._jacobian: Jacobian | None = None
        self._hessian: tuple[Array, Smooth, Operator] | None = None
        self._states: dict[int, dict[str, Any]] = defaultdict(dict)

    def state(self, owner: object) -> dict[str, Any]:
        """A dict that belongs to `owner` and lasts for this run."""
        return self._states[id(owner)]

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
        here: Array | None = None

        def gradient(z: Array) -> Array:
            nonlocal here
            tick(self)
            if z is x and here is None:
                here = gradient_or_nan(smooth, x)
            return here if z is x and here is not None else gradient_or_nan(smooth, z)

        return lambda direction: difference(gradient, x, direction, limits_of(self))

    def _counted(self, product: Operator, smooth: Smooth) -> Operator:
        def counting(direction: Array) -> Array:
            tick(self)
            count_work(self, "hessian_products", smooth)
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

    def envelope_search(self, v: Array, moved: Array, steps: Steps, slope: float, curvature: float) -> float:
        """The best length, up to one, along a step that moves the envelope's argument from `v` by `moved`.

        `slope` is the whole objective's at the start, and `curvature` that of its smooth part. It needs no cost.
        """
        envelope = self.split.outer.envelope
        first = envelope(v, steps).gradient

        def probe(length: float) -> tuple[float, float] | None:
            _, gradient, hessian = envelope(v + length * moved, steps)
            there = slope + length * curvature + inner(gradient - first, moved)
            return None if abs(there) <= -_LEVEL * slope else (there, curvature + inner(times(hessian, moved), moved))

        return slope_root(probe, slope, _MOST_TRIALS) if slope < 0 else 1.0

    def multiplier_at(self, point: Point) -> Array:
        """The latest multiplier, or at first the one that fits the gradient and a subgradient at `point`."""
        if self.multiplier is None:
            self.multiplier = self.geometry.constraint(point.x, point.gradient + self.penalty.subgradient(point.x))
        if self.multiplier.dtype is not point.x.dtype:
            self.multiplier = self.multiplier.astype(point.x.dtype)
        return self.multiplier

    def request(self, point: Point, steps: Steps, slack: float = 0.0) -> StepRequest:
        """The subproblem at `point` with these step lengths, for a backend."""
        steps = self.penalty.admissible(steps, point.x.shape)
        steps = steps.astype(point.x.dtype, copy=False) if isinstance(steps, np.ndarray) else float(steps)
        return StepRequest(point.x, point.gradient, steps, self.multiplier_at(point), slack)


def limits_of(run: Evaluator) -> tuple[Array, Array] | None:
    """The lower and upper bounds that differences must keep within."""
    return (run.bounds.lower, run.bounds.upper) if run.bounds else None


def jacobian_at(run: Evaluator, x: Array, here: Linearization | None = None) -> Jacobian:
    """The derivative of the penalty's inner map. `here` is that map at `x`, if it is known."""
    if run._jacobian is None or run._jacobian.x is not x:
        run._jacobian = Jacobian(run.penalty.split().inner, x, run._matrices, here)
    return run._jacobian


def finite_part(run: Evaluator, point: Point) -> float:
    """The objective without its constraints."""
    outer = run.split.outer
    return point.cost + outer.value(nearest_allowed(outer, jacobian_at(run, point.x).here.value))
