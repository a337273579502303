"""How far a matrix of low rank is from a known one."""

from collections.abc import Callable
from typing import Any

import numpy as np

import riemprox as rp


def _norm_of_product(left: rp.Array, right: rp.Array) -> float:
    """From the factors' triangles. Their Gram matrices would lose half the digits of a small difference."""
    return float(np.linalg.norm(np.linalg.qr(left).R @ np.linalg.qr(right.T).R.T))


def _factors(truth: tuple[Any, ...], shape: tuple[int, int]) -> tuple[rp.Array, rp.Array]:
    parts = [rp.checks.array("truth", part) for part in truth]
    shapes = [part.shape for part in parts]
    rank = shapes[0][-1] if parts and parts[0].ndim else 0
    if shapes == [(shape[0], rank), (rank, shape[1])]:
        return parts[0], parts[1]
    if shapes == [(shape[0], rank), (rank,), (rank, shape[1])]:
        return parts[0] * parts[1], parts[2]
    raise rp.InputError(f"truth must be (left, right) or (u, s, vt) of a {shape} matrix, but has the shapes {shapes}.")


def recovery_metrics(truth: Any, shape: tuple[int, int]) -> Callable[[Any], dict[str, float]]:
    """The relative error of a point `(u, s, vt)`, in the Frobenius norm. `truth` is a tuple of factors, or a matrix."""
    if truth is None:
        return lambda x: {}
    if isinstance(truth, tuple):
        left, right = _factors(truth, shape)
        size = _norm_of_product(left, right)

        def distance(u: rp.Array, s: rp.Array, vt: rp.Array) -> float:
            return _norm_of_product(np.hstack([u * s, -left]), np.vstack([vt, right]))
    else:
        whole = rp.checks.array("truth", truth)
        if whole.shape != shape:
            raise rp.InputError(f"truth has the shape {whole.shape}, but the matrix has {shape}.")
        size = float(np.linalg.norm(whole))

        def distance(u: rp.Array, s: rp.Array, vt: rp.Array) -> float:
            return float(np.linalg.norm(u * s @ vt - whole))

    if not size:
        raise rp.InputError("truth is zero, so no error is relative to it.")
    return lambda x: {"recovery_error": distance(*x) / size}
