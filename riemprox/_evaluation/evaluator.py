"""The part of a run that the toolkit and the check need: points, derivatives, and the latest multipliers."""

from collections import Counter, defaultdict
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps, laid_out_as
from .._base.deadline import tick
from .._linalg.differences import difference
from .._linalg.probing import formed_if_small
from .._problem.preconditioning import packed_preconditioner
from .._problem.problem import Problem
from ..costs import Smooth
from ..costs._smooth import gradient_or_nan
from ..geometry import Chart
from ..penalties import Linearization, Split
from ..penalties._feasibility import nearest_allowed
from .jacobian import Jacobian, Matrices
from .point import Point, PointSource, count_work
from .step import StepRequest


class Evaluator(PointSource):
    #: What is being solved.
    problem: Problem
    #: Where the solver starts. It is set after `Solver.prepare`.
    start: Point
    #: The stationarity to reach.
    tol: float
    #: The tangent constraint's latest multiplier, from a step or an `Iterate`.
    multiplier: Array | None = None
    #: For a penalty `g(c(x))`, the latest subgradient of `g`, from a step or an `Iterate`.
    dual: Array | None = None

    def __init__(self, problem: Problem, tol: float, counts: Counter[str]) -> None:
        super().__init__(problem.geometry, problem.f, problem.g, counts)
        self.problem = problem
        self.tol = tol
        if problem.f.samples and not problem.f.rows_read:
            counts["samples"] = max(counts["samples"], problem.f.samples)  # the pass that summed them up
        #: The bounds on the point that steps keep to, or None.
        self.bounds = problem.bounds
        self._matrices = Matrices(partial(tick, self))
        self._jacobian: Jacobian | None = None
        #: The last point and cost whose Hessian was asked for, and that Hessian.
        self._hessian: tuple[Array, Smooth, Operator] | None = None
        self._states: dict[int, dict[str, Any]] = defaultdict(dict)

    def state(self, owner: object) -> dict[str, Any]:
        """A dict that belongs to `owner` and lasts for this run."""
        return self._states[id(owner)]

    def remember(self, multiplier: Array | None, dual: Array | None = None) -> None:
        """Take those that are not None as the latest. The next subproblem and the check begin from them."""
        if multiplier is not None:
            self.multiplier = multiplier
        if dual is not None:
            self.dual = dual

    def _penalty_at(self, x: Array) -> float:
        """`c` is not evaluated again where its Jacobian has just been."""
        known = self._jacobian
        if known is None or known.x is not x or self.penalty.constrains or not np.isfinite(known.here.value).all():
            return self.penalty.value(x)
        return self.penalty.split().outer.value(known.here.value)

    def hessian(self, point: Point, direction: Array, smooth: Smooth | None = None) -> Array:
        """The Euclidean Hessian of the cost, times `direction`."""
        smooth = smooth or point.smooth
        last = self._hessian
        if last is None or last[0] is not point.x or last[1] is not smooth:
            last = self._hessian = point.x, smooth, _hessian_at(self, smooth, point.x)
        return laid_out_as(last[2](direction), direction)

    def preconditioner(self, chart: Chart) -> Operator | None:
        """The problem's or its cost's own, on the coordinates of a chart; None if it has none."""
        if self.problem.preconditioner:
            product = packed_preconditioner(self.problem.geometry, self.problem.preconditioner, chart.x)
        elif self.smooth.preconditioned:
            tick(self)
            self.counts["preconditioners"] += 1
            product = self.smooth.preconditioner(chart.x)
            if chart.euclidean:
                return product
        else:
            return None
        return lambda coordinates: chart.coordinates(product(chart.vector(coordinates)))

    @cached_property
    def split(self) -> Split:
        """`penalty.split()`, with an outer penalty that takes as many different steps as its structure allows."""
        outer, inside = self.penalty.split()
        shape = self.geometry.shape
        if not inside.identity:
            shape = inside(self.geometry.random_point(np.random.default_rng(0))).shape
        return Split(outer.blockwise(shape), inside)

    def multiplier_at(self, point: Point) -> Array:
        """The latest multiplier, or at first the one that fits the gradient and a subgradient at `point`."""
        multiplier = self.multiplier
        if multiplier is None:
            multiplier = self.geometry.constraint(point.x, point.gradient + self.penalty.subgradient(point.x))
        if multiplier.dtype is not point.x.dtype:
            multiplier = multiplier.astype(point.x.dtype)
        return multiplier

    def request(self, point: Point, steps: Steps, slack: float = 0.0) -> StepRequest:
        """The subproblem at `point` with these step lengths, for a backend."""
        steps = self.penalty.admissible(steps, point.x.shape)
        steps = steps.astype(point.x.dtype, copy=False) if isinstance(steps, np.ndarray) else float(steps)
        return StepRequest(point.x, point.gradient, steps, self.multiplier_at(point), slack)


def forget_multiplier(run: Evaluator) -> None:
    run.multiplier = None


def _hessian_at(run: Evaluator, smooth: Smooth, x: Array) -> Operator:
    """Its products are counted. Any differences keep within the bounds and the time limit."""
    here: list[Array] = []  # one-sided differences all need the gradient at x

    def gradient(z: Array) -> Array:
        tick(run)
        if z is not x:
            return gradient_or_nan(smooth, z)
        if not here:
            here.append(gradient_or_nan(smooth, x))
        return here[0]

    tick(run)
    hessian = smooth.hessian_or(x, lambda direction: difference(gradient, x, direction, limits_of(run)))

    def counted(direction: Array) -> Array:
        tick(run)
        count_work(run, "hessian_products", smooth)
        return hessian(direction)

    return formed_if_small(counted, x.shape)


def limits_of(run: Evaluator) -> tuple[Array, Array] | None:
    """The lower and upper bounds that differences must keep within."""
    return (run.bounds.lower, run.bounds.upper) if run.bounds else None


def clipped(run: Evaluator, x: Array) -> Array:
    """Within the bounds, beyond which the cost may have no meaning."""
    return np.clip(x, run.bounds.lower, run.bounds.upper) if run.bounds else x


def jacobian_at(run: Evaluator, x: Array, here: Linearization | None = None) -> Jacobian:
    """The derivative of the penalty's inner map. `here` is that map at `x`, if it is known."""
    if run._jacobian is None or run._jacobian.x is not x:
        run._jacobian = Jacobian(run.penalty.split().inner, x, run._matrices, here)
    return run._jacobian


def finite_part(run: Evaluator, point: Point) -> float:
    """The objective without its constraints."""
    outer = run.split.outer
    return point.cost + outer.value(nearest_allowed(outer, jacobian_at(run, point.x).here.value))
