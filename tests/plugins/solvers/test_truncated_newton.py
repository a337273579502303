import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Sphere, Stiefel, SymmetricPositiveDefinite

import riemprox as rp
from riemprox_solvers._smooth import truncated_newton


class Stiff(rp.costs.Smooth):
    """A chain of springs between two walls, each mass in a potential `cosh`."""

    def __init__(self, n):
        self.matrix = 1e4 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))

    def evaluate(self, x):
        return x @ self.matrix @ x / 2 + np.cosh(x - 3).sum(), lambda: self.matrix @ x + np.sinh(x - 3)

    def preconditioner(self, x):
        return np.linalg.inv(self.matrix + np.diag(np.cosh(x - 3))).dot


def test_auto_takes_it_for_a_cost_with_a_preconditioner_and_keeps_that():
    cost = Stiff(300)
    result = rp.solve(rp.Problem(Euclidean(300), cost), x0=np.zeros(300))
    assert result.method == "truncated_newton" and result.iterations < 10
    assert result.counts["preconditioners"] < result.iterations
    assert np.abs(cost.preconditioner(result.x)(cost.evaluate(result.x)[1]())).max() < 1e-6


def test_a_subclass_with_another_cost_loses_the_preconditioner():
    class Other(Stiff):
        def evaluate(self, x):
            return np.sum((x - 1) ** 2), lambda: 2 * (x - 1)

    assert rp.solve(rp.Problem(Euclidean(5), Other(5))).method == "lbfgs"


def test_it_finds_eigenvectors_from_beside_a_maximum():
    weights = np.arange(1.0, 31)
    problem = rp.Problem(Stiefel(30, 2), lambda x: anp.sum(weights[:, None] * x**2 * [1, 2]))
    start = np.linalg.qr(np.eye(30)[:, -2:] + 1e-9 * np.random.default_rng(0).standard_normal((30, 2)))[0]
    result = rp.solve(problem, "truncated_newton", x0=start)
    assert result.objective == pytest.approx(4) and result.iterations < 30


def test_it_follows_a_curved_valley():
    problem = rp.Problem(Euclidean(2), lambda x: 1 + (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)
    result = rp.solve(problem, "truncated_newton", x0=np.array([-1.2, 1]), tol=1e-9)
    assert np.allclose(result.x, 1, atol=1e-8) and result.iterations < 80


def test_it_works_in_an_open_sets_own_metric():
    sample = np.diag([1.0, 10, 100]) + 0.5
    problem = rp.Problem(SymmetricPositiveDefinite(3), lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1])
    assert np.allclose(rp.solve(problem, "truncated_newton").x @ sample, np.eye(3), atol=1e-5)


def test_in_a_long_valley_the_radius_grows_again_and_systems_are_solved_neither_too_well_nor_too_little():
    problem = rp.Problem(Euclidean(20), lambda x: 1 + anp.sum((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2))
    result = rp.solve(problem, "truncated_newton", x0=np.full(20, -1.2))
    assert np.allclose(result.x, 1, atol=1e-4)
    assert result.iterations < 65 and result.counts["inner_iterations"] < 430


def least_eigenvalue(tol):
    weights = np.linspace(1, 10, 200)
    problem = rp.Problem(Sphere(200), lambda x: anp.sum(weights * x**2))
    result = rp.solve(problem, "truncated_newton", tol=tol)
    assert result.objective == pytest.approx(1)
    return result


def test_the_last_steps_converge_quadratically():
    assert least_eigenvalue(1e-12).iterations <= least_eigenvalue(1e-5).iterations + 2


def test_no_system_is_solved_beyond_what_tol_needs(monkeypatch):
    products = least_eigenvalue(1e-5).counts["inner_iterations"]
    monkeypatch.setattr(truncated_newton, "_WITHIN_TOL", 0.0)
    assert products < 0.85 * least_eigenvalue(1e-5).counts["inner_iterations"]


def test_a_preconditioner_is_renewed_once_it_needs_many_products():
    result = rp.solve(rp.Problem(Euclidean(100), Stiff(100)), x0=np.linspace(-12, 15, 100))
    assert result.counts["preconditioners"] < result.iterations / 2 and result.counts["inner_iterations"] < 100
