"""L-BFGS over a ring of pairs in single precision, with each update fused with the next inner product."""

from typing import Any

import numpy as np
from numba import float32, float64, intp, types

from .._base.arrays import Array
from .jit import helper, kernel, matrix
from .loops import REALS

_IN, _SINGLE_OUT, _RING = matrix(), matrix(float32, out=True), types.Array(float32, 3, "C")


@kernel(*(types.UniTuple(float64, 3)(*[matrix(real)] * 4, _IN, float64, _RING, intp) for real in REALS))
def pair(
    old: Array, new: Array, before: Array, after: Array, steps: Array, gain: float, ring: Array, slot: int
) -> tuple[float, float, float]:
    """Write a move and its change, times `gain`, to `ring[2 slot]` and the next.

    Returns curvature and energy, and the fall along the move by the slopes at its two ends.
    """
    real, curvature, energy, downhill = old.dtype.type, 0.0, 0.0, 0.0
    for j in range(len(old)):
        factor, weight, along, squares, ahead = real(gain), real(1 / steps[0, j]), real(0), real(0), real(0)
        for k in range(old.shape[1]):
            moved, fall = factor * (new[j, k] - old[j, k]), factor * (before[j, k] - after[j, k])
            ring[2 * slot, j, k], ring[2 * slot + 1, j, k] = moved, weight * fall
            along, squares = along + fall * moved, squares + fall * fall
            ahead += factor * after[j, k] * moved
        curvature, energy = curvature + along / steps[0, j], energy + squares / steps[0, j]
        downhill += (ahead + along / 2) / steps[0, j]
    return curvature, energy, downhill


@kernel(types.Tuple((intp, intp, float64))(float64, float64, matrix(out=True), intp, intp, float64))
def keep(
    curvature: float, energy: float, numbers: Array, newest: int, count: int, stretch: float
) -> tuple[int, int, float]:
    """Take in the pair that follows the newest, or else drop the oldest. Returns the new last three arguments."""
    if not (curvature > 0 and energy > 0):
        return newest, max(count - 1, 0), stretch
    slot = (newest + 1) % numbers.shape[1]
    numbers[0, slot] = curvature
    return slot, min(count + 1, numbers.shape[1] - 1), max(curvature / energy, 1.0)


@helper
def _update(vector: Array, share: float, ring: Array, added: int, factors: Array, scaled: float, probe: int) -> float:
    """`vector += share * ring[added]`, times `scaled * factors` if not zero. Returns `<vector, ring[probe]>`."""
    result, single = np.float32(0.0), np.float32(share)
    for j in range(len(vector)):
        factor = np.float32(scaled * factors[0, j] if scaled else 1.0)
        for k in range(vector.shape[1]):
            entry = (vector[j, k] + single * ring[added, j, k]) * factor
            vector[j, k] = entry
            result += entry * ring[probe, j, k]
    return result  # type: ignore[return-value]


def _signature(real: Any) -> Any:
    memory = _RING, matrix(out=True), intp, intp, _SINGLE_OUT
    return float64(matrix(real), matrix(real), _IN, float64, float64, *memory, matrix(real, out=True))


@kernel(*map(_signature, REALS))
def correction(
    direction: Array,
    target: Array,
    steps: Array,
    size: float,
    stretch: float,
    ring: Array,
    numbers: Array,
    newest: int,
    count: int,
    vector: Array,
    out: Array,
) -> float:
    """The two-loop recursion, less `direction`, on the support of `target`. Returns its squared norm.

    `numbers[0]` holds the curvatures.
    """
    slots, real, product = numbers.shape[1], direction.dtype.type, 0.0
    for j in range(len(vector)):
        factor, subtotal = real(1 / (size * steps[0, j]) if count else stretch / size), real(0)
        for k in range(vector.shape[1]):
            vector[j, k] = direction[j, k] * factor
            subtotal += direction[j, k] * factor * ring[2 * newest, j, k]
        product += subtotal
    share = 0.0
    for turn in range(2 * count):
        back, oldest = turn < count, turn == count - 1
        slot = (newest - (turn if back else 2 * count - 1 - turn)) % slots
        if back:
            numbers[1, slot] = product / numbers[0, slot]
            share, probe = -numbers[1, slot], 2 * slot + 1 if oldest else 2 * ((slot - 1) % slots)
        else:
            share, probe = numbers[1, slot] - product / numbers[0, slot], 2 * ((slot + 1) % slots) + 1
        if turn < 2 * count - 1:
            product = _update(vector, share, ring, 2 * slot + back, steps, stretch * oldest, probe)
    length, last, square = real(size), real(share), 0.0
    for j in range(len(vector)):
        subtotal = real(0)
        for k in range(vector.shape[1]):
            entry = length * (vector[j, k] + last * ring[2 * newest, j, k]) - direction[j, k]
            out[j, k] = entry if target[j, k] != 0 else real(0)
            subtotal += out[j, k] * out[j, k]
        square += subtotal
    return square
