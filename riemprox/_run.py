"""One run of one solver: its points, its counters and the operations that solvers share."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _measure
from ._arrays import Array, Steps
from ._backend import backend
from ._components import Subproblem, Weight
from ._errors import NonFiniteError, PluginError
from ._problem import Problem
from ._step import Step, StepRequest
from .costs import Smooth


class Point:
    """A point with its cost, gradient and objective, each computed once and only if it is used."""

    __slots__ = (
        "_cost",
        "_gradient",
        "_gradient_norm",
        "_objective",
        "_pullback",
        "_run",
        "gradient_error",
        "smooth",
        "x",
    )

    def __init__(self, run: Run, x: Array, smooth: Smooth) -> None:
        self._run, self.x, self.smooth = run, x, smooth
        self._pullback: Callable[[], Array] | None = None
        self._gradient: Array | None = None
        self._objective: float | None = None

    @property
    def cost(self) -> float:
        if self._pullback is None:
            self._run.counts["costs"] += 1
            cost, pullback = self.smooth.evaluate(self.x)
            if not cost > -math.inf:
                raise NonFiniteError(f"the cost became {cost}")
            self._cost, self._pullback = cost, pullback
        return self._cost

    @property
    def objective(self) -> float:
        if self._objective is None:
            objective = self.cost + self._run.penalty.value(self.x)
            if math.isnan(objective):
                raise NonFiniteError("the penalty became nan")
            self._objective = objective
        return self._objective

    @property
    def gradient(self) -> Array:
        """The Euclidean gradient of the cost."""
        if self._gradient is None:
            if self.cost == math.inf or self._pullback is None:
                raise NonFiniteError("the cost became inf")
            self._run.counts["gradients"] += 1
            gradient, self.gradient_error = self._pullback(), self.smooth.gradient_error
            self._gradient_norm = self._run.geometry.norm(gradient)
            if not math.isfinite(self._gradient_norm):
                raise NonFiniteError("the gradient stopped being finite")
            self._gradient = gradient
        return self._gradient

    def _lighten(self) -> None:
        """Forget a large gradient that is unlikely to be needed again. It comes back on demand."""
        if self.x.size > 100_000:
            self._gradient = None

    @property
    def gradient_norm(self) -> float:
        self.gradient  # noqa: B018
        return self._gradient_norm

    @property
    def noise(self) -> float:
        """The change in the objective that rounding alone can cause."""
        return 30 * self.smooth.precision * (abs(self.cost) + abs(self.objective - self.cost))


@dataclass(slots=True)
class Iterate:
    """What a solver yields."""

    point: Point
    #: A cheap guess at the stationarity, which tells the loop when to measure it. None: measure now.
    estimate: float | None = None
    #: Arrays and numbers that a checkpoint keeps, and `run.resumed` gives back.
    state: Mapping[str, Any] | None = None


class Run:
    """All the state of one run, so that components need none."""

    #: Where the solver starts. It is set after `Solver.prepare`.
    start: Point

    def __init__(
        self,
        problem: Problem,
        subproblem: Subproblem | None = None,
        weight: Weight | None = None,
        *,
        tol: float = 1e-5,
        seed: Any = 0,
        kernels: str = "auto",
        counts: Counter[str] | None = None,
    ) -> None:
        self.problem, self.subproblem, self.weight, self.tol = problem, subproblem, weight, tol
        self.kernels, self.geometry, self.smooth, self.penalty = backend(problem, kernels)
        self.rng = np.random.default_rng(seed)
        self.counts: Counter[str] = Counter() if counts is None else counts
        #: The `state` of the iterate that a checkpoint resumed from; otherwise empty.
        self.resumed: Mapping[str, Any] = {}
        #: The tangent constraint's latest multiplier.
        self.multiplier: Array | None = None
        self._states: dict[int, dict[str, Any]] = {}
        self._scale: _measure.Scale | None = None

    def at(self, x: Array, smooth: Smooth | None = None) -> Point:
        """The point `x`, to be evaluated by the problem's cost or by a stand-in for it."""
        return Point(self, x, smooth or self.smooth)

    def state(self, owner: object) -> dict[str, Any]:
        """A dict that belongs to `owner` and lasts for this run."""
        return self._states.setdefault(id(owner), {})

    def hessian(self, point: Point, direction: Array, smooth: Smooth | None = None) -> Array:
        """The Euclidean Hessian of the cost, times `direction`."""
        self.counts["hessian_products"] += 1
        return (smooth or point.smooth).hessian(point.x, direction)

    @property
    def lipschitz(self) -> float:
        """The problem's Lipschitz constant, or else an estimate that the loop keeps up to date."""
        return (self._scale or self.rescale(self.start)).lipschitz

    def rescale(self, point: Point) -> _measure.Scale:
        """Estimate the Lipschitz constant again at `point`, if the problem has none."""
        self._scale = _measure.scale_at(self, point)
        return self._scale

    def multiplier_at(self, point: Point) -> Array:
        """The latest multiplier, or at first the one that fits the gradient and a subgradient at `point`."""
        if self.multiplier is None:
            self.multiplier = self.geometry.constraint(point.x, point.gradient + self.penalty.subgradient(point.x))
        return self.multiplier

    def request(self, point: Point, steps: Steps, slack: float = 0.0) -> StepRequest:
        steps = self.penalty.admissible(steps, point.x.shape)
        return StepRequest(point.x, point.gradient, steps, self.multiplier_at(point), slack)

    def step(self, point: Point, scale: float = 1.0, *, slack: float = 0.0) -> Step:
        """The proximal step at `point`, by the chosen backend. Its lengths are `scale` over the weight."""
        if self.subproblem is None:
            raise PluginError("A solver whose step_kind is None has no subproblem backend to call.")
        diagonal = self.weight.diagonal(self, point) if self.weight else self.lipschitz
        if not (diagonal.min() if isinstance(diagonal, np.ndarray) else diagonal or 0) > 0:
            raise PluginError(f"The weight {type(self.weight).__name__} returned values that are not all positive.")
        self.counts["subproblems"] += 1
        step = self.subproblem.solve(self, self.request(point, scale / diagonal, slack))
        if not isinstance(step, Step):
            raise PluginError(f"The subproblem {type(self.subproblem).__name__} returned {step!r:.60}, not a Step.")
        if not math.isfinite(step.norm):
            raise NonFiniteError("the proximal step stopped being finite")
        self.multiplier = step.multiplier
        return step

    def move(self, point: Point, step: Step, length: float = 1.0) -> Point:
        """The point that a share `length` of the step leads to."""
        if length == 1:
            return self.at(self.geometry.nearest(step.target, point.x), point.smooth)
        return self.at(self.geometry.retract(point.x, length * step.direction), point.smooth)

    def line_search(
        self, point: Point, step: Step, *, decrease: float = 1e-4, shrink: float = 0.5, trials: int = 40
    ) -> tuple[Point, float]:
        """Backtrack until the objective falls enough. Returns the new point and the length taken.

        If no length will do, that is `point` itself and 0.
        """
        length = 1.0
        for _ in range(trials):
            trial = self.move(point, step, length)
            fall = point.objective - trial.objective
            if length * step.energy > 10 * point.noise or not abs(fall) <= 10 * point.noise:
                if fall >= decrease * length * step.energy:
                    return trial, length
            elif self._bend(point, trial, step) <= 1.9 * step.energy or step.norm < 1e-14:
                return trial, length
            length *= shrink
        return point, 0.0

    def _bend(self, point: Point, trial: Point, step: Step) -> float:
        """The rise in the Lagrangian's slope along a step, which is accurate when the fall in value is not."""
        turn = self.geometry.curvature(point.x, step.multiplier, trial.x - point.x)
        return self.geometry.inner(step.direction, trial.gradient - point.gradient - turn)

    def estimate(self, point: Point, residual: float) -> float:
        """A residual in units of the gradient, such as `step.residual`, as a relative stationarity."""
        return residual / (self._scale or self.rescale(point)).reference(self, point)

    def stationarity(self, point: Point) -> float:
        """The measure that `tol` bounds, with the run's current Lipschitz constant."""
        return _measure.measure(self, point, self._scale or self.rescale(point)).value
