"""The kernels. Every matrix is stored with its long dimension contiguous: a point is p x n."""

import math
from typing import Any

import numpy as np
from numba import float32, float64, intp, types, void

from .._base.arrays import Array
from .jit import helper, kernel, matrix
from .simd import fma, lanes, load, prefetch, splat, store, total, zeros

#: Columns handled together, so that several passes over them stay in cache.
TILE = 1024
#: A product reads its data once, and longer runs of it suit the hardware prefetcher.
_PRODUCT_TILE = 4096
#: Rows of the data read together: few enough for the hardware prefetcher to follow.
_STREAMS = 8
#: Data with fewer entries than this stay in cache, where twice as many rows spare stores.
_CACHED = 1_000_000
#: Newton-Schulz steps, which are enough for any matrix that they are stable on.
_MOST_POLAR = 10

_IN, _OUT = matrix(), matrix(out=True)
#: Arrays of the point's size come in either precision. Small ones are float64, unless they multiply large ones.
REALS = float64, float32


@helper
def fill(out: Array, value: float) -> None:
    """The method of this name takes several times as long to compile."""
    for j in range(len(out)):
        for k in range(out.shape[1]):
            out[j, k] = value


@helper
def _four(start: int, last: int) -> Any:
    """Four indices, with `last` repeated where fewer remain, so that edges need no code of their own."""
    return start, min(start + 1, last), min(start + 2, last), min(start + 3, last)


@helper
def _three(start: int, stride: int, last: int) -> Any:
    return start, min(start + stride, last), min(start + 2 * stride, last)


@helper
def _fma3(a: Any, b: Any, sums: Any) -> Any:
    return fma(a, b[0], sums[0]), fma(a, b[1], sums[1]), fma(a, b[2], sums[2])


@helper
def _load3(a: Array, row: int, at: Any) -> Any:
    return load(a, row, at[0]), load(a, row, at[1]), load(a, row, at[2])


@helper
def _store3(a: Array, row: int, at: Any, vectors: Any) -> None:
    store(a, row, at[0], vectors[0])
    store(a, row, at[1], vectors[1])
    store(a, row, at[2], vectors[2])


# Both products keep 4 x 3 sums in registers. With their operands, that fills the 16 registers of AVX2.


@kernel(*(void(matrix(real), matrix(real), _OUT, intp, intp) for real in REALS))
def add_cross(a: Array, b: Array, out: Array, start: int, stop: int) -> None:
    """`out += a[:, start:stop] @ b[:, start:stop].T`."""
    width, zero = lanes(a), zeros(a)
    whole = stop - (stop - start) % width
    for low in range(start, whole, _PRODUCT_TILE):
        for j in range(0, len(b), 3):
            j0, j1, j2 = _three(j, 1, len(b) - 1)
            for i in range(0, len(a), 4):
                i0, i1, i2, i3 = _four(i, len(a) - 1)
                s0 = s1 = s2 = s3 = (zero, zero, zero)
                for k in range(low, min(low + _PRODUCT_TILE, whole), width):
                    rows = load(b, j0, k), load(b, j1, k), load(b, j2, k)
                    for ahead in range(j + 3, j + 6):
                        prefetch(b, ahead, k)
                    s0 = _fma3(load(a, i0, k), rows, s0)
                    s1 = _fma3(load(a, i1, k), rows, s1)
                    s2 = _fma3(load(a, i2, k), rows, s2)
                    s3 = _fma3(load(a, i3, k), rows, s3)
                sums = (s0, s1, s2, s3)
                for r in range(i3 - i + 1):
                    for c in range(j2 - j + 1):
                        out[i + r, j + c] += total(sums[r][c])
    for k in range(whole, stop):
        for i in range(len(a)):
            for j in range(len(b)):
                out[i, j] += a[i, k] * b[j, k]


