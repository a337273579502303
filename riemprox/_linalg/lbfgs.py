"""Limited-memory BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994), "Representations of Quasi-Newton
Matrices and Their Use in Limited Memory Methods". A direction takes four products with thin matrices.
"""

from typing import Literal

import numpy as np

from .._base.arrays import Array, Operator
from .._kernels import replace_in_inverse


class InverseHessian:
    """The L-BFGS approximation from the last `memory` moves, and the change of the gradient along each.

    It keeps them in the precision of the first, and is quickest on vectors of that.
    """

    #: The number of pairs that it holds.
    count: int

    def __init__(self, memory: int) -> None:
        self.count = 0
        self._memory = memory
        self._next = 0
        # Pairs take turns in the rows of these two, which are made when their size is known.
        self._moves = self._changes = np.zeros((memory, 0))
        self._order: Literal["C", "F"] = "C"
        # The inverse of the triangle of `move . change`, over each change and the moves up to its own.
        self._inverse = np.zeros((memory, memory))
        self._curvatures = np.zeros(memory)

    def learn(self, move: Array, change: Array, curvature: float) -> None:
        """Take in a pair, in place of the oldest. `curvature` is their inner product, and must be positive."""
        if not self._memory:
            return
        if not self._moves.size:
            self._moves, self._changes = np.zeros((2, self._memory, move.size), move.dtype)
            self._inverse = self._inverse.astype(move.dtype)
            self._curvatures = self._curvatures.astype(move.dtype)
            self._order = "F" if move.flags.f_contiguous else "C"
        slot = self._next
        self._moves[slot] = move.ravel(self._order)
        self._changes[slot] = change.ravel(self._order)
        replace_in_inverse(self._inverse, self._moves.dot(self._changes[slot]), slot, curvature)
        self._curvatures[slot] = curvature
        self._next = (slot + 1) % self._memory
        self.count = min(self.count + 1, self._memory)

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
        shape = vector.shape
        order = self._order
        flat = vector.ravel(order)
        shares = self._inverse.dot(self._moves.dot(flat))
        rest = shares.dot(self._changes)
        np.subtract(flat, rest, out=rest)
        guess = initial(rest.reshape(shape, order=order)).ravel(order)
        shares = (self._curvatures * shares - self._changes.dot(guess)).dot(self._inverse)
        image = shares.dot(self._moves)
        image += guess
        return image.reshape(shape, order=order)
