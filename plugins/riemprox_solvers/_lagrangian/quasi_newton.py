"""Limited-memory BFGS on the smoothed objective: cheap steps for the early, inexact inner problems."""

import math

import riemprox as rp

from .augmented import Augmented


class QuasiNewton:
    """Secants are kept in the ambient space, and only the final direction is made tangent."""

    def __init__(self, run: rp.Run, memory: int, longest: float) -> None:
        self.run, self._longest = run, longest
        self._inverse = rp.InverseHessian(memory)
        self._stretch = 1.0
        self._last: tuple[Augmented, rp.Array] | None = None

    def _gradient(self, state: Augmented) -> rp.Array:
        if self._last is None or self._last[0] is not state:
            self._last = state, self.run.geometry.project(state.point.x, state.gradient)
        return self._last[1]

    def step(self, state: Augmented, scaling: rp.Steps) -> tuple[Augmented, float] | None:
        """The next state, and the fall that was expected. None if no length will do."""
        geometry, x, gradient = self.run.geometry, state.point.x, self._gradient(state)
        direction = geometry.project(x, self._inverse.times(-gradient, lambda v: v * (self._stretch / scaling)))
        if not (rate := -rp.inner(gradient, direction)) > 0:
            return None

        def attempt(length: float) -> tuple[Augmented, float]:
            trial = state.at(self.run.at(geometry.retract(x, length * direction)))
            fall = state.value - trial.value
            return trial, -math.inf if fall > 0 and not trial.usable else fall

        longest = self._longest * geometry.norm(x) / geometry.norm(direction) if geometry.bounded else 1.0
        if not (found := rp.backtrack(attempt, rate, min(longest, 1.0), trials=20)):
            return None
        move, change = found[0].point.x - x, self._gradient(found[0]) - gradient
        if (curvature := rp.inner(move, change)) > 0:
            self._inverse.learn(move, change, curvature)
            self._stretch = curvature / rp.inner(change / scaling, change)
        return found[0], rate / 2
