"""Limited-memory BFGS on the smoothed objective: cheap steps for the early, loose inner problems."""

import riemprox as rp

from .augmented import Augmented

_DECREASE, _MOST_CUTS = 1e-4, 20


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

    def step(self, state: Augmented, units: rp.Steps) -> tuple[Augmented, float]:
        """The next state, which is the given one if no length will do, and the fall that was expected."""
        geometry, x, gradient = self.run.geometry, state.point.x, self._gradient(state)
        direction = geometry.project(x, self._inverse.times(-gradient, lambda v: v * (self._stretch / units)))
        slope = -rp.inner(gradient, direction)
        if not slope > 0:
            return state, 0.0
        length = min(1.0, self._longest * geometry.norm(x) / geometry.norm(direction)) if geometry.bounded else 1.0
        for _ in range(_MOST_CUTS):
            trial = state.at(self.run.at(geometry.retract(x, length * direction)))
            fall = state.value - trial.value
            if fall >= _DECREASE * length * slope:
                move, change = trial.point.x - x, self._gradient(trial) - gradient
                if (curvature := rp.inner(move, change)) > 0:
                    self._inverse.learn(move, change, curvature)
                    self._stretch = curvature / rp.inner(change / units, change)
                return trial, slope / 2
            # The minimum of the parabola through the two values and the slope.
            length *= max(length * slope / (2 * (length * slope - fall)), 0.1)
        return state, slope / 2