@kernel(*(void(matrix(real), matrix(real), matrix(real, out=True), intp, intp) for real in REALS))
def add_mix(weights: Array, a: Array, out: Array, start: int, stop: int) -> None:
    """`out[:, start:stop] += weights @ a[:, start:stop]`."""
    width, streams = lanes(a), _STREAMS * (2 if a.size < _CACHED else 1)
    whole = stop - (stop - start) % width
    for low in range(start, whole, _PRODUCT_TILE):
        high = min(low + _PRODUCT_TILE, whole)
        for first in range(0, len(a), streams):
            for i in range(0, len(out), 4):
                i0, i1, i2, i3 = _four(i, len(out) - 1)
                for k in range(low, high, 3 * width):
                    at = _three(k, width, high - width)
                    s0, s1 = _load3(out, i0, at), _load3(out, i1, at)
                    s2, s3 = _load3(out, i2, at), _load3(out, i3, at)
                    for r in range(first, min(first + streams, len(a))):
                        row = _load3(a, r, at)
                        for c in range(3):
                            prefetch(a, r + streams, at[c])
                        s0 = _fma3(splat(weights, i0, r), row, s0)
                        s1 = _fma3(splat(weights, i1, r), row, s1)
                        s2 = _fma3(splat(weights, i2, r), row, s2)
                        s3 = _fma3(splat(weights, i3, r), row, s3)
                    _store3(out, i0, at, s0)
                    _store3(out, i1, at, s1)
                    _store3(out, i2, at, s2)
                    _store3(out, i3, at, s3)
    for i in range(len(out)):
        for r in range(len(a)):
            for k in range(whole, stop):
                out[i, k] += weights[i, r] * a[r, k]


@kernel(float64(_IN, _IN))
def dot(a: Array, b: Array) -> float:
    """The inner product, without waking BLAS's threads."""
    result = 0.0
    for j in range(len(a)):
        for k in range(a.shape[1]):
            result += a[j, k] * b[j, k]
    return result


@kernel(void(_OUT, float64, _IN))
def add_multiple(out: Array, factor: float, a: Array) -> None:
    """`out += factor * a`, with no temporary."""
    for j in range(len(a)):
        for k in range(a.shape[1]):
            out[j, k] += factor * a[j, k]


@kernel(*(float64(matrix(real), _IN) for real in REALS))
def l1_norm(x: Array, alpha: Array) -> float:
    """`sum(alpha * |x|)`, where `alpha` is p x 1 or p x n."""
    result = 0.0
    for j in range(len(x)):
        if alpha.shape[1] == 1:
            subtotal = x.dtype.type(0)
            for k in range(x.shape[1]):
                subtotal += abs(x[j, k])
            result += alpha[j, 0] * subtotal
        else:
            for k in range(x.shape[1]):
                result += alpha[j, k] * abs(x[j, k])
    return result


@helper
def _shrunk(x: float, push: float, threshold: float) -> tuple[float, float]:
    """The prox at `x + push`, and the move to it. That is not their difference, which would round at the size of x."""
    target = x + push - min(max(x + push, -threshold), threshold)
    return target, push - math.copysign(threshold, target) if target else -x


def _shrink_signature(real: Any) -> Any:
    given, made = matrix(real), matrix(real, out=True)
    return types.UniTuple(float64, 4)(given, given, given, _IN, _IN, made, made, _OUT, intp, intp)


