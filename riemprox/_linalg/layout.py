"""Several arrays as one flat vector."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from .._base.arrays import Array, Steps


class Layout:
    """Where each of several arrays lies in one flat vector."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        ends = [0, *accumulate(map(math.prod, shapes))]
        self.shapes = shapes
        self.size = ends[-1]
        self._places = [(slice(*span), shape) for span, shape in zip(pairwise(ends), shapes, strict=True)]

    def split(self, flat: Array) -> list[Array]:
        return [flat[span].reshape(shape) for span, shape in self._places]

    def split_steps(self, steps: Steps) -> Sequence[Steps]:
        """Each array's part of a flat vector, or one number for all."""
        return self.split(steps) if np.ndim(steps) else [steps] * len(self.shapes)  # type: ignore[arg-type]

    def join(self, parts: Sequence[Steps]) -> Array:
        flat = np.empty(self.size)
        for view, part in zip(self.split(flat), parts, strict=True):
            view[...] = part
        return flat
