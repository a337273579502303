"""Factors a diagonal plus weighted Gram matrices, `D + sum(J' diag(w) J)`, where that is cheap."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack

from .._base.arrays import Array, Operator
from .sparse_factors import MOST_WORK, SparseFactoring, dissection_work

#: A factorization of up to so many multiply-adds is made at once. Beyond, conjugate gradients are first tried.
CHEAP_WORK = 2e8
#: With this share of nonzeros, a matrix fills in so far that a dense factorization is quicker.
_FILLED = 0.03
#: The side of the largest one, which takes 800 MB.
_LARGEST_SIDE = 10_000
#: Entries of a sparse Gram matrix, counted before they add up, beyond which it is as good as dense.
_MOST_ENTRIES = 3e7
#: A sparse product takes as long for each of those as a dense factorization does for so many multiply-adds.
_PER_ENTRY = 200
#: A matrix with no more entries than this is quicker dense, whatever its zeros.
_SMALL = 10_000
#: A dense one with no more columns than this has nothing to gain from the zeros in some rows.
_NARROW = 40
#: The diagonal is raised by this share, so that rounding cannot make the sum indefinite.
JITTER = 1e-14


def _entries_by_row(matrix: Any) -> Array:
    if not scipy.sparse.issparse(matrix):
        return np.count_nonzero(matrix, axis=1)
    height, width = getattr(matrix, "blocksize", (1, 1))
    return np.repeat(width * np.diff(matrix.indptr), height)


def with_data(matrix: Any, data: Array) -> Any:
    """A sparse matrix with the same pattern. Building one anew costs more than a product with it."""
    other = copy.copy(matrix)
    other.data = data
    return other


def _squared(matrix: Any) -> Any:
    if scipy.sparse.issparse(matrix):
        return with_data(matrix, matrix.data**2)
    return matrix**2


class Rows:
    """A matrix, with what its Gram matrices share. A few full rows would fill a sparse one, so they stand apart."""

    def __init__(self, matrix: Any, like: "Rows | None" = None) -> None:
        """One that it is `like` has nearly the same pattern, and so needs as much `work`."""
        if like and "work" in vars(like):
            self.work = like.work
        m, n = matrix.shape
        counts = _entries_by_row(matrix)
        is_sparse = scipy.sparse.issparse(matrix)
        if m * n <= _SMALL:
            self.full = counts > 1
            if is_sparse:
                matrix = matrix.toarray()
        else:
            self.full = counts > 2 * n**0.5
            if not is_sparse and 10 * counts.sum() < m * n:
                matrix = scipy.sparse.csr_array(matrix)
            elif not is_sparse and n <= _NARROW:
                self.full = np.full(m, True)
        self.matrix = matrix
        #: Whether the rows that are not full couple any two entries.
        self.couples = bool((counts[~self.full] > 1).any())
        #: Those of their Gram matrix, before they add up.
        self.entries = float(np.sum(counts[~self.full] ** 2.0))

    @cached_property
    def transpose(self) -> Any:
        return self.matrix.T

    @cached_property
    def squares(self) -> Any:
        return _squared(self.matrix)

    @cached_property
    def squares_transposed(self) -> Any:
        if scipy.sparse.issparse(self.matrix):
            return _squared(self.transpose)
        return self.squares.T

    @cached_property
    def dense(self) -> Array:
        """The rows that are full."""
        if scipy.sparse.issparse(self.matrix):
            return scipy.sparse.csr_array(self.matrix)[self.full].toarray()
        return self.matrix if self.full.all() else self.matrix[self.full]

    @cached_property
    def _thin(self) -> tuple[Any, Any]:
        """The rows that are not full, by rows and by columns."""
        thin = scipy.sparse.csr_array(self.matrix)[~self.full]
        return thin, thin.T.tocsr()

    def sparse_gram(self, weights: Array, free: Array) -> Any:
        """That of the rows that are not full, on the free entries. Where none is, `weights` may be a sparse matrix."""
        thin, transpose = self._thin
        if not scipy.sparse.issparse(weights):
            weights = weights[~self.full]
            if np.count_nonzero(weights) < len(weights) / 2:  # a product would multiply by the zeros too
                thin = thin[weights != 0]
                transpose = thin.T.tocsr()
                weights = weights[weights != 0]
        left = with_data(transpose, transpose.data * np.repeat(free, np.diff(transpose.indptr)))
        right = with_data(thin, thin.data * free[thin.indices])
        if scipy.sparse.issparse(weights):
            return left @ (scipy.sparse.csr_array(weights) @ right)
        left.data *= weights[transpose.indices]
        return left @ right

    @cached_property
    def work(self) -> float:
        """What factoring the sparse part takes: within a band, or by cutting that in halves."""
        thin, transpose = self._thin
        size = thin.shape[1]
        if size**3 / 3 <= CHEAP_WORK / 4 or self.entries > _MOST_ENTRIES:
            return size**3 / 3
        pattern = abs(transpose) @ abs(thin) + scipy.sparse.eye_array(size, format="csr")
        place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
        first_in_row = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        widths = (place - first_in_row).astype(float)
        return min(np.sum(widths**2), dissection_work(size, widths.max()))


def _cholesky(matrix: Array) -> Operator | None:
    matrix.flat[:: len(matrix) + 1] *= 1 + len(matrix) * JITTER
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failed:
        return None
    return lambda rhs: lapack.dpotrs(factor, rhs)[0]


def _sparse_inverse(diagonal: Array, grams: list[Any], factoring: SparseFactoring) -> Operator | None:
    if not grams:
        return lambda rhs: (rhs.T / diagonal).T
    if sum(gram.nnz for gram in grams) > _FILLED * len(diagonal) ** 2 and len(diagonal) <= _LARGEST_SIDE:
        return _cholesky(sum(grams, scipy.sparse.diags_array(diagonal)).toarray())
    factors = factoring(diagonal, grams)
    return factors and factors.solve


def is_affordable(symmetric: Rows) -> bool:
    """Whether `definite_inverse` would factor it."""
    return not symmetric.full.any() and symmetric.work <= MOST_WORK


def definite_inverse(symmetric: Rows, diagonal: Array, kept: Array) -> Operator | None:
    """That of a sparse matrix plus a diagonal, on some entries. None if it is too dear, or not positive definite."""
    if not (len(kept) and is_affordable(symmetric)):
        return None
    part = symmetric.matrix[kept][:, kept]
    factors = SparseFactoring()(diagonal[kept] + len(kept) * JITTER * np.abs(part.diagonal()), [part])
    if factors and (factors.lu.U.diagonal() > 0).all():
        return factors.solve
    return None


class Term(NamedTuple):
    rows: Rows
    weights: Array
    #: Where the weights only stand for a matrix: what gives that as a sparse one, if it can.
    coupled: Callable[[], Any] = lambda: None


def is_within(most_work: float, size: int, terms: Sequence[Term], group: int = 1) -> bool:
    """Whether a factorization takes no more multiply-adds, if the weights couple rows in groups of this many."""
    if _PER_ENTRY * sum(rows.entries for rows, _, _ in terms) > most_work:  # which spares the search for a band
        return False
    full_rows = sum(int(np.count_nonzero(weights[rows.full])) for rows, weights, _ in terms)
    dense = min(full_rows, size) ** 2 * max(full_rows, size)
    bands = [rows.work for rows, _, _ in terms if rows.couples]
    # Each term or group ties together what the others leave apart, which widens the band.
    return dense + min(sum(bands) * max(len(bands), group) ** 2, size**3 / 3) <= most_work


def factored(diagonal: Array, terms: Sequence[Term], free: Array, factoring: SparseFactoring) -> Operator | None:
    """The inverse on the `free` entries, for right-hand sides that are zero on the others. None if it is singular."""
    size = len(diagonal)
    grams = []
    full_rows = []
    for rows, weights, coupled in terms:
        squares = rows.squares_transposed @ (weights * ~rows.full)
        if rows.couples:
            matrix = None if rows.full.any() else coupled()
            grams.append(rows.sparse_gram(weights if matrix is None else matrix, free))
            squares *= JITTER  # the Gram matrix has them already
        diagonal = diagonal + squares
        weights = weights[rows.full]
        if weights.any():
            rooted = rows.dense[weights > 0]
            rooted *= np.sqrt(weights[weights > 0])[:, None]
            full_rows.append(rooted)
    if not full_rows:
        return _sparse_inverse(diagonal, grams, factoring)
    full = full_rows[0] if len(full_rows) == 1 else np.vstack(full_rows)
    full *= free
    if len(full) >= size or size**2 <= _SMALL:
        return _cholesky(sum((gram.toarray() for gram in grams), full.T @ full + np.diag(diagonal)))
    return _woodbury(_sparse_inverse(diagonal, grams, factoring), full)


def _woodbury(inverse: Operator | None, rows: Array) -> Operator | None:
    """From the inverse of `A`, that of `A + rows' rows`."""
    if not inverse:
        return None
    images = inverse(rows.T)
    small = _cholesky(np.eye(len(rows)) + rows @ images)
    return small and (lambda rhs: inverse(rhs) - images @ small(rhs @ images))
