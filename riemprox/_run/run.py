"""One run of one solver: the front door through which a plugin reaches the problem and the toolkit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .. import checks
from .._base.arrays import Array, Steps
from .._base.deadline import share_limits
from .._base.errors import IncompatibleError, NonFiniteError, PluginError
from .._check.check import Candidate, Check
from .._check.multipliers import residuals_at, scales_at
from .._check.verdict import check_for
from .._evaluation.evaluator import Evaluator, jacobian_at
from .._evaluation.jacobian import Jacobian
from .._evaluation.point import Point
from .._evaluation.step import Step, StepRequest
from .._problem.batches import Batch
from .._problem.problem import Problem
from ..costs import Smooth
from ..penalties import Linearization
from ..toolkit import _searches as searches
from ..toolkit._linearized import linearized_step
from ..toolkit._lipschitz import Estimates, Scale, well_scaled
from ..toolkit._scaling import diagonal_scaling, penalty_steps


@dataclass(slots=True)
class Iterate:
    """What a solver yields: a point, and what the loop should know of it."""

    #: The iterate.
    point: Point
    #: A cheap guess at the stationarity, which tells the loop when to measure it. None: measure now.
    estimate: float | None = None
    #: Arrays and numbers that a checkpoint keeps, and `run.resumed` gives back.
    state: Mapping[str, Any] | None = None
    #: For a solver that hands the run over to another method, that one's name. See `Result.hand_overs`.
    method: str | None = field(default=None, kw_only=True)
    #: The multiplier of the tangent constraint there, from a solver that finds one without `run.step`.
    multiplier: Array | None = field(default=None, kw_only=True)
    #: For a penalty `g(c(x))`, the subgradient of `g` there, if the solver knows one. It spares the check a search.
    dual: Array | None = field(default=None, kw_only=True)


class _Backend(Protocol):
    def solve(self, run: Run, request: StepRequest) -> Step: ...


class _Metric(Protocol):
    @property
    def bold(self) -> bool: ...

    def diagonal(self, run: Run, point: Point) -> Steps: ...

    def shares(self, run: Run, point: Point) -> Steps: ...


class Run(Evaluator):
    """All the state of one run, so that components need none."""

    #: The chosen subproblem backend.
    subproblem: _Backend | None
    #: The chosen weight.
    weight: _Metric | None

    def __init__(
        self,
        problem: Problem,
        subproblem: _Backend | None = None,
        weight: _Metric | None = None,
        *,
        tol: float = 1e-5,
        seed: Any = 0,
        counts: Counter[str] | None = None,
    ) -> None:
        super().__init__(problem, tol, Counter() if counts is None else counts)
        self.subproblem = subproblem
        self.weight = weight
        #: The `state` of the iterate that a checkpoint resumed from; otherwise empty.
        self.resumed: Mapping[str, Any] = {}
        self._estimates = Estimates(self)
        self._seed = seed

    @cached_property
    def rng(self) -> np.random.Generator:
        """For any random numbers, so that the seed fixes the run."""
        return np.random.default_rng(self._seed)

    def nested(self, problem: Problem, x: Array, subproblem: Any = None, weight: Any = None) -> Run:
        """A run from `x` on a problem that the solver has derived. It shares this one's counts and time limit."""
        run = Run(problem, subproblem, weight, tol=self.tol, seed=self._seed, counts=self.counts)
        share_limits(self, run)
        run.start = run.at(x)
        return run

    def polished(self, point: Point) -> Point | None:
        """As the check would return it: with exact zeros, and within the constraints. None if it cannot meet them."""
        check = check_of(self)
        found = check.polish(check.in_double(point))
        return found.point if found else None

    def scale(self, point: Point) -> Scale:
        """The latest estimate of the Lipschitz constant, or else one at `point`."""
        return self._estimates.scale(point)

    @property
    def lipschitz(self) -> float:
        """The problem's Lipschitz constant, or else an estimate that the loop keeps up to date."""
        return self.problem.lipschitz or self.scale(self.start).lipschitz

    def rescale(self, point: Point) -> Scale:
        """Estimate the Lipschitz constant again at `point`, if the problem has none."""
        return self._estimates.renew(point)

    def curvatures(self, point: Point) -> Steps:
        """`lipschitz` for each entry, where their scales differ. It is estimated again whenever that is."""
        return self._estimates.curvatures(point)

    def batch(self, size: int) -> Smooth:
        """The cost on so many random rows, for `at(x, batch)`. The draws follow from the seed and from
        `counts["batches"]`, so a run that resumes goes on with the same ones.
        """
        if not self.problem.f.samples:
            raise IncompatibleError("This cost has no batches. List rp.needs.BATCHES in the solver's needs.")
        self.counts["batches"] += 1
        return Batch(self.problem.f, checks.count("A batch's size", size), [self._seed, self.counts["batches"]])

    def step(self, point: Point, scale: float = 1.0, *, slack: float = 0.0) -> Step:
        """The proximal step at `point`, by the chosen backend. Its lengths are `scale` over the weight."""
        diagonal = self.weight.diagonal(self, point) if self.weight else self.lipschitz
        if not _is_positive(diagonal):
            raise PluginError(f"The weight {type(self.weight).__name__} returned values that are not all positive.")
        return self.solve(self.request(point, scale / diagonal, slack))

    def solve(self, request: StepRequest) -> Step:
        """The chosen backend's answer to any request. Its work is counted, and its multiplier remembered."""
        if self.subproblem is None:
            raise PluginError("A solver whose step_kind is None has no subproblem backend to call.")
        counts = self.counts
        counts["subproblems"] += 1
        iterations = counts["inner_iterations"]
        evaluations = counts["prox_evaluations"]
        step = self.subproblem.solve(self, request)
        if counts["inner_iterations"] == iterations:  # for a backend that keeps no count, each evaluation is one
            counts["inner_iterations"] += max(counts["prox_evaluations"] - evaluations - 1, 0)
        if not isinstance(step, Step):
            raise PluginError(f"The subproblem {type(self.subproblem).__name__} returned {step!r:.60}, not a Step.")
        if not math.isfinite(step.norm):
            raise NonFiniteError("the proximal step stopped being finite")
        self.remember(step.multiplier)
        return step

    def linearized_step(self, point: Point, length: float, accuracy: float) -> Step:
        """For a convex, finite `g(c(x))`: the tangent `v` that minimizes `<gradient, v> + g(c(x) + c'(x) v) +
        |v|^2 / (2 length)`, to a duality gap of `accuracy` times its fall. A weight divides `length`, as a
        share of `lipschitz`. It leaves the multiplier in `dual`.
        """
        self.counts["subproblems"] += 1
        lengths: Steps = length
        if self.weight:
            lengths = length / self.weight.shares(self, point)
        return linearized_step(self, point, lengths, accuracy, self.linearized_backend)

    @property
    def linearized_backend(self) -> Any:
        """The chosen subproblem, if it is of the linearized kind. None in a run that another solver has handed over."""
        return self.subproblem if getattr(self.subproblem, "step_kind", None) == "linearized" else None

    def jacobian(self, x: Array, here: Linearization | None = None) -> Jacobian:
        """The `c` of a penalty `g(c(x))` at a packed point, with its derivative. The last one is kept.

        `here` spares its evaluation.
        """
        return jacobian_at(self, x, here)

    def move(self, point: Point, step: Step, length: float = 1.0) -> Point:
        """The point that a share `length` of the step leads to."""
        return searches.move(self, point, step, length)

    def line_search(
        self, point: Point, step: Step, *, decrease: float = 1e-4, shrink: float = 0.5, trials: int = 40
    ) -> tuple[Point, float]:
        """Backtrack until the objective falls enough. Returns the new point and the length taken.

        If no length will do, that is `point` itself and 0.
        """
        return searches.along_step(self, point, step, decrease, shrink, trials)

    def envelope_search(self, v: Array, moved: Array, steps: Steps, slope: float, curvature: float) -> float:
        """The best length, up to one, along a step that moves the envelope's argument from `v` by `moved`.

        `slope` is the whole objective's at the start, and `curvature` that of its smooth part. It needs no cost.
        """
        return searches.along_envelope(self.split.outer, v, moved, steps, slope, curvature)

    def estimate(self, point: Point, residual: float) -> float:
        """A residual in units of the gradient, such as `step.residual`, as a relative stationarity."""
        return self._estimates.stationarity(point, residual)

    def stationarity(self, point: Point) -> float:
        """The measure that `tol` bounds, with the run's current Lipschitz constant."""
        if self.problem.counts:
            return check_of(self).residuals(Candidate(point)).value()
        scale = self.scale(point) if self.penalty.split().inner.identity else None
        return residuals_at(scales_at(self, point, scale), self.dual, self.multiplier).value()

    def well_scaled(self, point: Point, share: float) -> bool:
        """Whether the penalty has a prox, and a slope in every entry of at least this share of `L |x|`."""
        return well_scaled(self, point, self.scale(point), share)

    def units(self, point: Point, dual: Array, guess: Array | None = None) -> Array:
        """The diagonal scaling: a curvature for each entry. `dual` is a subgradient of the penalty."""
        return diagonal_scaling(self, point, dual, guess)

    def penalty_steps(self, here: Linearization, units: Steps, x: Array | None = None) -> Steps:
        """The steps of the outer penalty's prox that match this scaling. `x` is where `here` was taken."""
        if x is None:
            return penalty_steps(self, Jacobian(self.penalty.split().inner, self.start.x, None, here), units)
        return penalty_steps(self, jacobian_at(self, x, here), units)


def _is_positive(diagonal: Any) -> bool:
    if not isinstance(diagonal, np.ndarray):
        return (diagonal or 0) > 0
    return bool(diagonal.item(diagonal.argmin()) > 0)  # `min` takes longer to set out than to work


def check_of(run: Run) -> Check:
    return check_for(run, run._estimates)


def renew_estimates(run: Run, point: Point) -> None:
    """Bring the estimate of the Lipschitz constant up to date, if anything has asked for one."""
    if run._estimates.in_use:
        run._estimates.renew(point)
