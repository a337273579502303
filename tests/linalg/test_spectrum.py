import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from instances import free_electrons
from riemprox._linalg.spectrum import lowest_iterative
from riemprox.costs import Quadratic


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
