"""Proves how far below zero a quadratic form tr(X'SX) can be, by factoring S with a shift.

Some rows of X have unit length, and the others a known bound s on theirs. If S + shift I, with the shift on the unit
rows alone, is positive semidefinite, then the form is at least -shift times their number.

Computed factors LU are exact for a matrix that differs from that by at most k u |L||U|, in a row of L with k entries,
for the unit roundoff u (Higham, "Accuracy and Stability of Numerical Algorithms", section 9.3). With D the diagonal of
U, the symmetric part of LU is M D M' - N D N', where M and N are half the sum and the difference of L and U'/D. So if D
is positive, rounding has cost at most s'(k u |L||U| + |N| D |N|')s.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import riemprox as rp
from riemprox.toolkit import EPSILON, symmetric_lu

#: The unit roundoff, and a hundredth more for the higher-order terms and for summing the errors themselves.
ROUNDOFF = 1.01 * EPSILON / 2
#: An entry is also rounded as the multipliers and the shift are added, and in the two steps of a division.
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


def _definite_factors(matrix: Any, shifts: rp.Array) -> Any:
    shifted = matrix.copy()
    shifted.setdiag(matrix.diagonal() + shifts)
    factors = symmetric_lu(shifted)
    if factors and np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all():
        return factors
    return None


def _rounding(lower: Any, upper: Any, sizes: rp.Array) -> float:
    """From L and U in CSC. It overwrites them, since copies would double the peak of memory."""
    pivots = upper.diagonal()
    upper.data /= pivots[upper.indices]
    lower.sort_indices()
    twice_n = lower - upper.T
    for matrix in (lower, upper, twice_n):
        np.abs(matrix.data, out=matrix.data)
    roundings = np.bincount(lower.indices, minlength=len(sizes)) + _OTHER_ROUNDINGS
    of_sums = ROUNDOFF * rp.inner((roundings * sizes) @ lower, pivots * (upper @ sizes))
    return of_sums + rp.inner(pivots, (sizes @ twice_n) ** 2)  # four times N's term covers its own rounding


def _least_eigenpair(factors: Any, is_unit: rp.Array) -> tuple[float, rp.Array]:
    """That of the factored matrix, on the unit rows, with the others at their best for those."""
    size = len(is_unit)
    inverse = sparse.linalg.LinearOperator((size, size), lambda v: is_unit * factors.solve(is_unit * v), dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    values, vectors = sparse.linalg.eigsh(inverse, 1, which="LA", v0=start, tol=_EIGENVALUE_ACCURACY)
    return 1 / values[0], factors.solve(is_unit * vectors[:, 0])


def proved(matrix: Any, is_unit: rp.Array, sizes: rp.Array, first_shift: float) -> Proof | None:
    """`matrix` is S, in CSR and with its diagonal stored. None if no shift makes it definite."""
    shift = first_shift
    for _ in range(_MOST_TRIALS):
        if factors := _definite_factors(matrix, shift * is_unit):
            break
        shift *= _GROWTH
    else:
        return None
    downhill = None
    if shift > first_shift:
        least, downhill = _least_eigenpair(factors, is_unit)
        needed = _MARGIN * (shift - least)
        if 0 < needed < shift and (tighter := _definite_factors(matrix, needed * is_unit)):
            factors = tighter
            shift = needed
    parts = factors.L, factors.U, sizes[np.argsort(factors.perm_c)]
    factors = tighter = None  # SuperLU's own copy is freed
    deficit = shift * np.count_nonzero(is_unit) + _rounding(*parts)
    return Proof(deficit * (1 + 4 * ROUNDOFF), downhill)
