"""Leading eigenvectors and principal axes, in a fixed order and with fixed signs."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy
from scipy.linalg import lapack, qr, svd

from .._base.arrays import EPSILON, Array, Operator
from .._base.errors import InputError
from .gram import Rows, definite_inverse, is_affordable
from .iterative import conjugate_directions
from .matrix import Matrix, gram_times

#: Variances this far apart leave the smaller's axes half of the digits.
_GRADED = 1e8
#: Below this share of the eigenvectors, finding only those is the quicker.
_FEW_OF_ALL = 0.2
#: A restart of k Lanczos vectors of size n takes as long as so many times `n k^2` multiply-adds of a factorization.
_PER_RESTART = 30
#: A shift stays this share of the spectrum's width below Gershgorin's bound, so that a Laplacian's is not singular.
_BELOW_FLOOR = 1e-9
#: The accuracy of an eigenpair,
_FINE = 1e-10
#: and of an eigenvalue that is only to be compared with others.
ROUGH = 1e-4
#: Eigenvalues that differ by less than this share of the largest are as good as each other.
_DISTINCT = 1e-9


def fix_signs(vectors: Array) -> Array:
    """Flip columns so that the entry of largest magnitude in each is positive."""
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.where(largest < 0, -1.0, 1.0) + 0.0


def is_small(size: int, count: int, dense: bool) -> bool:
    """Whether a dense eigendecomposition of this size beats Lanczos iterations."""
    return size <= max(2000 if dense else 600, 3 * count)


def leading_dense(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, descending, and their vectors."""
    size = len(matrix)
    if not np.isfinite(matrix.diagonal()).all():
        raise InputError("The data's values are too large to square. Rescale them.")
    if count < _FEW_OF_ALL * size:
        values, vectors, found, _, failed = lapack.dsyevr(matrix, range="I", il=size - count + 1, iu=size)
        if not failed and found >= count:  # LAPACK's partial solver can drop some of a tight cluster
            return values[:found][::-1][:count], vectors[:, ::-1][:, :count]
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def is_graded(diagonal: Array, least_wanted: float) -> bool:
    """Whether a few features are so large that an eigendecomposition's rounding swamps the wanted axes."""
    return bool(diagonal.max() > _GRADED * max(least_wanted, diagonal[diagonal > 0].min(initial=np.inf)))


def graded_axes(factor: Array, count: int) -> tuple[Array, Array]:
    """Squared singular values and right vectors, each accurate in its own right, by sorting the columns first."""
    triangle, order = qr(factor, mode="r", pivoting=True)
    vectors, values, _ = svd(triangle[: factor.shape[1]].T, full_matrices=False, lapack_driver="gesvd")
    return values[:count] ** 2, vectors[np.argsort(order), :count]


def square_root(covariance: Array) -> Array:
    """F with `F'F` equal to a positive semidefinite matrix, accurate in every feature's own units."""
    sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0.0))).T * sizes


def _basis_size(size: int, count: int) -> int:
    return min(size, 2 * count + 30)


def leading_iterative(
    product: Operator, size: int, count: int, tol: float = _FINE, restarts: int | None = None, seed: int = 0
) -> tuple[Array, Array]:
    start = np.random.default_rng(seed).standard_normal(size)
    scale = float(np.linalg.norm(product(start)) / np.linalg.norm(start))
    if scale == 0:
        return np.zeros(count), np.eye(size, count)
    operator = scipy.sparse.linalg.LinearOperator((size, size), matvec=lambda v: product(v) / scale, dtype=float)
    values, vectors = scipy.sparse.linalg.eigsh(
        operator, count, which="LA", v0=start, tol=tol, ncv=_basis_size(size, count), maxiter=restarts
    )
    return scale * values[::-1], vectors[:, ::-1]


def _with_repeats(
    product: Operator, size: int, count: int, tol: float = _FINE, restarts: int | None = None
) -> tuple[Array, Array]:
    """The leading eigenpairs of a semidefinite operator, with every copy of a repeated one.

    A start has only one direction in each eigenspace, so the rest of the space is searched from other starts.
    """
    values, vectors = leading_iterative(product, size, count, tol, restarts)
    blur = _DISTINCT * abs(values[0])
    margin = max(blur, tol * abs(values[-1]))
    lift = max(values[-1], blur / ROUGH)

    def deflated(v: Array) -> Array:
        v = v - vectors @ (v @ vectors)
        image = product(v) + lift * v  # what is left may vanish, and its accuracy is relative
        return image - vectors @ (image @ vectors)

    for seed in range(1, count):
        if leading_iterative(deflated, size, 1, ROUGH, seed=seed)[0][0] - lift <= values[-1] + margin:
            break
        missed, vector = leading_iterative(deflated, size, 1, tol, restarts, seed)
        place = np.searchsorted(-values, lift - missed[0])
        values = np.insert(values, place, missed[0] - lift)[:count]
        vectors = np.insert(vectors, [place], vector, axis=1)[:, :count]
    return values, vectors


