"""Sparse factors in a kept ordering, against dense solves."""

import numpy as np
import scipy
from scipy import sparse

from riemprox._linalg.sparse_factors import SparseFactoring


def test_the_ordering_is_kept_until_the_pattern_grows(monkeypatch):
    orderings = []
    splu = scipy.sparse.linalg.splu

    def noted(matrix, ordering, **options):
        orderings.append(ordering == "NATURAL")
        return splu(matrix, ordering, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", noted)
    rng = np.random.default_rng(0)
    first, second = (sparse.csr_array(rng.random((n, n)) * (rng.random((n, n)) < 0.04)) for n in (60, 50))
    factoring = SparseFactoring()
    found = []
    fewer = sparse.csr_array(first * (np.arange(60) % 2)[:, None])
    for rows in (first, first, fewer, first, first.T.tocsr(), second, second):
        size = rows.shape[1]
        diagonal = rng.uniform(0.1, 1, size)
        gram = sparse.csr_array(rows.T @ sparse.diags_array(rng.uniform(1, 9, size)) @ rows)
        found.append((factoring(diagonal, [gram, 2 * gram]), np.diag(diagonal) + 3 * gram.toarray()))
    assert orderings == [False, True, True, True, False, False, True]
    assert found[1][0].lu.nnz <= 1.1 * found[0][0].lu.nnz
    for factors, matrix in found:  # the earlier ones still hold
        right = rng.standard_normal((len(matrix), 2))
        assert np.allclose(factors.solve(right), np.linalg.solve(matrix, right))


def test_a_singular_matrix_has_no_factors_in_either_ordering():
    gram = sparse.csr_array([[1.0, -1], [-1, 1]])
    factoring = SparseFactoring()
    assert factoring(np.zeros(2), [gram]) is None
    assert np.allclose(factoring(np.ones(2), [gram]).solve(np.array([3.0, 0])), [2, 1])
    assert factoring(np.zeros(2), [gram]) is None
