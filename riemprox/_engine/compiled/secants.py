"""`Secants` in single precision and few passes. A search direction needs no more digits."""

import numpy as np

from ..._base.arrays import Array
from ..._kernels import secants as passes
from ..._kernels.layout import rows, varies_by_row
from ..._kernels.threads import by_rows
from ..._linalg.secants import Secants, Step


class CompiledSecants(Secants):
    """For steps with one length for each column; any other kind goes to the NumPy code.

    Vectors are scaled to unit size and steps by the first one, which keeps them in the range of float32.
    """

    def __init__(self, memory: int, shape: tuple[int, ...]) -> None:
        super().__init__(memory)
        self._general = Secants(memory)
        self._vector, self._ones = np.zeros(shape[::-1], np.float32), np.ones((shape[1], 1))
        self._unit = 0.0
        kernels = (by_rows(each, self._vector.size) for each in (passes.pair, passes.begin, passes.update, passes.end))
        self._pair, self._begin, self._update, self._end = kernels

    def forget(self) -> None:
        super().forget()
        self._general.forget()

    def _steps(self, step: Step) -> Array | None:
        if varies_by_row(step.steps):
            return None
        self._unit = self._unit or np.max(step.steps)
        steps = np.divide(step.steps, self._unit)
        return steps.reshape(-1, 1) if steps.size == len(self._ones) else steps * self._ones

    def learn(self, old: Array, new: Array, before: Step, after: Step) -> None:
        if (steps := self._steps(after)) is None:
            return self._general.learn(old, new, before, after)
        vectors = np.empty_like(self._vector), np.empty_like(self._vector)
        arrays = rows(old), rows(new), rows(before.direction), rows(after.direction)
        self._keep(vectors, *self._pair(*arrays, steps, 1 / (before.norm or 1.0), *vectors))

    def correction(self, step: Step) -> Array:
        if (steps := self._steps(step)) is None:
            return self._general.correction(step)
        if not self._pairs:
            return np.where(step.target != 0, (self._stretch - 1) * step.direction, 0.0)
        vector, direction, size, pairs = self._vector, rows(step.direction), step.norm or 1.0, self._pairs
        # The two-loop recursion, with each update fused with the next inner product.
        product, shares = self._begin(vector, direction, (1 / size) / steps, pairs[-1][0]), []
        for i in range(len(pairs) - 1, -1, -1):
            _, change, curvature = pairs[i]
            shares.append(product / curvature)
            factors, probe = (self._ones, pairs[i - 1][0]) if i else (self._stretch * steps, change)
            product = self._update(vector, -shares[-1], change, factors, probe)
        for i in range(len(pairs) - 1):
            product = self._update(
                vector, shares.pop() - product / pairs[i][2], pairs[i][0], self._ones, pairs[i + 1][1]
            )
        out = np.empty_like(direction)
        self._end(
            vector,
            shares.pop() - product / pairs[-1][2],
            pairs[-1][0],
            size,
            direction,
            rows(step.target),
            out,
        )
        return out.T
