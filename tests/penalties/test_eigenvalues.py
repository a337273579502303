import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Sphere, Stiefel

import riemprox as rp
from riemprox import testing
from riemprox.penalties import Composed, LargestEigenvalue, Nuclear, PositiveSemidefinite, Spectral

G = np.random.default_rng(0).standard_normal((6, 6))
S = (G + G.T) / 2


@pytest.mark.parametrize("penalty", ["positive_semidefinite", {"name": "largest_eigenvalue", "alpha": 0.7}], ids=str)
@pytest.mark.parametrize("shape", [(1, 1), (5, 5), (3, 2, 2)])
def test_they_conform(penalty, shape):
    testing.check_penalty(penalty, shape)


@pytest.mark.parametrize("g", [PositiveSemidefinite(), LargestEigenvalue(0.7), Nuclear(1.5), Spectral(0.7)], ids=repr)
@given(seed=st.integers(0, 2**31), kind=st.sampled_from([1, 1j]))
def test_the_derivative_holds_at_repeated_eigenvalues(g, seed, kind):
    random, direction = np.random.default_rng(seed).standard_normal((2, 2, 6, 6, 2)) @ [1, kind]
    basis = np.linalg.qr(random).Q
    v = basis * np.array([[[2, 2, 2, 1, -1, -1]], [[3, 1, 1, -1, -2, -2]]]) @ basis.conj().mT
    change = (g.prox(v + 1e-6 * direction, 1.0) - g.prox(v - 1e-6 * direction, 1.0)) / 2e-6
    assert np.allclose(g.prox_jacobian(v, 1.0)(direction), change, atol=1e-6)


def test_the_proxes_match_a_convex_solver():
    x = cp.Variable((6, 6))
    cp.Problem(cp.Minimize(cp.sum_squares(x - G)), [x == x.T, x >> 0]).solve(cp.CLARABEL)
    assert np.allclose(PositiveSemidefinite().prox(G, 1.0), x.value, atol=1e-3)
    cp.Problem(cp.Minimize(cp.sum_squares(x - G) / 2 + 3 * cp.lambda_max((x + x.T) / 2))).solve(cp.CLARABEL)
    assert np.allclose(LargestEigenvalue(3.0).prox(G, 1.0), x.value, atol=1e-3)


@pytest.mark.parametrize("units", [1e-100, 1.0, 1e100])
def test_the_cone_allows_only_for_rounding(units):
    g, singular = PositiveSemidefinite(), units * G[:, :2] @ G[:, :2].T
    assert g.value(singular) == g.value(0 * G) == 0
    assert g.value(singular - 1e-10 * units * np.eye(6)) == g.value(units * (9 * np.eye(6) + G)) == np.inf


def test_on_other_manifolds():
    values = np.linalg.eigvalsh(S)
    minimax = rp.Problem(Stiefel(6, 3), None, Composed(LargestEigenvalue(1.0), lambda x: x.T @ S @ x))
    assert rp.solve(minimax).objective == pytest.approx(values[2], rel=1e-5)  # Courant and Fischer
    nearest = rp.Problem(Sphere(6, 6), lambda x: -anp.sum(G * x), PositiveSemidefinite())
    assert rp.solve(nearest).objective == pytest.approx(-np.linalg.norm(values[values > 0]))


@pytest.mark.parametrize("seed", [5, 15])
def test_a_flat_minimum_that_ends_where_two_eigenvalues_nearly_cross_is_no_plateau(seed):
    minimax = rp.Problem(Stiefel(6, 3), None, Composed(LargestEigenvalue(1.0), lambda x: x.T @ S @ x))
    assert rp.solve(minimax, seed=seed).converged


def test_a_density_matrix():
    given, z = S + 1j * (G - G.T), cp.Variable((6, 6), hermitian=True)
    best = cp.Problem(cp.Minimize(cp.sum_squares(z - given)), [z >> 0, cp.real(cp.trace(z)) == 1]).solve(cp.CLARABEL)
    penalty = PositiveSemidefinite() + Composed(rp.penalties.Box(1, 1), lambda x: anp.real(anp.trace(x)))
    result = rp.solve(rp.Problem(ComplexEuclidean(6, 6), lambda x: anp.sum(anp.abs(x - given) ** 2), penalty))
    assert result.objective == pytest.approx(best)


@pytest.mark.parametrize("penalty", [PositiveSemidefinite(), LargestEigenvalue(1.0)], ids=repr)
@pytest.mark.parametrize("shape", [(4,), (4, 3)])
def test_they_are_for_square_matrices(penalty, shape):
    with pytest.raises(rp.InputError, match="matrices, not arrays of shape"):
        rp.Problem(Euclidean(*shape), None, penalty)
