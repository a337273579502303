from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from riemprox.toolkit import symmetric_lu
from riemprox_graphs import _cholesky, _proof

both_ways = pytest.mark.parametrize("fills_in", [False, True])


def random_symmetric(rng, n):
    half = rng.standard_normal((n, n)) * (rng.random((n, n)) < 3 / n)
    return half + half.T + np.diag(rng.standard_normal(n))


@both_ways
@pytest.mark.parametrize("n", [30, 300])
@pytest.mark.parametrize("seed", range(5))
def test_the_deficit_is_a_little_above_what_the_least_eigenvalue_allows(seed, n, fills_in):
    matrix = random_symmetric(np.random.default_rng(seed), n)
    least = np.linalg.eigvalsh(matrix)[0]
    proof = _proof.proved(sparse.csr_array(matrix), np.ones(n, bool), np.ones(n), 1e-12, fills_in=fills_in)
    assert -n * least <= proof.deficit < -1.17 * n * least
    assert proof.downhill @ matrix @ proof.downhill < 0.99 * least * proof.downhill @ proof.downhill


@both_ways
@pytest.mark.parametrize("entry", [-1.0, 0.0, np.nan])
def test_a_form_that_is_unbounded_in_its_free_rows_has_no_proof(entry, fills_in):
    matrix = sparse.csr_array(([1.0, 1.0, 1.0, entry], [0, 1, 0, 1], [0, 2, 4]))
    assert _proof.proved(matrix, np.array([True, False]), np.ones(2), 1e-9, fills_in=fills_in) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_allowance_covers_the_factors_exact_error(seed):
    rng, exact = np.random.default_rng(seed), np.vectorize(Fraction)
    matrix = random_symmetric(rng, 12)
    matrix += (1e-12 - np.linalg.eigvalsh(matrix)[0]) * np.eye(12)
    factors = symmetric_lu(sparse.csr_array(matrix))
    order, sizes = np.argsort(factors.perm_c), 10 ** rng.uniform(0, 3, 12)
    error = exact(factors.L.toarray()) @ exact(factors.U.toarray()) - exact(matrix[order][:, order])
    worst = sizes[order] @ np.abs(error).astype(float) @ sizes[order]
    assert 0 < worst <= _proof._rounding_of_lu(factors.L, factors.U, order, sizes) < 1000 * worst


def written_out(factor):
    """G, with its rows in the matrix's order."""
    if isinstance(factor, _cholesky.Dense):
        return factor.lower.copy()
    chosen, roots, below, rest = factor
    whole = np.zeros((len(chosen), len(chosen)))
    whole[chosen, : len(roots)] = np.diag(roots)
    whole[~chosen] = np.hstack([below.toarray(), written_out(rest)])
    return whole


@pytest.mark.parametrize("seed", range(5))
def test_the_allowance_covers_a_cholesky_factors_exact_error(seed, monkeypatch):
    monkeypatch.setattr(_cholesky, "_PER_ENTRY", 2)
    rng, exact = np.random.default_rng(seed), np.vectorize(Fraction)
    matrix = random_symmetric(rng, 24)
    matrix += (1e-12 - np.linalg.eigvalsh(matrix)[0]) * np.eye(24)
    factor = _cholesky.cholesky(sparse.csr_array(matrix))
    assert isinstance(factor, _cholesky.Eliminated)
    whole, sizes = written_out(factor), 10 ** rng.uniform(0, 3, 24)
    worst = sizes @ np.abs(exact(whole) @ exact(whole).T - exact(matrix)).astype(float) @ sizes
    allowance = _proof._rounding_of_cholesky(factor, sizes)
    assert 0 < worst <= allowance < 1000 * worst
    by_definition = 2.0**-53 * (np.count_nonzero(whole, axis=1) + 4) * sizes @ abs(whole) @ abs(whole).T @ sizes
    assert by_definition <= allowance < 1.5 * by_definition


def test_a_random_graph_leaves_lapack_under_half_of_its_rows():
    matrix = random_symmetric(np.random.default_rng(0), 1500) + 20 * np.eye(1500)
    factor = _cholesky.cholesky(sparse.csr_array(matrix))
    assert np.allclose(factor.solve(matrix @ np.arange(1500.0)), np.arange(1500))
    rounds = 0
    while isinstance(factor, _cholesky.Eliminated):
        factor = factor.rest
        rounds += 1
    assert rounds <= 6 and len(factor.lower) < 750
