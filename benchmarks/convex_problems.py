"""Convex programs with many kinks or constraints, each as we state it and as CVXPY does."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
from pymanopt.manifolds import Euclidean
from scipy import sparse

import riemprox as rp
from riemprox.penalties import L1, Box, Composed


def total_variation(rng, by_function=False, n=64):
    image = np.kron(rng.random((4, 4)), np.ones((n // 4, n // 4))) + 0.1 * rng.standard_normal((n, n))
    y, steps, same = image.ravel(), sparse.diags([-1.0, 1], [0, 1], (n - 1, n)), sparse.eye(n)
    edges = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)]).tocsr()

    def ours():
        if not by_function:
            return rp.Problem(Euclidean(n * n), lambda x: anp.sum((x - y) ** 2) / 2, Composed(L1(0.1), edges))
        penalty = Composed(L1(0.1), lambda x: x[1:] - x[:-1]) + Composed(L1(0.1), lambda x: x[:, 1:] - x[:, :-1])
        return rp.Problem(Euclidean(n, n), lambda x: anp.sum((x - image) ** 2) / 2, penalty)

    x = cp.Variable(n * n)
    return ours, lambda: cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 0.1 * cp.norm1(edges @ x)))


def trend_filter(rng, n=500):
    y = 100 + 0.1 * np.cumsum(np.repeat(rng.normal(size=5), n // 5)) + rng.normal(size=n)
    bends, x = sparse.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n)).tocsr(), cp.Variable(n)
    return (
        lambda: rp.Problem(Euclidean(n), lambda x: anp.sum((x - y) ** 2) / 2, Composed(L1(200.0), bends)),
        lambda: cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 200 * cp.norm1(bends @ x))),
    )


def linear_program(rng, m=50, n=150):
    a, x = rng.normal(size=(m, n)), cp.Variable(n)
    b, c = a @ rng.random(n), a.T @ rng.normal(size=m) + rng.random(n)
    return (
        lambda: rp.Problem(Euclidean(n), lambda x: c @ x, Box(0, None) + Composed(Box(b, b), a)),
        lambda: cp.Problem(cp.Minimize(c @ x), [a @ x == b, x >= 0]),
    )
