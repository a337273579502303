"""Rotations of a point's columns, along which a cost may be constant."""

import numpy as np

from .._base.arrays import Array, Operator


def rotation(size: int, rng: np.random.Generator) -> Array:
    orthogonal = np.linalg.qr(rng.standard_normal((size, size)))[0]
    orthogonal[:, 0] *= np.sign(np.linalg.det(orthogonal))
    return orthogonal


def without_turns(x: Array) -> Operator:
    """Takes from a vector the nearest `x @ skew`, with one skew-Hermitian matrix for a whole stack."""
    basis, values, axes = np.linalg.svd(x.reshape(-1, x.shape[-1]), full_matrices=False)
    shares = values[:, None] / (np.hypot(values, values[:, None]) + 1e-300)
    left = basis.conj().T
    right = axes.conj().T

    def projection(vector: Array) -> Array:
        cross = shares * left.dot(vector.reshape(len(basis), -1)).dot(right)
        return vector - basis.dot((shares * (cross - cross.conj().T)).dot(axes)).reshape(x.shape)

    return projection
