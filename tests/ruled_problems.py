"""Small problems with counts and cones, each from a random generator."""

import autograd.numpy as anp
import numpy as np
from pymanopt import manifolds as m

import cone_problems as cones
import riemprox as rp
from riemprox.penalties import L0, L1, Box, Cardinality, Composed, LargestEigenvalue, PositiveSemidefinite, Simplex

PSD = PositiveSemidefinite()


def correlated(rng, samples, features):
    return rng.standard_normal((samples, features)) + rng.standard_normal((samples, 2)) @ rng.standard_normal(
        (2, features)
    )


def variance(data):
    return rp.costs.Quadratic(data.T @ data, covariance=True)


def subset(rng, units=0):
    data = correlated(rng, 25, 30) * np.logspace(-units, units, 30)
    y = rng.standard_normal(25)
    return rp.Problem(m.Euclidean(30), lambda x: anp.sum((data @ x - y) ** 2), Cardinality(7))


def mixed_subset(rng):
    return subset(rng, units=3)


def collinear(rng):
    data = np.tile(correlated(rng, 5, 6), 2)
    y = rng.standard_normal(5)
    return rp.Problem(m.Euclidean(12), lambda x: anp.sum((data @ x - y) ** 2), L0(0.01))


def columns(rng):
    return rp.Problem(m.Stiefel(14, 3), variance(correlated(rng, 10, 14)), Cardinality(4))


def sphere(rng):
    data = correlated(rng, 10, 100)
    return rp.Problem(m.Stiefel(100, 1), variance(data / np.linalg.norm(data, axis=0)), Cardinality(5))


def phases(rng):
    data = rng.standard_normal((10, 16)) + 1j * rng.standard_normal((10, 16))
    return rp.Problem(rp.manifolds.ComplexStiefel(16, 1), lambda x: -anp.sum(anp.abs(data @ x) ** 2), Cardinality(5))


def transport(rng, weight=0.1):
    return cones.transport(rng, 40, weight)[0]()


def linear_transport(rng):
    return transport(rng, 0.0)


def infeasible_plan(rng):
    return rp.Problem(m.Euclidean(4, 3), lambda x: anp.sum(x**2), Simplex(axis=0) + Simplex(axis=1))


def uneven_plan(rng):
    weights, given = np.exp(3 * rng.standard_normal((5, 5))), rng.random((5, 5))
    return rp.Problem(
        m.Euclidean(5, 5), lambda x: anp.sum(weights * (x - given) ** 2), Simplex(axis=0) + Simplex(axis=1)
    )


def correlation(rng):
    given = rng.standard_normal((15, 15))
    return rp.Problem(m.Symmetric(15), lambda x: anp.sum((x - given) ** 2), PSD + Composed(Box(1, 1), anp.diag))


def cut(rng):
    weights = rng.standard_normal((15, 15))
    return rp.Problem(m.Symmetric(15), lambda x: anp.sum(weights * x), PSD + Composed(Box(1, 1), anp.diag))


def lovasz(rng):
    return cones.lovasz_by_eigenvalue(18, cones.random_graph(rng, 18, 0.4))[0]()


def lovasz_dual(rng):
    return cones.lovasz_by_cone(18, cones.random_graph(rng, 18, 0.4))[0]()


def quartic(rng):
    given = 3 * rng.standard_normal((6, 6))
    return rp.Problem(m.Symmetric(6), lambda x: anp.sum(x**4 - given * x), PSD + L1(0.1), start=1e-3 * np.eye(6))


def unbounded(rng):
    given = rng.standard_normal((6, 6))
    return rp.Problem(m.Euclidean(7), None, Composed(LargestEigenvalue(1.0), lambda y: anp.diag(y[:6]) + given))


def infeasible_cone(rng):
    return rp.Problem(m.Symmetric(4), anp.sum, PSD + Composed(Box(-1, -1), anp.trace))


def long_transport(rng):
    return cones.transport(rng, 100, 0.001)[0]()


def interior(rng):
    given = 5 * np.eye(5) + rng.random((5, 5))
    return rp.Problem(m.Symmetric(5), lambda x: anp.sum(anp.cosh(x - given)), PSD + Box(0))


def portfolio(rng):
    data = correlated(rng, 20, 12)
    return rp.Problem(m.Euclidean(12), lambda x: anp.sum((data @ x) ** 2), Cardinality(3) + Simplex())


def blocks(rng):
    data = np.repeat(rng.standard_normal((12, 20)), 5, axis=1) + 0.6 * rng.standard_normal((12, 100))
    data += 0.5 * rng.standard_normal((12, 1))
    return rp.Problem(m.Stiefel(100, 1), variance(data / np.linalg.norm(data, axis=0)), Cardinality(8))


def separable(rng):
    data = correlated(rng, 30, 40)
    return rp.Problem(m.Euclidean(40), lambda x: anp.sum(anp.logaddexp(0, data @ x)) + 0.01 * x @ x, Cardinality(6))


def robust(rng):
    data = correlated(rng, 30, 10)
    y = 30 * rng.standard_cauchy(30)
    return rp.Problem(m.Euclidean(10), lambda x: anp.sum(anp.sqrt(0.01 + (data @ x - y) ** 2)), Cardinality(3))


def wide(rng):
    data = correlated(rng, 100, 80)
    return rp.Problem(m.Euclidean(80), lambda x: anp.sum(anp.logaddexp(0, data @ x)) + x @ x, Cardinality(40))


def ordered(rng):
    data = correlated(rng, 10, 10)
    return rp.Problem(
        m.Stiefel(10, 2), lambda x: -anp.sum((data @ x) ** 2 * np.array([1, 0.5])), Cardinality(3, rows=True)
    )


def decoy(rng):
    """The start is in a small, tight block, whose seeds promise more than those of a better, looser one."""
    covariance = np.eye(60)
    covariance[:4, :4] = 1.0
    covariance[20:30, 20:30] = (1 + np.eye(10)) / 2
    cost = rp.costs.Quadratic(covariance, covariance=True)
    return rp.Problem(m.Stiefel(60, 1), cost, Cardinality(10), start=np.eye(60, 1))


def rounded_cut(rng):
    """Its cost is linear only up to rounding."""
    weights = rng.standard_normal((15, 15))
    return rp.Problem(m.Symmetric(15), lambda x: anp.sum((x + weights) ** 2 - x**2), PSD + Box(-1, 1))


def rows(rng):
    data = correlated(rng, 10, 14)
    return rp.Problem(m.Stiefel(14, 3), variance(data / np.linalg.norm(data, axis=0)), Cardinality(6, rows=True))
