"""Limited-memory BFGS on the proximal residual, starting from the weight."""

from collections import deque
from typing import Any, Protocol

from .._base.arrays import Array, Steps, inner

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
        self._pairs: deque[Any] = deque(maxlen=memory)
        self.stretch = 1.0

    def forget(self) -> None:
        self._pairs.clear()

    def learn(self, old: Array, new: Array, before: Step, after: Step) -> None:
        """Take in a move from `old` to `new`, with the proximal steps at the two."""
        move, fall = new - old, before.direction - after.direction
        change = fall / after.steps
        self._keep((move, change), inner(move, change), inner(fall, change))

    def _keep(self, vectors: Any, curvature: float, energy: float) -> None:
        if curvature > 0 and energy > 0:
            self._pairs.append((*vectors, curvature))
            self.stretch = max(OVERSTEP * curvature / energy, 1.0)
        elif self._pairs:
            self._pairs.popleft()

    def correction(self, step: Step) -> Array:
        """What to add to `step.target`, within its support, to make it a quasi-Newton step."""
        vector, shares = step.direction / step.steps, []
        for move, change, curvature in reversed(self._pairs):
            shares.append(inner(move, vector) / curvature)
            vector -= shares[-1] * change
        vector *= self.stretch * step.steps
        for move, change, curvature in self._pairs:
            vector += (shares.pop() - inner(change, vector) / curvature) * move
        vector -= step.direction
        vector *= step.target != 0
        return vector
