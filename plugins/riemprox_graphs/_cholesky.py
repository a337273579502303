"""The Cholesky factor G of a sparse matrix that fills in, where LAPACK is several times as fast as SuperLU.

Rows that have few entries, and none in each other's columns, are eliminated together by one sparse product. That is
repeated while it pays, and what is left is factored as a dense matrix.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

import riemprox as rp

#: A sparse sum or product takes as long for each entry as LAPACK does for so many operations.
_PER_ENTRY = 600


class Dense(NamedTuple):
    lower: rp.Array

    def solve(self, rhs: rp.Array) -> rp.Array:
        return lapack.dpotrs(self.lower, rhs, lower=True)[0]

    def entries(self) -> rp.Array:
        """The number in each row of G."""
        return 1 + np.arange(len(self.lower))

    def column_sums(self, weights: rp.Array) -> rp.Array:
        """`weights @ |G|`. It spoils the factor for `solve`, since a copy would double the peak of memory."""
        return weights @ np.abs(self.lower, out=self.lower)


class Eliminated(NamedTuple):
    """The columns of some rows, and the factor of what they leave."""

    chosen: rp.Array
    roots: rp.Array
    below: Any
    rest: "Dense | Eliminated"

    def solve(self, rhs: rp.Array) -> rp.Array:
        chosen, roots, below, rest = self
        head = rhs[chosen] / roots
        solution = np.empty_like(rhs)
        solution[~chosen] = tail = rest.solve(rhs[~chosen] - below @ head)
        solution[chosen] = (head - tail @ below) / roots
        return solution

    def entries(self) -> rp.Array:
        counts = np.ones(len(self.chosen), int)
        counts[~self.chosen] = np.diff(self.below.indptr) + self.rest.entries()
        return counts

    def column_sums(self, weights: rp.Array) -> rp.Array:
        chosen, roots, below, rest = self
        own = weights[chosen] * roots + weights[~chosen] @ abs(below)
        return np.concatenate([own, rest.column_sums(weights[~chosen])])


def _apart(matrix: Any) -> rp.Array:
    """A mask of rows that share no entry, the shortest first. Each costs less here than in the dense part."""
    size = matrix.shape[0]
    starts = matrix.indptr[:-1]
    lengths = np.diff(matrix.indptr)
    ranks = size * lengths.astype(float) + np.random.default_rng(0).permutation(size)
    is_open = lengths <= size / _PER_ENTRY**0.5
    chosen = np.zeros(size, bool)
    while is_open.any():
        ranks[~is_open] = np.inf
        chosen |= is_open & (ranks == np.minimum.reduceat(ranks[matrix.indices], starts))
        is_open &= ~np.logical_or.reduceat(chosen[matrix.indices], starts)
    return chosen


def cholesky(matrix: Any) -> Dense | Eliminated | None:
    """That of a symmetric matrix in CSR. None if a pivot is not positive."""
    rounds = []
    while True:
        diagonal = matrix.diagonal()
        if not (diagonal > 0).all():
            return None
        chosen = _apart(matrix)
        chosen[-1] = False  # LAPACK takes no empty matrix
        if chosen.sum() * float(len(chosen)) ** 2 <= _PER_ENTRY * matrix.nnz:
            break
        roots = np.sqrt(diagonal[chosen])
        matrix = matrix[~chosen]
        below = matrix[:, chosen]
        below.data /= roots[below.indices]
        matrix = matrix[:, ~chosen] - below @ below.T
        rounds.append((chosen, roots, below))
    lower, failed = lapack.dpotrf(matrix.toarray().T, lower=True, overwrite_a=True)
    if failed or not np.isfinite(lower.diagonal()).all():
        return None
    factor: Dense | Eliminated = Dense(lower)
    for chosen, roots, below in reversed(rounds):
        factor = Eliminated(chosen, roots, below, factor)
    return factor