def lowest_iterative(matrix: Any, product: Operator, size: int, count: int, top: float) -> tuple[Array, Array]:
    """The least eigenvalues, ascending, and their vectors. `top` is about the largest; `matrix` is sparse, or None.

    Lanczos steps are many on a fine grid. So once they have cost as much as a factorization, they turn to the inverse.
    """

    def by_products(restarts: int | None) -> tuple[Array, Array]:
        # Shifted, because Lanczos measures accuracy relative to eigenvalues, which may be zero.
        values, vectors = _with_repeats(lambda v: top * v - product(v), size, count, restarts=restarts)
        return top - values, vectors

    if matrix is None:
        return by_products(None)
    rows = Rows(matrix)
    with suppress(scipy.sparse.linalg.ArpackNoConvergence):
        return by_products(1 + int(rows.work / (_PER_RESTART * size * _basis_size(size, count) ** 2)))
    diagonal = matrix.diagonal()
    floor = np.min(diagonal + np.abs(diagonal) - abs(matrix) @ np.ones(size))  # by Gershgorin's theorem
    shift = floor - _BELOW_FLOOR * (top - floor)
    inverse = definite_inverse(rows, np.full(size, -shift), np.arange(size))
    if not inverse:
        return by_products(None)
    values, vectors = _with_repeats(inverse, size, count)
    return shift + 1 / values, vectors


def is_positive_definite(matrix: Any) -> bool:
    """For a symmetric matrix: by its factors if those are affordable, or else as far as conjugate gradients see."""
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray) or is_small(size, 1, dense=False):
        dense = matrix if isinstance(matrix, np.ndarray) else matrix @ np.eye(size)
        diagonal = dense.diagonal()
        if not diagonal.min() > 0:
            return False
        factor, failed = lapack.dpotrf(dense / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None])
        return not failed and factor.diagonal().min() ** 2 > 10 * size * EPSILON
    # A random vector has a part in every eigenvector, and no nonpositive one's part can be removed unnoticed.
    probe = np.random.default_rng(0).standard_normal(size)
    largest = 0.0
    for direction, slope, curvature in conjugate_directions(lambda v: matrix @ v, lambda r: (r, r), probe, 2000):
        quotient = curvature / float(direction @ direction)
        largest = max(largest, quotient)
        if quotient <= 100 * EPSILON * largest or slope < 1e-6:
            return bool(quotient > 100 * EPSILON * largest)
    rows = Rows(scipy.sparse.csr_array(matrix)) if scipy.sparse.issparse(matrix) else None
    if not (rows and is_affordable(rows)):
        return True
    return definite_inverse(rows, np.zeros(size), np.arange(size)) is not None


def principal_axes(data: Matrix, count: int, tol: float = _FINE) -> tuple[Array, Array]:
    """The largest squared singular values and their right vectors, through the smaller Gram matrix."""
    m, n = data.shape
    wide = m < n
    size = min(m, n)
    if is_small(size, count, data.dense):
        values, vectors = leading_dense(data.gram(of_rows=wide), min(count, size))
    else:
        values, vectors = _with_repeats(lambda v: gram_times(data, v, wide), size, count, tol)
    # No column's squared norm is above the largest eigenvalue, so most data need not have those summed.
    suspect = data.dense and count <= size and values[0] > _GRADED * values[-1]
    if suspect and is_graded(np.array(data.column_squares), values[-1]):
        values, vectors = graded_axes(data.toarray(), count)
    elif wide:
        kept = values > 1e-14 * max(values[0], 0.0)
        vectors = data.transposed_times(vectors[:, kept] / np.sqrt(values[kept]))
        if vectors.shape[1] < count or values[-1] < 1e-3 * values[0]:
            # Beyond the rank any orthonormal completion will do; Householder QR gives one.
            vectors = np.linalg.qr(np.hstack([vectors, np.zeros((n, count - vectors.shape[1]))]))[0]
        values = np.concatenate([values, np.zeros(count - len(values))])
    return np.maximum(values, 0.0), fix_signs(vectors)
