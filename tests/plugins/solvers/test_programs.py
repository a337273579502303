"""Nonlinear programs on which the method of multipliers can lose its way. SciPy's solvers give the minima."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean
from scipy import optimize

import riemprox as rp
from riemprox.penalties import Box, Composed
from support import quietly


def check_against_slsqp(cost, equations, x0, lower=-np.inf, upper=np.inf, *, max_iter):
    """The run converges, and SLSQP finds nothing lower from its answer."""
    penalty = Composed(Box(0, 0), equations)
    if np.isfinite(lower).any():
        penalty = Box(lower, upper) + penalty
    result = quietly(rp.Problem(Euclidean(len(x0)), cost, penalty), x0=x0, max_iter=max_iter)
    assert result.converged and np.abs(equations(result.x)).max() < 1e-9
    limits = {"bounds": optimize.Bounds(lower, upper), "constraints": {"type": "eq", "fun": equations}}
    peer = optimize.minimize(cost, result.x, method="SLSQP", tol=1e-10, **limits)
    assert result.objective == pytest.approx(peer.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_conic_is_fitted_from_a_far_start(seed):
    """The unknowns are five coefficients and the points on the conic. The scaling rises a thousandfold on the way."""
    corners = np.array([[9, 9], [6, -6], [-9, -9], [-6, 6]])
    points = np.array([0.5 + a + b / np.pi for a, b in itertools.product(corners, corners)]).ravel()
    points += np.random.default_rng(seed).normal(0, 0.01, points.shape)

    def on_conic(x):
        u = x[5::2]
        v = x[6::2]
        return x[0] * u**2 + 2 * x[1] * u * v + x[2] * v**2 - 2 * x[3] * u - 2 * x[4] * v - 1

    check_against_slsqp(lambda x: anp.sum((x[5:] - points) ** 2), on_conic, np.r_[1, 0, 1, 0, 0, points], max_iter=70)


@pytest.mark.parametrize("seed", [0, 4, 9])
def test_the_lightest_truss_is_found(seed):
    """The unknowns are six areas and three displacements. Many steps are cut short by the radius or by a bound."""
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(6, 3))
    load = 100 * rng.normal(size=3)
    lengths = rng.uniform(1, 2, 6)

    def imbalance(x):
        return directions.T @ (x[:6] * (directions @ x[6:])) - load

    x0 = np.r_[np.full(6, 0.1), np.zeros(3)]
    lower = np.r_[np.full(6, 0.1), np.full(3, -5.0)]
    upper = np.r_[np.full(6, np.inf), np.full(3, 5.0)]
    check_against_slsqp(lambda x: lengths @ x[:6], imbalance, x0, lower, upper, max_iter=300)


@pytest.mark.parametrize("seed", [1, 3, 4, 7])
def test_the_rounding_of_constraints_is_no_way_down(seed):
    """Rows that nearly depend on each other have large multipliers, so missing them by rounding lowers the cost."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(6, 8))
    matrix[3:] = matrix[:3] + 1e-3 * matrix[3:]
    prices = rng.random(8)
    level = matrix @ rng.random(8)
    problem = rp.Problem(Euclidean(8), lambda x: prices @ x, Box(0, None) + Composed(Box(level, level), matrix))
    result = quietly(problem, x0=np.ones(8), max_iter=60)
    assert result.converged
    assert result.objective == pytest.approx(optimize.linprog(prices, A_eq=matrix, b_eq=level).fun, rel=1e-7)
