"""The memory of L-BFGS, in its compact form: a direction takes four products with thin matrices."""

from collections.abc import Callable

import numpy as np

import riemprox as rp


class Memory:
    """The last few moves, and the change of the gradient along each. They take turns in the rows of two matrices."""

    def __init__(self, pairs: int, size: int) -> None:
        self._moves, self._changes = np.zeros((2, pairs, size))
        #: The inverse of the matrix of `move . change`, over each change and the moves up to its own.
        self._inverse, self._curvatures = np.zeros((pairs, pairs)), np.zeros(pairs)
        self.count = 0

    def forget(self) -> None:
        self._inverse[...] = self.count = 0

    def learn(self, move: rp.Array, change: rp.Array, curvature: float) -> None:
        slot, inverse = self.count % len(self._moves), self._inverse
        self._moves[slot], self._changes[slot], self._curvatures[slot] = move.ravel(), change.ravel(), curvature
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse @ (self._moves @ self._changes[slot]) / -curvature
        inverse[slot, slot], self.count = 1 / curvature, self.count + 1

    def solve(self, force: rp.Array, first_guess: Callable[[rp.Array], rp.Array]) -> rp.Array:
        """The inverse Hessian times `force`. `first_guess` stands for it where the pairs say nothing."""
        if not self.count:
            return first_guess(force)
        flat = force.ravel()
        shares = self._inverse @ (self._moves @ flat)
        guess = first_guess((flat - shares @ self._changes).reshape(force.shape)).ravel()
        shares = (self._curvatures * shares - self._changes @ guess) @ self._inverse
        return (guess + shares @ self._moves).reshape(force.shape)
