from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from riemprox.toolkit import symmetric_lu
from riemprox_graphs import _proof


def random_symmetric(rng, n):
    half = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.3)
    return half + half.T + np.diag(rng.standard_normal(n))


@pytest.mark.parametrize("seed", range(10))
def test_the_deficit_is_a_little_above_what_the_least_eigenvalue_allows(seed):
    matrix = random_symmetric(np.random.default_rng(seed), 30)
    least = np.linalg.eigvalsh(matrix)[0]
    proof = _proof.proved(sparse.csr_array(matrix), np.ones(30, bool), np.ones(30), 1e-12)
    assert -30 * least <= proof.deficit < -35 * least
    assert proof.downhill @ matrix @ proof.downhill < 0.99 * least * proof.downhill @ proof.downhill


def test_a_form_that_is_unbounded_in_its_free_rows_has_no_proof():
    assert _proof.proved(sparse.csr_array(np.diag([1.0, -1.0])), np.array([True, False]), np.ones(2), 1e-9) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_allowance_covers_the_factors_exact_error(seed):
    rng, exact = np.random.default_rng(seed), np.vectorize(Fraction)
    matrix = random_symmetric(rng, 12)
    matrix += (1e-12 - np.linalg.eigvalsh(matrix)[0]) * np.eye(12)
    factors = symmetric_lu(sparse.csr_array(matrix))
    order, sizes = np.argsort(factors.perm_c), 10 ** rng.uniform(0, 3, 12)
    error = exact(factors.L.toarray()) @ exact(factors.U.toarray()) - exact(matrix[order][:, order])
    worst = sizes @ np.abs(error).astype(float) @ sizes
    assert 0 < worst <= _proof._rounding(factors.L, factors.U, sizes) < 1000 * worst
