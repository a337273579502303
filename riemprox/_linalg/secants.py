"""Limited-memory BFGS on the proximal residual, starting from the weight."""

from typing import Protocol

from .._base.arrays import Array, Steps, inner
from .lbfgs import InverseHessian

#: The usual scaling, `curvature / energy`, suits the stiffest directions, which the pairs hold anyway. This multiple
#: of it saves a tenth of the steps; from 3 on, it costs steps again.
OVERSTEP = 1.75


class Step(Protocol):
    """What secants need of a proximal step."""

    direction: Array
    target: Array
    steps: Steps
    norm: float


class Secants:
    """The last few moves, and how each changed the proximal step."""

    def __init__(self, memory: int) -> None:
        self._pairs = InverseHessian(memory)
        self.stretch = 1.0

    def forget(self) -> None:
        self._pairs.forget()

    def learn(self, old: Array, new: Array, before: Step, after: Step) -> None:
        """Take in a move from `old` to `new`, with the proximal steps at the two."""
        move, fall = new - old, before.direction - after.direction
        change = fall / after.steps
        curvature, energy = inner(move, change), inner(fall, change)
        if curvature > 0 and energy > 0:
            self._pairs.learn(move, change, curvature)
            self.stretch = max(OVERSTEP * curvature / energy, 1.0)
        else:  # a sign that the oldest pair is out of date
            self._pairs.forget(1)

    def correction(self, step: Step) -> Array:
        """What to add to `step.target`, within its support, to make it a quasi-Newton step."""
        vector = self._pairs.times(step.direction / step.steps, lambda v: v * (self.stretch * step.steps))
        vector -= step.direction
        vector *= step.target != 0
        return vector
