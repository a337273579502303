import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Stiefel

import riemprox as rp
from riemprox.penalties import Composed, Spectral

SHAPES = st.sampled_from([(4, 4), (5, 2), (2, 6), (1, 3), (3, 3, 2)])


@given(st.integers(0, 2**31), SHAPES, st.floats(0.01, 10))
def test_the_prox_is_optimal_and_has_its_derivative(seed, shape, step):
    (v, direction), g = np.random.default_rng(seed).standard_normal((2, *shape)), Spectral(0.7)
    z = g.prox(v, step)
    dual = (v - z) / step  # it must be in the nuclear norm's ball, and attain the value
    assert np.linalg.svd(dual, compute_uv=False).sum(axis=-1).max() <= 0.7 + 1e-9
    assert np.vdot(dual, z) == pytest.approx(g.value(z), abs=1e-9)
    change = (g.prox(v + 1e-7 * direction, step) - g.prox(v - 1e-7 * direction, step)) / 2e-7
    assert np.allclose(g.prox_jacobian(v, step)(direction), change, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.3, 6.0, 100.0])
def test_by_itself_it_agrees_with_a_convex_solver(alpha):
    rng, x = np.random.default_rng(0), cp.Variable((5, 4))
    a, b = rng.standard_normal((8, 5)), rng.standard_normal((8, 4))
    best = cp.Problem(cp.Minimize(cp.sum_squares(a @ x - b) + alpha * cp.sigma_max(x))).solve(cp.CLARABEL)
    problem = rp.Problem(Euclidean(5, 4), lambda x: ((a @ x - b) ** 2).sum(), {"name": "spectral", "alpha": alpha})
    assert rp.solve(problem).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("units", [1e-6, 1.0, 1e6])
def test_composed_it_agrees_with_a_convex_solver(units):
    first, *others = np.random.default_rng(1).standard_normal((9, 5, 4))
    x, stack = cp.Variable(8), np.stack(others, axis=-1)
    best = cp.Problem(cp.Minimize(cp.sigma_max(first + sum(x[i] * a for i, a in enumerate(others))))).solve(cp.CLARABEL)
    problem = rp.Problem(Euclidean(8), None, Composed(Spectral(1.0), lambda x: units * (first + stack @ x)))
    assert rp.solve(problem).objective == pytest.approx(units * best, rel=1e-5)


def test_the_best_subspace_in_the_worst_direction_is_the_principal_one():
    a = np.random.default_rng(2).standard_normal((12, 6))
    problem = rp.Problem(Stiefel(6, 2), None, Composed(Spectral(1.0), lambda x: a - a @ x @ x.T))
    assert rp.solve(problem).objective == pytest.approx(np.linalg.svd(a, compute_uv=False)[2], rel=1e-5)


def test_complex_matrices():
    b = np.diag([3j, -2.5, 1])
    problem = rp.Problem(ComplexEuclidean(3, 3), lambda x: (abs(x - b) ** 2).sum() / 2, Spectral(1.5))
    assert np.allclose(rp.solve(problem).x, np.diag([2j, -2, 1]), atol=1e-4)
