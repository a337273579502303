"""Products of a dense matrix with a few columns."""

import numpy as np

from .._base.arrays import Array
from . import loops
from .threads import shared, worth_sharing


def forward(a: Array, x: Array) -> Array:
    """`a @ x` in the precision of the C-contiguous `a`, returned as float64."""
    rows = np.ascontiguousarray(x.T, dtype=a.dtype)

    def work(start: int, stop: int) -> Array:
        out = np.zeros((len(rows), len(a)))
        loops.add_cross(rows, a, out, start, stop)
        return out

    if not worth_sharing(a.size * len(rows)):
        return work(0, a.shape[1]).T
    first, *others = shared(work, a.shape[1], a.size * len(rows))
    return sum(others, first).T


def adjoint(a: Array, y: Array) -> Array:
    """`a.T @ y` in the precision of the C-contiguous `a`, returned as float64 with contiguous columns."""
    out = np.empty((y.shape[1], a.shape[1]), a.dtype)
    adjoint_into(a, y, out)
    return out.astype(float, copy=False).T


def adjoint_into(a: Array, y: Array, out: Array) -> None:
    """`out = y.T @ a`."""
    weights, out[...] = np.ascontiguousarray(y.T, dtype=a.dtype), 0.0
    shared(lambda start, stop: loops.add_mix(weights, a, out, start, stop), a.shape[1], a.size * len(weights))
