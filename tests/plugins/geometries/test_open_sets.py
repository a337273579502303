"""Penalties on open sets, whose own metric may or may not suit the cost."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.test_util import check_grads
from pymanopt.manifolds import Positive, SymmetricPositiveDefinite
from sklearn.covariance import graphical_lasso

import riemprox as rp
from riemprox._problem import linear_algebra  # noqa: F401
from riemprox.penalties import L1


def test_a_precision_matrix_in_mixed_units_takes_few_iterations():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((80, 40))
    data[:, 1:] += 0.4 * data[:, :-1]
    sample = np.cov((data * np.exp(rng.uniform(-1, 1, 40))).T)
    penalty = L1(0.1 * (1 - np.eye(40)))
    problem = rp.Problem(
        SymmetricPositiveDefinite(40), lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1], penalty
    )
    result = rp.solve(problem, x0=np.eye(40), solver={"name": "newton_cg", "hand_over": False})
    expected = graphical_lasso(sample, 0.1, tol=1e-8, enet_tol=1e-10)[1]
    assert result.status is rp.Status.CONVERGED
    assert result.objective == pytest.approx(problem.objective(expected), rel=1e-8)
    assert result.iterations < 80


def test_a_metric_that_does_not_suit_the_cost_is_not_used():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((200, 50))
    truth = np.exp(rng.uniform(-1, 3, (50, 1)))
    # These values make `truth` the minimum.
    values = rows @ (truth + np.linalg.solve(rows.T @ rows, np.full((50, 1), 0.5)))
    problem = rp.Problem(Positive(50, 1), lambda x: anp.sum((rows @ x - values) ** 2) / 2, L1(0.5))
    result = rp.solve(problem, x0=truth + 0.1, solver={"name": "newton_cg", "hand_over": False})
    assert result.x == pytest.approx(truth, abs=1e-3)
    assert result.iterations < 40


@pytest.mark.parametrize("shape", [(4, 4), (3, 4, 4)])
@pytest.mark.parametrize(
    "function",
    [
        anp.linalg.inv,
        lambda x: anp.linalg.slogdet(x)[1],
        lambda x: anp.linalg.solve(x, anp.sin(x)),
        lambda x: anp.linalg.solve(anp.reshape(x, (-1, 4, 4))[0], anp.ravel(x)[:4]),
    ],
)
def test_derivatives_of_linear_algebra_match_differences_without_einsum(function, shape, monkeypatch):
    monkeypatch.setattr("numpy._core.einsumfunc.c_einsum", None)
    np.random.seed(0)
    x = np.random.default_rng(0).standard_normal(shape) + 4 * np.eye(4)
    check_grads(function, modes=["rev"], order=2)(x)
