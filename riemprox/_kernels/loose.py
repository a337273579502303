"""A whole loose proximal step on Stiefel in one call: the weight, the dual's iterations and the envelope."""

import numpy as np
from numba import boolean, float64, types

from .._base.arrays import Array
from .jit import helper, kernel, matrix
from .loops import add_cross, add_mix, curvature_bound, shrink

_IN, _OUT = matrix(), matrix(out=True)
#: The dual gets this many evaluations. If they are not enough, it needs a factorization.
_MOST_EVALUATIONS = 40
#: Secant pairs of the dual's L-BFGS.
PAIRS = 6
#: The rows of `work` after the pairs. Each pair's curvature and share lead a row of their own.
_DIAGONAL, _MOVE, _LAST, _BLOCK, _CURVATURES = range(2 * PAIRS, 2 * PAIRS + 5)
_SHARES = _CURVATURES + PAIRS
WORK_ROWS = _SHARES + PAIRS


@helper
def _inner(a: Array, i: int, b: Array, j: int) -> float:
    total = 0.0
    for k in range(a.shape[1]):
        total += a[i, k] * b[j, k]
    return total


@helper
def _shrink_rows(
    x: Array, gradient: Array, multiplier: Array, step: float, alpha: float, z: Array, eta: Array, norms: Array
) -> float:
    """As `shrink`, for the sum of the norms of the columns of these p x n arrays. Returns the sum of `eta^2`."""
    (p, n), square = x.shape, 0.0
    for j in range(p):
        for k in range(n):
            eta[j, k] = -gradient[j, k]
    add_mix(multiplier, x, eta, 0, n)
    for j in range(p):
        for k in range(n):
            z[j, k] = x[j, k] + step * eta[j, k]
            norms[0, k] = z[j, k] * z[j, k] + (norms[0, k] if j else 0.0)
    for k in range(n):
        size = norms[0, k] ** 0.5
        norms[1, k] = max(size - step * alpha, 0.0)
        norms[0, k] = norms[1, k] / max(size, 1e-300)
    for j in range(p):
        for k in range(n):
            z[j, k] = z[j, k] * norms[0, k] if norms[0, k] > 0 else 0.0
            eta[j, k] = z[j, k] - x[j, k]
            square += eta[j, k] * eta[j, k]
    return square


@kernel(
    types.UniTuple(float64, 5)(
        _IN, _IN, _IN, boolean, float64, float64, float64, float64, _OUT, _OUT, _OUT, _OUT, _OUT, _OUT, _OUT
    )
)
def loose_step(
    x: Array,
    gradient: Array,
    alpha: Array,
    by_rows: bool,
    floor: float,
    offset: float,
    scale: float,
    slack: float,
    multiplier: Array,
    steps: Array,
    z: Array,
    eta: Array,
    gap: Array,
    work: Array,
    scratch: Array,
) -> tuple[float, float, float, float, float]:
    """Improve `multiplier` until the gap is `slack` times `|eta|`, by L-BFGS from the Jacobian's diagonal.

    `work` is `WORK_ROWS` rows of p^2 numbers, and `scratch` has 2p + 2 rows of n. Returns the sums of `shrink`, the
    subproblem's value without the cost, and the number of evaluations, which is negative if they failed.
    """
    (p, n), evaluations, count = x.shape, 0, 0
    curvature_bound(multiplier, floor, steps.reshape(1, p))
    shortest = np.inf
    for j in range(p):
        steps[j, 0] = scale / (steps[j, 0] + offset)
        shortest = min(shortest, steps[j, 0])
    flat, slope = multiplier.reshape(1, p * p), gap.reshape(1, p * p)
    stretch = 1.0
    while True:
        gap.fill(0.0)
        if by_rows:
            steps.fill(shortest)
            square = _shrink_rows(x, gradient, multiplier, shortest, alpha[0, 0], z, eta, scratch)
            energy, residual = square / shortest, square / shortest**2
            add_cross(x, eta, gap, 0, n)
        else:
            square, energy, residual = shrink(x, gradient, multiplier, steps, alpha, z, eta, gap, 0, n)
        for i in range(p):
            for j in range(i):
                gap[i, j] = gap[j, i] = (gap[i, j] + gap[j, i]) / 2
        evaluations += 1
        if _inner(slope, 0, slope, 0) <= slack**2 * square + 1e-31 * p:
            break
        if evaluations == _MOST_EVALUATIONS or not square < np.inf:
            return square, energy, residual, 0.0, -1.0
        if evaluations == 1:
            block = work[_BLOCK].reshape(p, p)
            block.fill(0.0)
            for j in range(p):
                for k in range(n):
                    scratch[j + 2, k], scratch[p + j + 2, k] = x[j, k] * x[j, k], steps[j, 0] * (z[j, k] != 0)
            add_cross(scratch[2 : p + 2], scratch[p + 2 : 2 * p + 2], block, 0, n)
            for i in range(p):
                for j in range(p):
                    work[_DIAGONAL, i * p + j] = 2 / (block[i, j] + block[j, i] + 0.01 * (steps[i, 0] + steps[j, 0]))
        else:
            before, after = _inner(work, _LAST, work, _MOVE), _inner(slope, 0, work, _MOVE)
            if after > -0.8 * before:  # far past the minimum along the last move, so go back to its estimate
                share = max(before / (before - after), 0.1)
                for k in range(p * p):
                    flat[0, k] -= (1 - share) * work[_MOVE, k]
                    work[_MOVE, k] *= share
                continue
            if after > before:
                slot, weighted = count % PAIRS, 0.0
                for k in range(p * p):
                    work[2 * slot, k], work[2 * slot + 1, k] = work[_MOVE, k], slope[0, k] - work[_LAST, k]
                    weighted += work[2 * slot + 1, k] ** 2 * work[_DIAGONAL, k]
                work[_CURVATURES + slot, 0], count = after - before, count + 1
                stretch = (after - before) / weighted
        for k in range(p * p):
            work[_LAST, k], work[_MOVE, k] = slope[0, k], -slope[0, k]
        kept = min(count, PAIRS)
        for turn in range(2 * kept + 1):
            slot = (count - 1 - (turn if turn < kept else 2 * kept - turn)) % PAIRS
            if turn == kept:
                for k in range(p * p):
                    work[_MOVE, k] *= stretch * work[_DIAGONAL, k]
                continue
            share = _inner(work, 2 * slot + (turn > kept), work, _MOVE) / work[_CURVATURES + slot, 0]
            work[_SHARES + slot, 0], share = share, -share if turn < kept else work[_SHARES + slot, 0] - share
            for k in range(p * p):
                work[_MOVE, k] += share * work[2 * slot + (turn < kept), k]
        for k in range(p * p):
            flat[0, k] += work[_MOVE, k]
    value = energy / 2 - _inner(flat, 0, slope, 0)
    for j in range(p):
        weight = 0.0 if by_rows else alpha[j, 0]
        for k in range(n):
            value += gradient[j, k] * eta[j, k] + weight * abs(z[j, k])
    for k in range(n if by_rows else 0):
        value += alpha[0, 0] * scratch[1, k]
    return square, energy, residual, value, float(evaluations)
