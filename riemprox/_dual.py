"""The dual of the tangent proximal subproblem. Backends and the stationarity measure both minimize it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ._arrays import EPSILON, Array, Operator, inner, norm
from ._step import Step, StepRequest

if TYPE_CHECKING:
    from ._run import Run


class TangentDual:
    """A convex function of the multiplier, whose gradient is the `gap` of the step that it gives."""

    def __init__(self, run: Run, request: StepRequest, tol: float = 0.01) -> None:
        self.run, self.request, self.tol = run, request, tol
        fuse = getattr(run.penalty, "fused_dual", None)
        self._fused = fuse(request) if fuse else None

    def _argument(self, multiplier: Array) -> Array:
        request = self.request
        return request.x - request.steps * (request.gradient - self.run.geometry.normal(request.x, multiplier))

    def evaluate(self, multiplier: Array) -> Step:
        """The step that minimizes the Lagrangian at this multiplier."""
        self.run.counts["prox_evaluations"] += 1
        if self._fused:
            return self._fused(multiplier)
        request = self.request
        target = self.run.penalty.prox(self._argument(multiplier), request.steps)
        direction = target - request.x
        gap = self.run.geometry.constraint(request.x, direction)
        return request.answer(target, multiplier, direction=direction, gap=gap)

    @cached_property
    def _rounding(self) -> float:
        """The gap that rounding alone leaves."""
        request = self.request
        return 2 * EPSILON * (self.run.geometry.norm(request.x) + self._shortest * norm(request.multiplier))

    @cached_property
    def _shortest(self) -> float:
        return float(np.min(self.request.steps))

    def solved(self, step: Step) -> bool:
        """Whether the step is tangent enough.

        A gap changes the objective to first order and the step lowers it only to second order,
        so a line search needs a gap well below `|eta|^2`.
        """
        gap = norm(step.gap)
        if gap <= step.norm * max(self.request.slack, self.tol * min(step.norm, 1.0)):
            return True
        return gap < 1e-10 and gap <= self._rounding

    def _jacobian(self, step: Step) -> Array | Operator:
        """The derivative of the target with respect to the normal vector of the multiplier."""
        penalty, steps = self.run.penalty, self.request.steps
        if self._fused:
            return (step.target != 0) * steps
        argument = self._argument(step.multiplier)
        if penalty.provides("prox_jacobian"):
            jacobian = penalty.prox_jacobian(argument, steps)
            return (lambda d: jacobian(steps * d)) if callable(jacobian) else jacobian * steps

        def difference(direction: Array) -> Array:
            h = 1e-8 * norm(argument) / (norm(steps * direction) or 1.0) or 1.0
            return (penalty.prox(argument + h * steps * direction, steps) - step.target) / h

        return difference

    def newton(self, max_iter: int = 50) -> Step:
        """Regularized semismooth Newton, with a line search on the dual's slope."""
        request, memory = self.request, self.run.state(TangentDual)
        # The last factorization is enough for a loose solve, until it stops contracting.
        inverse = memory.get("inverse") if request.slack else None
        if self._fused and (found := self._fused.chord(inverse)):
            step, taken, contraction = found
            self.run.counts["prox_evaluations"] += taken + 1
            self.run.counts["inner_iterations"] += taken
            if contraction <= 0.3:
                return step
            step, inverse = step if contraction < 1 else self.evaluate(request.multiplier), None
            del found
        else:
            step = self.evaluate(request.multiplier)
        damping, idle = 1e-3, 0
        for _ in range(max_iter):
            if self.solved(step) or idle == 3:
                break
            self.run.counts["inner_iterations"] += 1
            gap, fresh = norm(step.gap), inverse is None
            if inverse is None:
                # The Jacobian is singular when supports are disjoint.
                shift = self._shortest * max(damping * min(gap, 1.0), 1e-13)
                accuracy = 0.1 if request.slack else 1e-3
                inverse = self.run.geometry.normal_solver(request.x, self._jacobian(step), shift, accuracy)
                memory["inverse"] = inverse
            multiplier, slope = step.multiplier, step.gap
            del step  # its two large arrays need not outlive it
            step, length = self._search(multiplier, slope, -inverse(slope))
            contraction = norm(step.gap) / gap
            if fresh and length < 0.3:
                damping *= 10
            elif fresh and length == 1 and contraction > 0.25:
                damping /= 10
            if contraction > (0.3 if request.slack else 1e-3):
                inverse = None
            idle = idle + 1 if contraction > 0.9 and gap < 1e-13 else 0
        return step

    def _search(self, multiplier: Array, gap: Array, direction: Array) -> tuple[Step, float]:
        """Move to near the minimum along `direction`. Slopes stay accurate where values would not."""
        initial, halved = inner(gap, direction), norm(gap) / 2
        low, low_slope, high, high_slope, length = 0.0, initial, 1.0, 0.0, 1.0
        attempt = 0
        while True:
            attempt += 1
            step = self.evaluate(multiplier + length * direction)
            slope = inner(step.gap, direction)
            going_on = initial < 0 and attempt < 25 and not self.solved(step)
            if going_on and slope > -0.05 * initial and not (length == 1 and norm(step.gap) < halved):
                high, high_slope = length, slope
            elif going_on and slope < 0.5 * initial and length < 1:
                low, low_slope = length, slope
            else:
                return step, length
            length = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.1), 0.9)
            del step

    def ascent(self, max_iter: int = 500, *, momentum: bool = True) -> Step:
        """Gradient steps on the multiplier, which need nothing of the penalty but its prox."""
        rate = 1 / float(np.max(self.request.steps))
        previous = self.request.multiplier
        step, streak = self.evaluate(previous), 0
        for _ in range(max_iter):
            if self.solved(step):
                break
            self.run.counts["inner_iterations"] += 1
            current = step.multiplier - rate * step.gap
            streak = streak + 1 if momentum and inner(step.gap, current - previous) < 0 else 0
            step = self.evaluate(current + streak / (streak + 3) * (current - previous))
            previous = current
        return step
