"""When the system of a linearized step is factored, and how."""

import numpy as np
import pytest
import scipy
from pymanopt.manifolds import Euclidean
from scipy import sparse

import riemprox as rp
from riemprox.penalties import L1, Composed
from riemprox.toolkit import LinearSystem


def system_of(matrix, wasted=0):
    run = rp.Run(rp.Problem(Euclidean(matrix.shape[1]), None, Composed(L1(1.0), matrix)))
    system = LinearSystem(run, run.jacobian(np.zeros(matrix.shape[1])), 1.0, np.ones(matrix.shape[0]))
    system.wasted = wasted
    return system


def assert_inverts(inverse, matrix):
    x = np.random.default_rng(1).standard_normal(matrix.shape[1])
    assert np.allclose(inverse(x + matrix.T @ (matrix @ x)), x)


def scattered(size, in_row):
    """A matrix whose factors fill in under any ordering."""
    return sparse.random_array((size, size), density=in_row / size, format="csr", random_state=np.random.default_rng(0))


def test_a_dear_factorization_waits_until_products_have_cost_as_much():
    matrix = scattered(2500, 10)
    assert system_of(matrix).factored_if_it_pays() is None
    assert system_of(matrix, wasted=100).factored_if_it_pays() is None
    assert_inverts(system_of(matrix, wasted=10_000).factored_if_it_pays(), matrix)


def test_no_waste_pays_for_factors_that_could_exhaust_the_memory(monkeypatch):
    monkeypatch.setattr("riemprox._linalg.gram.factored", lambda *_: pytest.fail("It was factored."))
    assert system_of(scattered(20_000, 5), wasted=10**9).factored_if_it_pays() is None


def test_a_large_matrix_that_fills_in_is_factored_as_a_dense_one(monkeypatch):
    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda *_, **__: pytest.fail("It was factored as a sparse one."))
    matrix = scattered(2500, 10)
    assert_inverts(system_of(matrix).factored(np.inf), matrix)


def test_a_grid_is_cheap_though_its_band_is_not():
    side = 180
    steps = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    same = sparse.eye_array(side)
    matrix = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)], "csr")
    assert_inverts(system_of(matrix).factored_if_it_pays(), matrix)
