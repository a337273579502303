"""The dual of the tangent proximal subproblem. Backends and the stationarity measure both minimize it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, norm, smallest
from .._base.deadline import tick
from .._evaluation.evaluator import Evaluator
from .._evaluation.step import Step, StepRequest
from .._kernels import prox_argument
from ..penalties import Penalty
from ._dual_interior import Interior, has_one_kink
from ._dual_lbfgs import QuasiNewton
from ._dual_newton import Newton

#: No gap above this counts as rounding, however large the multiplier. It goes by the bytes in a number.
_LARGEST_ROUNDING = {8: 1e-10, 4: 1e-5}
#: On a regular dual, so few of Newton's steps
_FEW_NEWTON = 3
#: leave less than this share of the gap.
_REGULAR = 0.03
#: Without an interior-point method to turn to, they get this many.
_MOST_NEWTON = 200
#: A degenerate dual can be solved only to a gap that is this small,
_EXACT = 5e-12
#: and this share of the step.
_EXACT_SHARE = 1e-3
#: Newton's steps, where L-BFGS has not solved the dual.
_NEWTON_AFTER = 50
#: Two columns with disjoint supports would get an infinite step. They count as overlapping by this share.
_LEAST_OVERLAP = 0.01


class TangentDual:
    """A convex function of the multiplier, whose gradient is the `gap` of the step that it gives."""

    #: The run that counts its work.
    run: Evaluator
    #: The subproblem.
    request: StepRequest
    #: The gap that `solved` allows, as a share of `min(|eta|, |eta|^2)`.
    tol: float

    def __init__(
        self, run: Evaluator, request: StepRequest, tol: float = 0.01, *, penalty: Penalty | None = None
    ) -> None:
        self.run = run
        self.request = request
        self.tol = tol
        self._penalty = penalty or run.penalty

    def _argument(self, multiplier: Array) -> Array:
        request = self.request
        normal = self.run.geometry.normal(request.x, multiplier)
        return prox_argument(request.x, request.gradient, normal, request.steps)

    def evaluate(self, multiplier: Array) -> Step:
        """The step that minimizes the Lagrangian at this multiplier."""
        x = self.request.x
        steps = self.request.steps
        tick(self.run)
        self.run.counts["prox_evaluations"] += 1
        target = self._penalty.prox(self._argument(multiplier), steps)
        if target.dtype is not x.dtype:
            target = target.astype(x.dtype)
        direction = target - x
        return Step(direction, target, steps, multiplier, self.run.geometry.constraint(x, direction), norm(direction))

    @cached_property
    def _rounding(self) -> float:
        """The gap that rounding alone leaves."""
        request = self.request
        terms = self.run.geometry.norm(request.x) + self._shortest * norm(request.multiplier)
        return 2 * float(np.finfo(request.x.dtype).eps) * terms

    @cached_property
    def _shortest(self) -> float:
        return smallest(self.request.steps)

    def solved(self, step: Step) -> bool:
        """Whether the step is tangent enough.

        A gap changes the objective to first order and the step lowers it only to second order,
        so a line search needs a gap well below `|eta|^2`.
        """
        gap = norm(step.gap)
        if gap <= step.norm * max(self.request.slack, self.tol * min(step.norm, 1.0)):
            return True
        return gap < _LARGEST_ROUNDING[self.request.x.itemsize] and gap <= self._rounding

    def _jacobian(self, step: Step) -> Array | Operator:
        """The derivative of the target with respect to the normal vector of the multiplier."""
        penalty = self._penalty
        steps = self.request.steps
        argument = self._argument(step.multiplier)
        jacobian = None
        if penalty.provides("prox_jacobian"):
            jacobian = penalty.prox_jacobian(argument, steps)
            if not callable(jacobian):
                return jacobian * steps

        def product(direction: Array) -> Array:
            tick(self.run)
            if callable(jacobian):
                return jacobian(steps * direction)
            h = 1e-8 * norm(argument) / (norm(steps * direction) or 1.0) or 1.0
            return (penalty.prox(argument + h * steps * direction, steps) - step.target) / h

        return product

    def _inverse(self, step: Step, damping: float, accuracy: float) -> Operator:
        inverse = self.run.geometry.normal_solver(
            self.request.x, self._jacobian(step), self._shortest * damping, accuracy
        )
        self.run.state(TangentDual)["inverse"] = inverse
        self.run.counts["dual_systems"] += 1
        return inverse

    def newton(self, max_iter: int = 50) -> Step:
        """Regularized semismooth Newton, with a line search on the dual's slope."""
        return self._newton(self.evaluate(self.request.multiplier), self.solved, max_iter)

    def _newton(self, step: Step, solved: Callable[[Step], bool], max_iter: int) -> Step:
        inexact = bool(self.request.slack)
        # The last factorization is enough for an inexact solve, until it stops contracting.
        inverse = self.run.state(TangentDual).get("inverse") if inexact else None
        newton = Newton(step, inverse, self.evaluate, solved, self._inverse, inexact=inexact)
        del step  # it has two large arrays
        self.run.counts["inner_iterations"] += newton.iterate(max_iter, self.run)
        return newton.step

    def lbfgs(self, max_iter: int = 16) -> Step:
        """Preconditioned L-BFGS. A dual that takes longer is ill-conditioned, and Newton's method ends it."""
        state = self.run.state(QuasiNewton)
        method = state.get("method") or state.setdefault("method", QuasiNewton())
        step = self.evaluate(method.begin(self.request.multiplier))
        for _ in range(max_iter):
            if self.solved(step) or not math.isfinite(step.norm):
                break
            self.run.counts["inner_iterations"] += 1
            step = self.evaluate(method.next_multiplier(step, self._diagonal))
        else:
            step = self._newton(step, self.solved, _NEWTON_AFTER)
        method.end(step)
        return step

    def _diagonal(self, step: Step) -> Steps:
        """That of the dual's Hessian, as if the prox only kept or zeroed entries."""
        x = self.request.x
        kept = (step.target != 0) + x.dtype.type(_LEAST_OVERLAP)
        return self.run.geometry.normal_diagonal(x, kept * self.request.steps)

    def exact(self) -> Step:
        """Semismooth Newton; and where the dual is degenerate, an interior-point method if the penalty allows it."""
        if not has_one_kink(self._penalty):
            return self.newton(_MOST_NEWTON)

        def done(step: Step) -> bool:
            return self.solved(step) or norm(step.gap) <= min(_EXACT, _EXACT_SHARE * step.norm)

        first = self.evaluate(self.request.multiplier)
        best = first
        before = math.inf
        while not done(best) and norm(best.gap) < _REGULAR * before:
            before = norm(best.gap)
            best = self._newton(best, done, _FEW_NEWTON)
        if done(best):
            return best
        for multiplier in Interior(self.run.geometry, self._penalty, self.request, first.gap):
            self.run.counts["inner_iterations"] += 1
            best = min(best, self.evaluate(multiplier), key=lambda step: norm(step.gap))
            if done(best) or self.run.late():
                break
        return best

    def ascent(self, max_iter: int = 500, *, momentum: bool = True) -> Step:
        """Gradient steps on the multiplier, which need nothing of the penalty but its prox."""
        rate = 1 / float(np.max(self.request.steps))
        previous = self.request.multiplier
        step = self.evaluate(previous)
        streak = 0
        for _ in range(max_iter):
            if self.solved(step) or self.run.late():
                break
            self.run.counts["inner_iterations"] += 1
            current = step.multiplier - rate * step.gap
            streak = streak + 1 if momentum and inner(step.gap, current - previous) < 0 else 0
            step = self.evaluate(current + streak / (streak + 3) * (current - previous))
            previous = current
        return step
