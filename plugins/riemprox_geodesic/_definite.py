"""Positive-definite matrices, with the affine-invariant metric. With `X = L L'`, the displacement is the logarithm of
`L^-1 Y L^-T`, which does not depend on the matrices' units.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback, Similarity
from riemprox.toolkit import EPSILON, row_norms, stacked_product

from ._euclidean import ORDINARY_UNITS

#: Beyond this condition number, small eigenvalues keep too few digits, and Euclidean steps become too short.
_ILL_CONDITIONED = 1e6


def _congruent(a: Array, inside: Array) -> Array:
    """`a @ inside @ a'`."""
    return stacked_product(stacked_product(a, inside), a.mT)


def with_eigenvalues(vectors: Array, values: Array) -> Array:
    return stacked_product(vectors * values[:, None, :], vectors.mT)


def _cholesky(x: Array) -> tuple[Array, Array]:
    """The lower factors and their inverses, an entry of all at a time. They have NaN where there is none."""
    root = np.zeros_like(x, order="F")
    inverse = np.zeros_like(x, order="F")
    for j in range(x.shape[1]):
        column = (x[:, j:, j] + x[:, j, j:]) / 2 - np.einsum("nik,nk->ni", root[:, j:, :j], root[:, j, :j])
        root[:, j:, j] = column / np.sqrt(np.where(column[:, :1] > 0, column[:, :1], np.nan))
        inverse[:, j, :j] = -np.einsum("nk,nki->ni", root[:, j, :j], inverse[:, :j, :j])
        inverse[:, j, j] = 1.0
        inverse[:, j] /= root[:, j, j, None]
    return root, inverse


def _conditions(x: Array) -> Array:
    """Within a factor of the order, those of the matrices with their diagonals scaled to one."""
    scaled_inverse = _cholesky(x)[1] * np.sqrt(np.einsum("nii->ni", x))[:, None, :]
    return np.einsum("nij,nij->n", scaled_inverse, scaled_inverse)


def _transformed(matrix: Array, x: Array) -> Array:
    image = matrix @ x @ matrix.T
    return (image + image.mT) / 2


class _Relative(NamedTuple):
    """`L`, its inverse, and the eigenvectors of `L^-1 Y L^-T` with the logarithms of their eigenvalues."""

    root: Array
    inverse: Array
    vectors: Array
    logs: Array


def _relative(x: Array, y: Array) -> _Relative:
    root, inverse = _cholesky(x)
    whitened = _congruent(inverse, (y + y.mT) / 2)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(whitened), whitened, 0.0))
    logs = np.log(np.where(values > 0, values, np.nan))
    # The singular values of `L^-1 M`, for `Y = M M'`, are their roots, and lose only half as many digits.
    spread = np.flatnonzero(values[:, 0] * _ILL_CONDITIONED < values[:, -1])
    if len(spread):
        roots = inverse[spread] @ _cholesky(y[spread])[0]
        is_definite = np.isfinite(roots).all(axis=(1, 2))
        spread = spread[is_definite]
        vectors[spread], singular_values, _ = np.linalg.svd(roots[is_definite])
        logs[spread] = 2 * np.log(singular_values)
    return _Relative(root, inverse, np.asfortranarray(vectors), np.asfortranarray(logs))


class DefiniteGeodesics(Geodesics):
    manifold_class = manifolds.SymmetricPositiveDefinite
    point_axes = 2
    movable = True

    @classmethod
    def manifold_for(cls, shape: tuple[int, ...]) -> Any:
        return manifolds.SymmetricPositiveDefinite(shape[-1])

    def displacement(self, x: Array, y: Array) -> Array:
        return self.linearized(x, y)[0]

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        _, inverse, vectors, logs = _relative(x, y)
        size = x.shape[1]
        rows, columns = np.triu_indices(size)
        weights = np.where(rows == columns, 1.0, 2**0.5)

        def pull(u: Array) -> tuple[Array, Array]:
            matrix = np.empty_like(vectors)
            matrix[:, rows, columns] = matrix[:, columns, rows] = u / weights
            # By Daleckii and Krein's formula, with the divided differences of the logarithm.
            gaps = logs[:, :, None] - logs[:, None, :]
            slopes = np.divide(gaps, np.expm1(gaps), np.ones_like(gaps), where=gaps != 0)
            scaled = _congruent(vectors.mT, matrix) * slopes
            by_whitened = _congruent(vectors, scaled * np.exp(-logs)[:, None, :])
            # X acts through L, and `L^-1 dL` is the lower triangle of `L^-1 dX L^-T`, with half of its diagonal.
            lower = _congruent(vectors, scaled) * (np.tri(size) - np.eye(size) / 2)
            return -_congruent(inverse.mT, lower + lower.mT), _congruent(inverse.mT, by_whitened)

        return with_eigenvalues(vectors, logs)[:, rows, columns] * weights, pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        root, _, vectors, logs = _relative(x, y)
        basis = stacked_product(root, vectors)

        def at(shares: Array) -> Array:
            half = basis * np.exp(shares[:, None] / 2 * logs)[:, None, :]
            return stacked_product(half, half.mT)

        return Geodesic(row_norms(logs), at)

    def nearest(self, points: Array) -> Array:
        is_definite = np.isfinite(_cholesky(points)[0][:, -1:, -1:])
        return np.where(is_definite, (points + points.mT) / 2, np.nan)

    def rounding(self, points: Array) -> Array:
        return EPSILON * _conditions(points)

    def similarity(self, centre: Array, points: Array) -> Similarity | None:
        """The congruence that takes the centre to the identity."""
        diagonal = centre.diagonal()
        is_ordinary = diagonal.min() > 1 / ORDINARY_UNITS and diagonal.max() < ORDINARY_UNITS
        if is_ordinary and _conditions(centre[None])[0] < _ILL_CONDITIONED:
            return None
        (root,), (inverse,) = _cholesky(centre[None])
        return Similarity(partial(_transformed, inverse), partial(_transformed, root), 1.0)
