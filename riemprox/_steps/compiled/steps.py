"""Whole proximal steps in one kernel, and many corrected ones, for l1 with an alpha for each column and for l21."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._kernels import native
from ..._kernels.threads import threads_for
from ..._linalg.matrix import Matrix, kernel_parts
from ...costs import Quadratic, Smooth, Variance
from ..evaluator import Evaluator
from ..point import NOISE, Point
from ..step import Descent, Step
from .secants import CompiledSecants
from .tables import as_table

#: Multiply-adds in one call. It then lasts about a tenth of a second, which is how long Ctrl-C may wait.
_WORK_PER_CALL = 2_000_000_000
#: Besides its two products with the data, a step takes about as long as so many passes over the point, and so many
#: products of the point with a p x p matrix.
_PASSES, _SMALL_PRODUCTS = 200, 8


class _KernelCost(NamedTuple):
    """`factor |(A - centring) X|^2`, or if `symmetric`, `factor trace(X'AX)`."""

    data: "native.Data"
    centring: tuple[Array, Array] | None
    factor: float
    symmetric: bool
    #: The stored entries of A.
    entries: int


def _kernel_cost(cost: Smooth) -> _KernelCost | None:
    matrix: Matrix
    if type(cost) is Variance:
        matrix, factor, symmetric = cost.data, -1.0, False
    elif type(cost) is Quadratic:
        matrix, factor, symmetric = cost.matrix, cost.factor, True
    elif given := cost.single_matrix():
        return _KernelCost(native.Data(np.ascontiguousarray(given[0], np.float32)), None, -1.0, given[1], given[0].size)
    else:
        return None
    parts = kernel_parts(matrix)
    return parts and _KernelCost(*parts, factor, symmetric, matrix.values.size)


class KernelSteps:
    """In one run, stands in for two components: the weight `multiplier`, for step lengths, and `ssn`."""

    def __init__(self, penalty: "native.Penalty") -> None:
        self._penalty, self._solver = penalty, native.StepSolver(penalty)
        #: The last descent: what it was set up for, the step that it returned, and the kernel with its state.
        self._last: tuple[Smooth, CompiledSecants, Step, _KernelCost, native.Descent] | None = None

    def step(self, run: Evaluator, point: Point, rule: "native.StepRule") -> tuple[Step, float] | None:
        """An inexact proximal step and the subproblem's optimal value; None if its dual needs Newton's method."""
        fields, value, evaluations = self._solver.solve(point.x, point.gradient, run.multiplier_at(point), rule)
        _count(run, int(value is not None), evaluations)
        return None if value is None else (Step(*fields), value)

    def descend(
        self, run: Evaluator, point: Point, now: Descent, secants: CompiledSecants, rule: "native.StepRule", most: int
    ) -> tuple[Point, Array] | None:
        """As `Run.corrected_steps`."""
        smooth, (n, p) = point.smooth, point.x.shape
        if not (prepared := self._kernel_at(point, now.step, secants)):
            return None
        cost, kernel = prepared
        work = p * (2 * cost.entries + n * (_PASSES + _SMALL_PRODUCTS * p))
        progress, history = kernel.advance(
            rule,
            now.envelope,
            now.recovery,
            now.radius,
            now.ceiling,
            now.runaway,
            now.until,
            np.array(now.shares, dtype=float),
            noise=NOISE * smooth.precision,
            seconds=run.deadline - perf_counter(),
            threads=threads_for(p * cost.entries),
            most_steps=min(most, 1 + _WORK_PER_CALL // work),
        )
        run.counts["costs"] += progress.trials
        run.counts["gradients"] += progress.trials
        _count(run, progress.trials, progress.evaluations)
        now.shares = () if progress.stuck else now.shares
        if not progress.steps:
            return None
        x, gradient, fields = kernel.read()
        now.step, now.envelope, now.scale = Step(*fields), progress.envelope, progress.scale
        run.multiplier = now.step.multiplier
        # Once the goal is met, the kernel's arrays are freed before the check or the change of precision makes its own.
        self._last = (smooth, secants, now.step, cost, kernel) if now.step.residual > now.until else None
        del kernel, prepared
        # Single precision leaves the point off the manifold by its rounding, which the cost cannot tell.
        reached = run.at(run.geometry.nearest(x, x), smooth)
        known = reached if progress.cost is None else reached.estimated(progress.cost, gradient)
        return known, history.T[: progress.steps]

    def _kernel_at(
        self, point: Point, step: Step, secants: CompiledSecants
    ) -> "tuple[_KernelCost, native.Descent] | None":
        """It goes on from its own state if it can, so that a run takes the same steps however often it is looked at."""
        last, self._last = self._last, None
        if last and last[0] is point.smooth and last[1] is secants and last[2] is step:
            return last[3:]
        del last  # with its large arrays
        if not (cost := _kernel_cost(point.smooth)):
            return None
        kernel = native.Descent(cost.data, cost.centring, cost.factor, cost.symmetric, self._penalty, secants.kernel)
        arrays = step.direction, step.target, as_table(step.steps, 1, point.x.shape[1]), step.multiplier, step.gap
        kernel.start(point.x, (*arrays, step.norm, step.energy, step.residual))
        return cost, kernel


def _count(run: Evaluator, subproblems: int, evaluations: int) -> None:
    run.counts["subproblems"] += subproblems
    run.counts["prox_evaluations"] += evaluations
    run.counts["inner_iterations"] += max(evaluations - subproblems, 0)
