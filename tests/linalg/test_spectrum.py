import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from instances import free_electrons
from riemprox._linalg.spectrum import is_positive_definite, lowest_iterative, principal_axes
from riemprox.costs import Matrix, Quadratic


def energies(n):
    return (n / 50) ** 2 * (1 - np.cos(2 * np.pi * np.arange(n) / n))


def test_a_fine_grid_takes_few_products():
    matrix = free_electrons(3000)
    taken = []
    values, vectors = lowest_iterative(matrix, lambda v: taken.append(1) or matrix @ v, 3000, 6, energies(3000).max())
    assert values == pytest.approx(np.sort(energies(3000))[:6], abs=1e-6)
    assert np.abs(matrix @ vectors - vectors * values).max() < 1e-7
    assert len(taken) < 100


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_every_copy_of_a_repeated_eigenvalue_is_found(form):
    line = free_electrons(12)
    cube = sparse.kronsum(sparse.kronsum(line, line), line).tocsr()
    states, _ = Quadratic(form(cube)).minimizers(7)
    assert np.allclose(states.T @ states, np.eye(7))
    assert np.vdot(states, cube @ states) == pytest.approx(6 * energies(12)[1], rel=1e-8)


@pytest.mark.parametrize("rank", [0, 2, 4])
def test_a_covariance_of_low_rank_gives_orthonormal_axes(rank):
    variances = np.append(np.full(rank, 3.0), np.zeros(700 - rank))
    cost = Quadratic(sparse.diags_array(variances).tocsr(), covariance=True)
    axes, _ = cost.minimizers(4)
    assert np.allclose(axes.T @ axes, np.eye(4))
    assert cost.value(axes) == pytest.approx(-3 * rank)


def test_a_matrix_whose_factors_would_fill_in_is_left_to_products(monkeypatch):
    monkeypatch.delattr("riemprox._linalg.spectrum.definite_inverse")
    half = sparse.random(1500, 1500, 0.003, random_state=0)
    matrix = sparse.csr_array(half + half.T)
    exact = np.linalg.eigvalsh(matrix.toarray())
    assert lowest_iterative(matrix, matrix.dot, 1500, 4, exact[-1])[0] == pytest.approx(exact[:4])


@pytest.mark.parametrize("tol", [1e-10, 1e-3])
def test_the_principal_axes_of_equal_blocks_are_all_found(tol):
    block = sparse.random(224, 112, 0.05, random_state=1)
    values, _ = principal_axes(Matrix(sparse.csr_array(sparse.block_diag([block] * 8))), 8, tol)
    assert values == pytest.approx(np.full(8, np.linalg.norm(block.toarray(), 2) ** 2), rel=1e-3)


@pytest.mark.parametrize("shift", [0.0, 1e-6])
def test_a_sparse_matrix_that_products_cannot_judge_is_factored(shift):
    """The least eigenvalue is 4e-7, less the shift."""
    matrix = sparse.diags_array([-1.0, 2 - shift, -1], offsets=[-1, 0, 1], shape=(5000, 5000)).tocsr()
    assert is_positive_definite(matrix) == (not shift)
