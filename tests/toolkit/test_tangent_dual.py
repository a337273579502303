"""Each method of the dual, against a convex solver on the subproblem itself."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Stiefel

import riemprox as rp
from riemprox.penalties import L1, L21

PENALTIES = {
    "l1": (L1(0.4), lambda z: 0.4 * cp.sum(cp.abs(z))),
    "l21": (L21(0.8), lambda z: 0.8 * cp.sum(cp.norm(z, axis=1))),
}
LENGTH = 0.3


@cache
def subproblem(name, seed):
    """A problem with a linear cost, a point, and the tangent proximal step there."""
    rng = np.random.default_rng(seed)
    penalty, in_cvxpy = PENALTIES[name]
    x = np.linalg.qr(rng.standard_normal((12, 3))).Q
    gradient = rng.standard_normal(x.shape)
    eta = cp.Variable(x.shape)
    objective = cp.sum(cp.multiply(gradient, eta)) + cp.sum_squares(eta) / (2 * LENGTH) + in_cvxpy(x + eta)
    cp.Problem(cp.Minimize(objective), [x.T @ eta + eta.T @ x == 0]).solve(cp.CLARABEL)
    problem = rp.Problem(Stiefel(12, 3), lambda z: (gradient * z).sum(), penalty)
    return problem, x, eta.value


def dual_of(problem, x, tol):
    run = rp.Run(problem)
    return rp.TangentDual(run, run.request(run.at(problem.geometry.pack(x)), LENGTH), tol)


@pytest.mark.parametrize("method", ["newton", "lbfgs", "exact", "ascent"])
@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_tangent_proximal_step(method, name, seed):
    problem, x, expected = subproblem(name, seed)
    dual = dual_of(problem, x, 1e-9)
    step = getattr(dual, method)()
    assert dual.solved(step)
    assert np.allclose(step.direction, expected, atol=2e-4)
    assert np.allclose(x.T @ step.direction, -step.direction.T @ x, atol=1e-8)


def test_the_first_guess_is_not_taken_for_solved():
    problem, x, _ = subproblem("l1", 0)
    dual = dual_of(problem, x, 1e-9)
    assert not dual.solved(dual.evaluate(dual.request.multiplier))
