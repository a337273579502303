"""Conjugate gradients, equilibration and the sparse inverse, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from riemprox._linalg.equilibration import equilibrate
from riemprox._linalg.gram import Rows, definite_inverse
from riemprox._linalg.iterative import conjugate_directions, conjugate_gradient


def symmetric(eigenvalues, rng):
    axes = np.linalg.qr(rng.standard_normal((len(eigenvalues),) * 2)).Q
    return axes * eigenvalues @ axes.T


@pytest.mark.parametrize("seed", range(3))
def test_conjugate_gradients_solve_a_badly_scaled_system_for_a_matrix(seed):
    rng = np.random.default_rng(seed)
    units = np.logspace(0, 4, 12)
    matrix = units[:, None] * symmetric(rng.uniform(1, 5, 12), rng) * units
    rhs = rng.standard_normal((12, 2))
    found = conjugate_gradient(lambda v: matrix @ v, rhs, 1e-12, 30, np.diag(matrix)[:, None])
    assert np.allclose(found, np.linalg.solve(matrix, rhs), rtol=1e-7, atol=0)


def test_a_flat_factor_has_an_empty_system():
    assert conjugate_gradient(lambda v: v, np.zeros(0), 1e-8, 2, 1.0).shape == (0,)


@pytest.mark.parametrize("eigenvalues", [np.logspace(0, 8, 20), np.r_[-3.0, -1, 1:19]], ids=["stiff", "indefinite"])
def test_as_many_directions_as_unknowns_are_conjugate_and_solve_the_system(eigenvalues):
    rng = np.random.default_rng(0)
    matrix = symmetric(eigenvalues, rng)
    rhs = rng.standard_normal(20)
    found = conjugate_directions(lambda v: matrix @ v, lambda left: (left, left), rhs, 20)
    directions, slopes, curvatures = map(np.array, zip(*found, strict=True))
    units = directions / np.sqrt(np.abs(curvatures))[:, None]
    assert np.allclose(units @ matrix @ units.T, np.diag(np.sign(curvatures)), atol=1e-6)
    assert np.allclose(slopes / curvatures @ directions, np.linalg.solve(matrix, rhs), atol=1e-6)
    assert np.sum(curvatures < 0) == np.sum(eigenvalues < 0)  # Sylvester's law of inertia


@pytest.mark.parametrize("size", [10, 200], ids=["formed", "probed"])
def test_equilibration_brings_rows_of_many_decades_near_to_one(size):
    rng = np.random.default_rng(0)
    units = np.r_[0, np.logspace(-4, 4, size - 1)]
    matrix = units[:, None] * symmetric(rng.uniform(1, 5, size), rng) * units
    diagonal = equilibrate(lambda v: matrix @ v, (size,))
    scale = diagonal[1:] ** -0.5
    norms = np.linalg.norm(scale[:, None] * matrix[1:, 1:] * scale, axis=1)
    assert diagonal[0] == 0
    assert 0.1 < norms.min() <= norms.max() < 10


def test_a_sparse_inverse_is_given_only_where_the_matrix_is_definite():
    laplacian = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(150, 150)).tocsr()
    kept = np.arange(10, 150)
    rhs = np.random.default_rng(0).standard_normal(140)
    expected = np.linalg.solve(laplacian.toarray()[10:, 10:] + 0.1 * np.eye(140), rhs)
    assert np.allclose(definite_inverse(Rows(laplacian), np.full(150, 0.1), kept)(rhs), expected)
    assert definite_inverse(Rows(laplacian), np.full(150, -0.1), kept) is None


def test_an_operator_of_many_rows_keeps_a_basis_that_would_otherwise_be_too_large():
    eigenvalues = np.r_[np.ones(2400), np.logspace(1, 8, 100)]

    def products(**options):
        found = conjugate_directions(
            eigenvalues.__mul__, lambda left: (left, left), np.ones(2500), 999, 1e-8, **options
        )
        return len(list(found))

    assert products(rows=400**2) <= 102 < 300 < products()
