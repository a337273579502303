"""Limited-memory BFGS on the smoothed objective: cheap steps for the early, inexact inner problems."""

import math

import riemprox as rp

from .augmented import Augmented

#: A search that needs more trials has met a kink or rounding, where Newton's steps do better.
_MOST_TRIALS = 20


class QuasiNewton:
    """Secants are kept in the ambient space, and only the final direction is made tangent."""

    def __init__(self, run: rp.Run, memory: int, longest: float) -> None:
        self._run = run
        self._longest = longest
        self._inverse = rp.InverseHessian(memory)
        #: The first inverse Hessian is this over the scaling.
        self._stretch = 1.0

    def step(self, state: Augmented, scaling: rp.Steps) -> tuple[Augmented, float] | None:
        """The next state, and the fall that was expected. None if no length will do."""
        geometry = self._run.geometry
        x = state.point.x
        gradient = state.tangent_gradient
        direction = geometry.project(x, self._inverse.times(-gradient, lambda v: v * (self._stretch / scaling)))
        rate = -rp.inner(gradient, direction)
        if not rate > 0:
            return None

        def attempt(length: float) -> tuple[Augmented, float]:
            trial = state.at(self._run.at(geometry.retract(x, length * direction)))
            fall = state.value - trial.value
            if fall > 0 and not trial.usable:
                fall = -math.inf
            return trial, fall

        first = 1.0
        if geometry.bounded:
            first = min(self._longest * geometry.norm(x) / geometry.norm(direction), 1.0)
        found = rp.backtrack(attempt, rate, first, trials=_MOST_TRIALS)
        if not found:
            return None
        trial, _ = found
        move = trial.point.x - x
        change = trial.tangent_gradient - gradient
        curvature = rp.inner(move, change)
        if curvature > 0:
            self._inverse.learn(move, change, curvature)
            self._stretch = curvature / rp.inner(change / scaling, change)
        return trial, rate / 2
