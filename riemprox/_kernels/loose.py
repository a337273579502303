"""A whole loose proximal step on Stiefel in one call: the weight, the dual's iterations and the envelope."""

from typing import Any

import numpy as np
from numba import boolean, float64, types

from .._base.arrays import Array
from .jit import helper, kernel, matrix
from .loops import REALS, add_cross, add_mix, curvature_bound, fill, shrink

_IN, _OUT = matrix(), matrix(out=True)
#: The dual gets this many evaluations. If they are not enough, it needs a factorization.
_MOST_EVALUATIONS = 40
#: The diagonal of the dual's Jacobian counts two columns as overlapping by at least this share.
_LEAST_OVERLAP = 0.01
#: It changes slowly, and serves this many steps.
_DIAGONAL_USES = 6
#: A move whose slope has turned to this share of its first is cut, to no less than the second share.
_FAR_PAST, _DEEPEST_CUT = 0.8, 0.1
#: Secant pairs of the dual's L-BFGS.
PAIRS = 6
#: The rows of `work` after the pairs. Each pair's curvature and share lead a row of their own.
_DIAGONAL, _MOVE, _LAST, _BLOCK, _AGE, _CURVATURES = range(2 * PAIRS, 2 * PAIRS + 6)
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
) -> tuple[float, float]:
    """As `shrink`, for the sum of the norms of the columns of these p x n arrays. Returns its first and last sums."""
    (p, n), real = x.shape, x.dtype.type
    length, threshold, square, value = real(step), real(step * alpha), 0.0, 0.0
    for j in range(p):
        for k in range(n):
            eta[j, k] = -gradient[j, k]
    add_mix(multiplier, x, eta, 0, n)
    fill(norms[:1], 0.0)
    for j in range(p):
        for k in range(n):
            entry = x[j, k] + length * eta[j, k]
            norms[0, k] += entry * entry
    sizes = real(0)
    for k in range(n):
        size = max(np.sqrt(norms[0, k]), threshold)
        norms[0, k], sizes = threshold / max(size, np.finfo(x.dtype).tiny), sizes + (size - threshold)
        norms[1, k] = size - threshold
    for j in range(p):
        squares = linear = real(0)
        for k in range(n):
            move = length * eta[j, k] - norms[0, k] * (x[j, k] + length * eta[j, k]) if norms[1, k] else -x[j, k]
            z[j, k], eta[j, k] = x[j, k] + move, move
            squares, linear = squares + move * move, linear + gradient[j, k] * move
        square, value = square + squares, value + linear
    return square, value + alpha * sizes


@helper
def anticipate(multiplier: Array, gap: Array, work: Array, out: Array) -> None:
    """The multiplier that would have closed the last step's gap, which is a better start for the next."""
    p = len(out)
    for i in range(p):
        for j in range(p):
            out[i, j] = multiplier[i, j] - work[_DIAGONAL, i * p + j] * gap[i, j]


def _signature(real: Any) -> Any:
    given, made, numbers = matrix(real), matrix(real, out=True), [float64] * 4
    return types.UniTuple(float64, 5)(
        given, given, _IN, boolean, *numbers, _OUT, _OUT, made, made, _OUT, _OUT, made, made
    )


@kernel(*map(_signature, REALS))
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
    mixing: Array,
) -> tuple[float, float, float, float, float]:
    """Improve `multiplier` until the gap is `slack` times `|eta|`, by L-BFGS from the Jacobian's diagonal.

    `work` is `WORK_ROWS` rows of p^2 numbers, `scratch` 2p rows of n, and `mixing` p x p. Returns three sums of
    `shrink`, the subproblem's value without the cost, and the number of evaluations, which is negative if they failed.
    """
    (p, n), evaluations, count = x.shape, 0, 0
    curvature_bound(multiplier, floor, steps.reshape(1, p))
    shortest = np.inf
    for j in range(p):
        steps[j, 0] = scale / (steps[j, 0] + offset)
        shortest = min(shortest, steps[j, 0])
    flat, slope = multiplier.reshape(1, p * p), gap.reshape(1, p * p)
    stretch, work[_AGE, 0] = 1.0, work[_AGE, 0] - 1
    while True:
        fill(gap, 0.0)
        for i in range(p):
            for j in range(p):
                mixing[i, j] = multiplier[i, j]
        if by_rows:
            fill(steps, shortest)
            square, value = _shrink_rows(x, gradient, mixing, shortest, alpha[0, 0], z, eta, scratch)
            energy, residual = square / shortest, square / shortest**2
            add_cross(x, eta, gap, 0, n)
        else:
            square, energy, residual, value = shrink(x, gradient, mixing, steps, alpha, z, eta, gap, 0, n)
        for i in range(p):
            for j in range(i):
                gap[i, j] = gap[j, i] = (gap[i, j] + gap[j, i]) / 2
        evaluations += 1
        if _inner(slope, 0, slope, 0) <= slack**2 * square + 2 * p * np.finfo(x.dtype).eps ** 2:
            break
        if evaluations == _MOST_EVALUATIONS or not square < np.inf:
            return square, energy, residual, 0.0, -1.0
        if evaluations == 1 and work[_AGE, 0] <= 0:
            work[_AGE, 0] = _DIAGONAL_USES
            block = work[_BLOCK].reshape(p, p)
            fill(block, 0.0)
            for j in range(p):
                for k in range(n):
                    scratch[j, k], scratch[p + j, k] = x[j, k] * x[j, k], z[j, k] != 0
            add_cross(scratch[:p], scratch[p:], block, 0, n)
            for i in range(p):
                for j in range(p):
                    work[_DIAGONAL, i * p + j] = 2 / (
                        (block[i, j] + _LEAST_OVERLAP) * steps[j, 0] + (block[j, i] + _LEAST_OVERLAP) * steps[i, 0]
                    )
        elif evaluations > 1:
            before, after = _inner(work, _LAST, work, _MOVE), _inner(slope, 0, work, _MOVE)
            if after > -_FAR_PAST * before:  # far past the minimum along the last move, so go back to its estimate
                share = max(before / (before - after), _DEEPEST_CUT)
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
    return square, energy, residual, value + energy / 2 - _inner(flat, 0, slope, 0), float(evaluations)
