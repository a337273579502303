"""Anderson's acceleration of a fixed-point iteration, with a safeguard."""

import numpy as np

import riemprox as rp
from riemprox.toolkit import norm

#: The ridge of its least squares problem, as a share of the trace. Changes of the residual soon become dependent.
_RIDGE = 1e-10
#: An extrapolation is taken back if it leaves a residual this many times the least so far.
_SETBACK = 2.0


class Anderson:
    """Combines the last images so that the same combination of their residuals is least."""

    def __init__(self, memory: int, size: int) -> None:
        self._images, self._residuals = np.zeros((2, memory, size))
        self._gram = np.zeros((memory, memory))
        self.forget()

    def forget(self) -> None:
        """The iteration has changed."""
        self._count = 0
        self._last: tuple[rp.Array, rp.Array] | None = None
        self._least = np.inf

    def next(self, state: rp.Array, image: rp.Array) -> rp.Array:
        """Where to go, given that the iteration maps `state` to `image`."""
        residual = image - state
        last = self._last
        if last and self._count and not norm(residual) <= _SETBACK * self._least:
            self.forget()
            return last[0]
        self._last = image, residual
        self._least = min(self._least, norm(residual))
        if not (last and len(self._gram)):
            return image

        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        self._images[slot] = image - last[0]
        self._residuals[slot] = residual - last[1]
        changes = self._residuals[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        # Where the residual barely changes, as along a ray, the second term keeps the combination bounded.
        ridge = _RIDGE * (gram.trace() + norm(self._images[slot]) ** 2) or 1.0
        shares = np.linalg.solve(gram + ridge * np.eye(used), changes @ residual)
        return image - shares @ self._images[:used]
