"""Transport, correlation matrices and Lovasz numbers, each as we state it and as a peer solves it."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
from pymanopt.manifolds import Euclidean, Symmetric
from scipy.optimize import minimize

import riemprox as rp
from riemprox import penalties  # the corpus imports this under the last release too, which lacks some


def transport(rng, n, weight):
    """Between points of the unit square. `weight` is that of half the plan's squared norm."""
    sources, targets = rng.random((2, n, 2))
    prices = ((sources[:, None] - targets) ** 2).sum(axis=-1)
    supply, demand = (each / each.sum() for each in rng.uniform(0.5, 1.5, (2, n)))

    def dual(potentials):
        plan = np.maximum(potentials[:n, None] + potentials[n:] - prices, 0) / weight
        value = weight / 2 * np.vdot(plan, plan) - potentials[:n] @ supply - potentials[n:] @ demand
        return value, np.r_[plan.sum(axis=1) - supply, plan.sum(axis=0) - demand]

    def cost(plan):
        return anp.sum(prices * plan) + weight / 2 * anp.sum(plan**2)

    def by_lbfgs(error=1e-8):
        """Until the marginals have this relative error, at which a plan first counts as feasible for us."""
        options = {"ftol": 0, "gtol": error / n} if error else {}
        return -minimize(dual, np.zeros(2 * n), jac=True, method="L-BFGS-B", options=options).fun

    return lambda: rp.Problem(
        Euclidean(n, n), cost, penalties.Simplex(supply, axis=1) + penalties.Simplex(demand, axis=0)
    ), by_lbfgs


def correlation(rng, n):
    given = np.triu(rng.uniform(-1, 1, (n, n)), 1)
    given += given.T + np.eye(n)
    penalty = penalties.PositiveSemidefinite() + penalties.Composed(penalties.Box(1, 1), anp.diag)

    def by_scs():
        x = cp.Variable((n, n), PSD=True)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - given)), [cp.diag(x) == 1]).solve(cp.SCS)

    return lambda: rp.Problem(Symmetric(n), lambda x: anp.sum((x - given) ** 2), penalty), by_scs


def random_graph(rng, n, density):
    return np.nonzero(np.triu(rng.random((n, n)) < density, 1))


def lovasz_by_eigenvalue(n, edges):
    """The least largest eigenvalue of a matrix that is one except at the edges."""
    i, j = edges
    places = np.full((n, n), -1)
    places[i, j] = places[j, i] = np.arange(len(i))
    penalty = penalties.Composed(penalties.LargestEigenvalue(1.0), lambda y: 1 + (places >= 0) * y[places])
    return lambda: rp.Problem(Euclidean(len(i)), None, penalty), lambda: _lovasz_by_scs(n, edges)


def lovasz_by_cone(n, edges):
    """Its dual, whose minimum is minus the number."""
    penalty = (
        penalties.PositiveSemidefinite()
        + penalties.Composed(penalties.Box(1, 1), anp.trace)
        + penalties.Composed(penalties.Box(0, 0), lambda x: x[edges])
    )
    return lambda: rp.Problem(Symmetric(n), lambda x: -anp.sum(x), penalty), lambda: -_lovasz_by_scs(n, edges)


def _lovasz_by_scs(n, edges):
    x = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Maximize(cp.sum(x)), [cp.trace(x) == 1, x[edges] == 0]).solve(cp.SCS)
