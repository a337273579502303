"""The passes of L-BFGS over vectors in single precision."""

import numpy as np
from numba import float32, float64, types, void

from .._base.arrays import Array
from .jit import kernel, matrix

_IN, _SINGLE, _SINGLE_OUT = matrix(), matrix(float32), matrix(float32, out=True)


@kernel(types.UniTuple(float64, 2)(_IN, _IN, _IN, _IN, _IN, float64, _SINGLE_OUT, _SINGLE_OUT))
def pair(
    old: Array, new: Array, before: Array, after: Array, steps: Array, gain: float, move: Array, change: Array
) -> tuple[float, float]:
    """Write a secant pair, times `gain`. Returns its curvature and its energy."""
    curvature = energy = 0.0
    for j in range(len(old)):
        weight = 1 / steps[j, 0]
        for k in range(old.shape[1]):
            moved, fall = gain * (new[j, k] - old[j, k]), gain * (before[j, k] - after[j, k])
            move[j, k], change[j, k] = moved, weight * fall
            curvature += weight * fall * moved
            energy += weight * fall * fall
    return curvature, energy


@kernel(float32(_SINGLE_OUT, float32, _SINGLE, _IN, _SINGLE))
def update(vector: Array, share: float, added: Array, factors: Array, probe: Array) -> float:
    """`vector = (vector + share * added) * factors`. Returns its inner product with `probe`."""
    result = np.float32(0.0)
    for j in range(len(vector)):
        factor = np.float32(factors[j, 0])
        for k in range(vector.shape[1]):
            entry = (vector[j, k] + share * added[j, k]) * factor
            vector[j, k] = entry
            result += entry * probe[j, k]
    return result  # type: ignore[return-value]


@kernel(float64(_SINGLE_OUT, _IN, _IN, _SINGLE))
def begin(vector: Array, direction: Array, factors: Array, probe: Array) -> float:
    """`vector = direction * factors`. Returns its inner product with `probe`."""
    result = 0.0
    for j in range(len(vector)):
        factor = factors[j, 0]
        for k in range(vector.shape[1]):
            vector[j, k] = direction[j, k] * factor
            result += direction[j, k] * factor * probe[j, k]
    return result


@kernel(void(_SINGLE, float64, _SINGLE, float64, _IN, _IN, matrix(out=True)))
def end(vector: Array, share: float, added: Array, size: float, direction: Array, target: Array, out: Array) -> None:
    """`out = size * (vector + share * added) - direction` on the support of `target`."""
    for j in range(len(vector)):
        for k in range(vector.shape[1]):
            entry = size * (vector[j, k] + share * added[j, k]) - direction[j, k]
            out[j, k] = entry if target[j, k] != 0 else 0.0