@kernel(*map(_shrink_signature, REALS))
def shrink(
    x: Array,
    gradient: Array,
    multiplier: Array,
    steps: Array,
    alpha: Array,
    z: Array,
    eta: Array,
    gap: Array,
    start: int,
    stop: int,
) -> tuple[float, float, float, float]:
    """One evaluation of the l1 subproblem's dual on a range of columns, in one pass over memory.

    Writes `z = prox(x - steps * (gradient - multiplier @ x))`, `eta = z - x` and `gap += x @ eta.T`. Returns the sums
    of `eta^2`, `eta^2 / steps` and `eta^2 / steps^2`. `steps` and `alpha` are both p x n; or both p x 1, and then
    the last sum is that of `gradient * eta + alpha * |z|`.
    """
    p, real, square, energy, residual, value = len(x), x.dtype.type, 0.0, 0.0, 0.0, 0.0
    for low in range(start, stop, TILE):
        high = min(low + TILE, stop)
        # Unsigned indices cannot wrap around, which lets LLVM vectorize these loops.
        tile = range(np.uint64(low), np.uint64(high))
        for j in range(p):
            for k in tile:
                eta[j, k] = -gradient[j, k]
        add_mix(multiplier, x, eta, low, high)
        for j in range(p):
            if steps.shape[1] == 1:
                step, threshold = real(steps[j, 0]), real(steps[j, 0] * alpha[j, 0])
                squares = linear = sizes = real(0)
                for k in tile:
                    target, move = _shrunk(x[j, k], step * eta[j, k], threshold)
                    z[j, k], eta[j, k] = target, move
                    squares, linear, sizes = squares + move * move, linear + gradient[j, k] * move, sizes + abs(target)
                square, value = square + squares, value + linear + alpha[j, 0] * sizes
                energy, residual = energy + squares / steps[j, 0], residual + squares / steps[j, 0] ** 2
            else:
                for k in tile:
                    z[j, k], eta[j, k] = _shrunk(
                        x[j, k], real(steps[j, k]) * eta[j, k], real(steps[j, k] * alpha[j, k])
                    )
                    slope = eta[j, k] / steps[j, k]
                    square, energy, residual = square + eta[j, k] ** 2, energy + eta[j, k] * slope, residual + slope**2
        add_cross(x, eta, gap, low, high)
    return square, energy, residual, value


@kernel(void(_IN, float64, _OUT))
def curvature_bound(multiplier: Array, floor: float, out: Array) -> None:
    """`StiefelGeometry.curvature_bound`, into a 1 x p array."""
    for j in range(len(multiplier)):
        diagonal, bound = max(-multiplier[j, j], floor), 0.0
        for i in range(len(multiplier)):
            bound += abs(multiplier[i, j]) * (diagonal / max(-multiplier[i, i], floor)) ** 0.5
        out[0, j] = max(bound, diagonal)


@kernel(void(_IN, _IN, _OUT, _OUT))
def add_blocks(x: Array, scaling: Array, scratch: Array, out: Array) -> None:
    """`out[j p + k, l] += sum(scaling[j] * x[k] * x[l])`: the blocks of the dual's Jacobian.

    `scratch` has 2p rows, and as many columns as are to be handled together.
    """
    (p, n), width = x.shape, scratch.shape[1]
    for low in range(0, n, width):
        offset, span = np.uint64(low), range(np.uint64(min(width, n - low)))
        for j in range(p):
            for row in range(p):
                for k in span:
                    entry = x[row, offset + k]
                    scratch[row, k], scratch[p + row, k] = scaling[j, offset + k] * entry, entry
            add_cross(scratch[:p], scratch[p:], out[j * p : (j + 1) * p], 0, min(width, n - low))


@helper
def _multiply(a: Array, b: Array, out: Array) -> None:
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] = 0.0
        for k in range(len(a)):
            for j in range(len(a)):
                out[i, j] += a[i, k] * b[k, j]


@kernel(*(types.boolean(matrix(real), _OUT, matrix(real, out=True), matrix(real, out=True)) for real in REALS))
def polar(v: Array, work: Array, root: Array, out: Array) -> bool:
    """`out = root @ v` with `root = (v v')^(-1/2)`, by the Newton-Schulz iteration. `work` is 3p x p.

    Returns False, and leaves `out` alone, unless `v` is near enough to orthonormal for that to be stable.
    """
    p, n = v.shape
    gram, half, update = work[:p], work[p : 2 * p], work[2 * p :]
    fill(gram, 0.0)
    add_cross(v, v, gram, 0, n)
    for step in range(_MOST_POLAR):
        if step:
            _multiply(root, gram, half)
            _multiply(half, root, update)
        error = 0.0
        for i in range(p):
            for j in range(p):
                excess = (update[i, j] if step else gram[i, j]) - (i == j)
                error, update[i, j] = error + excess * excess, (i == j) - excess / 2
        if not error < 1.0:
            return False
        if step:
            _multiply(root, update, half)
        for i in range(p):
            for j in range(p):
                root[i, j] = (half[i, j] + half[j, i]) / 2 if step else update[i, j]
        if error < np.finfo(v.dtype).eps / 10:  # the update has left about as much, which is its norm squared
            fill(out, 0.0)
            add_mix(root, v, out, 0, n)
            return True
    return False
