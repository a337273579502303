"""`Secants` in single precision and few passes. A search direction needs no more digits."""

import numpy as np

from ..._base.arrays import Array
from ..._kernels import secants as passes
from ..._kernels.layout import rows, varies_by_row
from ..._linalg.secants import OVERSTEP, Secants, Step


class CompiledSecants(Secants):
    """For steps with one length for each column; any other kind goes to the NumPy code.

    Vectors are scaled to unit size and steps by the first one, which keeps them in the range of float32.
    """

    def __init__(self, memory: int, shape: tuple[int, ...]) -> None:
        super().__init__(memory)
        self._memory, self.newest, self.count, self._unit = memory, 0, 0, 0.0
        # One slot is spare, since a pair is written before it is known to be worth keeping.
        self._ring, self._numbers = np.zeros((2 * memory + 2, *shape[::-1]), np.float32), np.ones((2, memory + 1))
        self._vector = np.zeros(shape[::-1], np.float32)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The pairs, their curvatures and a vector to work in, for a kernel that updates them itself."""
        return self._ring, self._numbers, self._vector

    def unit(self, step: Step) -> float:
        self._unit = self._unit or 1 / float(np.max(step.steps))
        return self._unit

    def forget(self) -> None:
        super().forget()
        self.count = 0

    def _steps(self, step: Step) -> Array:
        return np.full((1, len(self._vector)), self.unit(step) * step.steps)

    def learn(self, old: Array, new: Array, before: Step, after: Step) -> None:
        if varies_by_row(after.steps):
            return super().learn(old, new, before, after)
        slot, arrays = (self.newest + 1) % (self._memory + 1), (old, new, before.direction, after.direction)
        curvature, energy, _ = passes.pair(
            *map(rows, arrays), self._steps(after), 1 / (before.norm or 1.0), self._ring, slot
        )
        kept = passes.keep(curvature, energy / OVERSTEP, self._numbers, self.newest, self.count, self.stretch)
        self.newest, self.count, self.stretch = kept

    def correction(self, step: Step) -> Array:
        if varies_by_row(step.steps):
            return super().correction(step)
        out, memory = np.empty(self._vector.shape), (self._ring, self._numbers, self.newest, self.count, self._vector)
        passes.correction(
            rows(step.direction), rows(step.target), self._steps(step), step.norm or 1.0, self.stretch, *memory, out
        )
        return out.T
