"""Proves how far below zero a quadratic form tr(X'SX) can be, by factoring S with a shift.

Some rows of X have unit length, and the others a known bound s on theirs. If S + shift I, with the shift on the unit
rows alone, is positive semidefinite, then the form is at least -shift times their number.

Computed factors LU are exact for a matrix that differs from that by at most k u |L||U|, in a row of L with k entries,
for the unit roundoff u (Higham, "Accuracy and Stability of Numerical Algorithms", section 9.3). With D the diagonal of
U, the symmetric part of LU is M D M' - N D N', where M and N are half the sum and the difference of L and U'D^-1. If D
is positive, rounding has cost at most s'(k u |L||U| + |N| D |N|')s. For a Cholesky factor G, it is
likewise s'(k u |G||G'|)s, whatever the order of the sums (section 10.1).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import riemprox as rp
from riemprox.toolkit import EPSILON, Operator, symmetric_lu

from ._cholesky import Dense, Eliminated, cholesky

#: The unit roundoff, and a hundredth more for the higher-order terms and for summing the errors themselves.
ROUNDOFF = 1.01 * EPSILON / 2
#: An entry is also rounded as the multipliers and the shift are added, and twice in a division or a root.
_OTHER_ROUNDINGS = 4
#: A shift that fails grows by this factor.
_GROWTH = 30.0
#: From the objective's rounding, so many of those lead far beyond any eigenvalue.
_MOST_TRIALS = 30
#: Lanczos steps find the least eigenvalue to this share,
_EIGENVALUE_ACCURACY = 1e-3
#: and the last shift is this many times it.
_MARGIN = 1.1


class Proof(NamedTuple):
    #: The form is at least minus this.
    deficit: float
    #: If the first shift failed, a vector along which the form is least.
    downhill: rp.Array | None = None


class _Factors(NamedTuple):
    solve: Operator
    #: What rounding has cost, given s. It overwrites the factors, since copies would double the peak of memory.
    rounding: Callable[[rp.Array], float]


def _by_lu(matrix: Any) -> _Factors | None:
    lu = symmetric_lu(matrix)
    if lu and np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all():
        return _Factors(lu.solve, partial(_rounding_of_lu, lu.L, lu.U, np.argsort(lu.perm_c)))
    return None


def _by_cholesky(matrix: Any) -> _Factors | None:
    factor = cholesky(matrix)
    return factor and _Factors(factor.solve, partial(_rounding_of_cholesky, factor))


def _rounding_of_cholesky(factor: Dense | Eliminated, sizes: rp.Array) -> float:
    roundings = factor.entries() + _OTHER_ROUNDINGS
    return ROUNDOFF * rp.inner(factor.column_sums(roundings * sizes), factor.column_sums(sizes))


def _rounding_of_lu(lower: Any, upper: Any, order: rp.Array, sizes: rp.Array) -> float:
    """From L and U in CSC."""
    sizes = sizes[order]
    pivots = upper.diagonal()
    upper.data /= pivots[upper.indices]
    twice_n = lower - upper.T
    for matrix in (lower, upper, twice_n):
        np.abs(matrix.data, out=matrix.data)
    roundings = np.bincount(lower.indices, minlength=len(sizes)) + _OTHER_ROUNDINGS
    of_sums = ROUNDOFF * rp.inner((roundings * sizes) @ lower, pivots * (upper @ sizes))
    return of_sums + rp.inner(pivots, (sizes @ twice_n) ** 2)  # four times N's term covers its own rounding


def _least_eigenpair(factors: _Factors, is_unit: rp.Array) -> tuple[float, rp.Array]:
    """That of the factored matrix, on the unit rows, with the others at their best for those."""
    size = len(is_unit)
    inverse = sparse.linalg.LinearOperator((size, size), lambda v: is_unit * factors.solve(is_unit * v), dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    values, vectors = sparse.linalg.eigsh(inverse, 1, which="LA", v0=start, tol=_EIGENVALUE_ACCURACY)
    return 1 / values[0], factors.solve(is_unit * vectors[:, 0])


def proved(matrix: Any, is_unit: rp.Array, sizes: rp.Array, first_shift: float, *, fills_in: bool) -> Proof | None:
    """`matrix` is S, in CSR and with its diagonal stored. None if no shift makes it definite."""
    factored = _by_cholesky if fills_in else _by_lu

    def definite_factors(shift: float) -> _Factors | None:
        shifted = matrix.copy()
        shifted.setdiag(matrix.diagonal() + shift * is_unit)
        return factored(shifted)

    shift = first_shift
    for _ in range(_MOST_TRIALS):
        if factors := definite_factors(shift):
            break
        shift *= _GROWTH
    else:
        return None
    downhill = None
    if shift > first_shift:
        least, downhill = _least_eigenpair(factors, is_unit)
        needed = _MARGIN * (shift - least)
        if 0 < needed < shift and (tighter := definite_factors(needed)):
            factors = tighter
            shift = needed
    rounding = factors.rounding
    factors = tighter = None  # SuperLU's own copy is freed
    deficit = shift * np.count_nonzero(is_unit) + rounding(sizes)
    return Proof(deficit * (1 + 4 * ROUNDOFF), downhill)
