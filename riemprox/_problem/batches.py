"""Batches of a cost that is a mean over rows."""

from typing import Any

import numpy as np

from .._base.arrays import Array, Evaluation, Operator
from ..costs import Smooth

#: Curvature is estimated on this share of the rows, since one estimate takes about ten products,
_CURVATURE_SHARE = 0.005
#: and on at least so many.
_FEWEST = 1024


class Batch(Smooth):
    """The mean over some random rows."""

    is_batch = True

    def __init__(self, whole: Smooth, size: int, seed: Any) -> None:
        # In order and distinct, as a file reads them fastest.
        rows = np.sort(np.random.default_rng(seed).choice(whole.samples, min(size, whole.samples), replace=False))
        self._cost = whole.batch(rows)
        self.samples = len(rows)
        self.concave = whole.concave

    def evaluate(self, x: Array) -> Evaluation:
        return self._cost.evaluate(x)

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._cost.hessian(x, direction)

    def hessian_at(self, x: Array) -> Operator:
        return self._cost.hessian_at(x)


def thinned(cost: Smooth) -> Smooth:
    """For estimates of scale: always the same few rows, where all of them would be dear."""
    size = max(round(_CURVATURE_SHARE * cost.rows_read), _FEWEST)
    return Batch(cost, size, 0) if cost.rows_read > 2 * size else cost
