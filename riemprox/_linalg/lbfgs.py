"""Limited-memory BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994), "Representations of Quasi-Newton
Matrices and Their Use in Limited Memory Methods". A direction takes four products with thin matrices.
"""

from typing import Literal

import numpy as np

from .._base.arrays import Array, Operator


class InverseHessian:
    """The L-BFGS approximation from the last `memory` moves, and the change of the gradient along each."""

    #: The number of pairs that it holds.
    count: int

    def __init__(self, memory: int) -> None:
        self._memory, self._next, self.count = memory, 0, 0
        # Pairs take turns in the rows of these two, which are made when their size is known.
        self._moves = self._changes = np.zeros((memory, 0))
        self._order: Literal["C", "F"] = "C"
        # The inverse of the triangle of `move . change`, over each change and the moves up to its own.
        self._inverse, self._curvatures = np.zeros((memory, memory)), np.zeros(memory)

    def learn(self, move: Array, change: Array, curvature: float) -> None:
        """Take in a pair, in place of the oldest. `curvature` is their inner product, and must be positive."""
        if not self._memory:
            return
        if not self._moves.size:
            self._moves, self._changes = np.zeros((2, self._memory, move.size))
            self._order = "F" if move.flags.f_contiguous else "C"
        slot, inverse = self._next, self._inverse
        self._moves[slot], self._changes[slot] = move.ravel(self._order), change.ravel(self._order)
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse @ (self._moves @ self._changes[slot]) / -curvature
        inverse[slot, slot], self._curvatures[slot] = 1 / curvature, curvature
        self._next, self.count = (slot + 1) % self._memory, min(self.count + 1, self._memory)

    def forget(self, count: int | None = None) -> None:
        """Drop so many of the oldest pairs, or all."""
        for _ in range(self.count if count is None else min(count, self.count)):
            oldest = (self._next - self.count) % self._memory
            self._inverse[oldest] = self._inverse[:, oldest] = 0.0
            self.count -= 1

    def times(self, vector: Array, initial: Operator) -> Array:
        """Its product with a vector. `initial` is the approximation that the pairs are to improve."""
        if not self.count:
            return initial(vector)
        shape, order = vector.shape, self._order
        flat = vector.ravel(order)
        shares = self._inverse @ (self._moves @ flat)
        guess = initial((flat - shares @ self._changes).reshape(shape, order=order)).ravel(order)
        shares = (self._curvatures * shares - self._changes @ guess) @ self._inverse
        return (guess + shares @ self._moves).reshape(shape, order=order)
