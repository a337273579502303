"""L-BFGS over a ring of pairs in single precision, with each update fused with the next inner product."""

import numpy as np
from numba import float32, float64, intp, types

from .._base.arrays import Array
from .jit import helper, kernel, matrix

_IN, _SINGLE_OUT, _RING = matrix(), matrix(float32, out=True), types.Array(float32, 3, "C")


@kernel(types.UniTuple(float64, 2)(_IN, _IN, _IN, _IN, _IN, float64, _RING, intp))
def pair(
    old: Array, new: Array, before: Array, after: Array, steps: Array, gain: float, ring: Array, slot: int
) -> tuple[float, float]:
    """Write a move and its change, times `gain`, to `ring[2 slot]` and the next. Returns curvature and energy."""
    curvature = energy = 0.0
    for j in range(len(old)):
        weight = 1 / steps[0, j]
        for k in range(old.shape[1]):
            moved, fall = gain * (new[j, k] - old[j, k]), gain * (before[j, k] - after[j, k])
            ring[2 * slot, j, k], ring[2 * slot + 1, j, k] = moved, weight * fall
            curvature += weight * fall * moved
            energy += weight * fall * fall
    return curvature, energy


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


@kernel(types.void(_IN, _IN, _IN, float64, float64, _RING, matrix(out=True), intp, intp, _SINGLE_OUT, matrix(out=True)))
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
) -> None:
    """The two-loop recursion, less `direction`, on the support of `target`. `numbers[0]` holds the curvatures."""
    slots, product = numbers.shape[1], 0.0
    for j in range(len(vector)):
        factor = 1 / (size * steps[0, j])
        for k in range(vector.shape[1]):
            vector[j, k] = direction[j, k] * factor
            product += direction[j, k] * factor * ring[2 * newest, j, k]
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
    for j in range(len(vector)):
        for k in range(vector.shape[1]):
            entry = size * (vector[j, k] + share * ring[2 * newest, j, k]) - direction[j, k]
            out[j, k] = entry if target[j, k] != 0 else 0.0
