"""Factors sparse symmetric matrices by SuperLU, without pivoting."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.arrays import Array, Operator

#: SuperLU's own panels are sized for more fill. Its relaxed supernodes can slow a sparse graph down fortyfold.
_OPTIONS = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}, "panel_size": 6, "relax": 1}
#: Multiply-adds that a factorization may take at first: a few tenths of a second, which a time limit waits for.
MOST_WORK = 4e9
#: With a band of width b, a grid of n unknowns takes about so many times `b max(n, b^2)` under a good ordering.
_DISSECTION = 10


def dissection_work(size: int, width: float) -> float:
    """The multiply-adds for a matrix whose band has this width."""
    return _DISSECTION * width * max(size, width**2)


class Factors(NamedTuple):
    solve: Operator
    #: SuperLU's own object.
    lu: Any


class SparseFactoring:
    """Keeps the last ordering, for as long as the matrices stay within its pattern. A weight of zero leaves a gap."""

    def __init__(self) -> None:
        #: What a factorization may take. It grows with what the run has spent for want of one.
        self.most_work = MOST_WORK
        self._pattern: Any = None
        self._place = np.zeros(0, dtype=int)

    def __call__(self, diagonal: Array, terms: list[Any]) -> Factors | None:
        """Those of the diagonal plus the terms. None if that is singular to rounding."""
        places = np.arange(len(diagonal) + 1, dtype=terms[0].indptr.dtype)
        matrix = sum(terms, scipy.sparse.csr_array((diagonal, places[:-1], places)))
        matrix.sort_indices()
        pattern = scipy.sparse.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
        try:
            if self._covers(pattern):
                return self._in_known_order(matrix)
            lu = scipy.sparse.linalg.splu(matrix.T, "MMD_AT_PLUS_A", **_OPTIONS)
        except RuntimeError:
            return None
        self._pattern = pattern
        self._place = lu.perm_c.copy()  # it is a view, which would keep the factors alive
        return Factors(lu.solve, lu)

    def _covers(self, pattern: Any) -> bool:
        known = self._pattern
        return known is not None and known.shape == pattern.shape and not (pattern > known).nnz

    def _in_known_order(self, matrix: Any) -> Factors:
        place = self._place
        order = np.argsort(place)
        lu = scipy.sparse.linalg.splu(matrix[order][:, order].T, "NATURAL", **_OPTIONS)
        return Factors(lambda rhs: lu.solve(rhs[order])[place], lu)
