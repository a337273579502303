"""Matrices found from products, their factorizations, and differences within bounds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from riemprox._linalg import probing
from riemprox._linalg.differences import difference
from riemprox._linalg.gram import Rows, Term, factored
from riemprox._linalg.iterative import operator_norm
from riemprox._linalg.probing import row_blocks
from riemprox._linalg.sparse_factors import SparseFactoring
from riemprox.penalties import L21

SEEDS = st.integers(0, 2**31)


# With rows over twelve decades, it gives up on a few matrices in a hundred. Hypothesis's draws vary with what is
# imported, so these seeds are fixed.
@pytest.mark.parametrize("seed", range(25))
def test_a_sparse_matrix_is_found_in_few_products(seed):
    rng, calls = np.random.default_rng(seed), []
    matrix = sparse.diags_array(10 ** rng.uniform(-6, 6, 900)) @ sparse.random(900, 700, 0.002, random_state=seed)
    found = probing.sparse_matrix(lambda u: calls.append(1) or u @ matrix, *matrix.shape)
    assert np.allclose(found.toarray(), matrix.toarray(), rtol=1e-12, atol=0) and len(calls) < 200


def test_a_known_pattern_is_refilled_and_a_changed_one_is_not():
    blocks = np.random.default_rng(0).standard_normal((2, 40, 3, 2))
    (first, second), calls = (sparse.block_diag(each, "csr") for each in blocks), []
    pattern = probing.Pattern(first)
    assert (pattern.refilled(lambda u: calls.append(1) or u @ second) != second).nnz == 0 and len(calls) == 4
    assert pattern.refilled(lambda u: u @ second + u[0]) is None


def test_a_dense_matrix_is_given_up_on():
    matrix = np.random.default_rng(0).standard_normal((90, 70))
    assert probing.sparse_matrix(lambda u: u @ matrix, *matrix.shape) is None


@given(SEEDS, st.sampled_from([1, 12, 150]), st.sampled_from([0, 3, 200]), st.booleans())
def test_a_factorization_solves_its_system(seed, n, full, banded):
    rng = np.random.default_rng(seed)
    blocks = [sparse.eye_array(n, format="csr"), *[rng.standard_normal((full, n))] * bool(full)]
    blocks += [sparse.vstack([sparse.eye_array(n) - sparse.eye_array(n, k=n // 2), np.ones((1, n))]).tocsr()] * banded
    weights = [1e4 * rng.random(block.shape[0]) * (rng.random(block.shape[0]) < 0.8) for block in blocks]
    diagonal, free = rng.uniform(0.5, 2, n), rng.random(n) < 0.9
    whole = np.diag(diagonal) + sum(block.T * w @ block for block, w in zip(blocks, weights, strict=True))
    rhs = rng.standard_normal(n) * free
    terms = [Term(Rows(block), w) for block, w in zip(blocks, weights, strict=True)]
    factoring = SparseFactoring()
    for _ in range(2):  # the second time, its ordering is known
        x = factored(diagonal, terms, free, factoring)(rhs)
        assert not x[~free].any() and np.allclose((whole @ x)[free], rhs[free], atol=1e-3)


@given(SEEDS)
def test_differences_keep_within_bounds(seed):
    rng, lower, upper = np.random.default_rng(seed), np.ones(5), np.array([2, 2, 2, 1 + 1e-6, np.inf])
    x, direction = np.array([1, 2, 1.5, 1, 1 + 1e-9]), rng.standard_normal(5)

    def function(z):
        assert np.all((z >= lower) & (z <= upper))
        return z**3

    assert difference(function, x, direction, (lower, upper)) == pytest.approx(3 * x**2 * direction, abs=1e-6)


@given(SEEDS, st.integers(1, 60))
def test_an_operators_norm_is_estimated_from_below(seed, n):
    root = np.random.default_rng(seed).standard_normal((n, n))
    exact = np.linalg.norm(root + root.T, 2)
    assert 0.85 * exact <= operator_norm(lambda v: (root + root.T) @ v, (n,)) <= (1 + 1e-9) * exact


def test_a_group_penaltys_hessian_is_found_and_no_other():
    rng = np.random.default_rng(0)
    hessian, direction = L21(1.0).envelope(rng.standard_normal((30, 3)), 1.5).hessian, rng.standard_normal((30, 3))
    assert np.allclose(row_blocks(hessian, (30, 3)) @ direction.ravel(), hessian(direction).ravel())
    assert row_blocks(lambda d: d + d[::-1], (30, 3)) is None


@pytest.mark.parametrize("share", [0.0, 0.2, 0.9])
def test_a_gram_matrix_is_the_same_however_many_weights_vanish(share):
    rng = np.random.default_rng(0)
    matrix = sparse.csr_array(sparse.random(400, 100, 0.04, random_state=0))
    weights = rng.random(400) * (rng.random(400) < share)
    free = rng.random(100) < 0.8
    part = matrix.toarray() * free
    assert np.allclose(Rows(matrix).sparse_gram(weights, free).toarray(), part.T * weights @ part)
