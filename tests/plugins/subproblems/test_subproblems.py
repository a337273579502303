import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Oblique, Sphere, Stiefel
from scipy.optimize import minimize

import riemprox as rp
from riemprox import testing
from support import BUNDLED

TANGENT = {
    "stiefel": (Stiefel(8, 3), lambda x, eta: x.T @ eta + eta.T @ x),
    "sphere": (Sphere(8, 3), lambda x, eta: cp.sum(cp.multiply(x, eta))),
    "oblique": (Oblique(8, 3), lambda x, eta: cp.sum(cp.multiply(x, eta), axis=0)),
}
PENALTIES = {"l1": lambda z: cp.sum(cp.abs(z)), "l21": lambda z: cp.sum(cp.norm(z, axis=1))}


@pytest.mark.parametrize("name", BUNDLED["subproblem"])
def test_bundled_subproblems_conform(name):
    testing.check_subproblem(name)


def posed(manifold, penalty, steps, seed):
    rng, run = (
        np.random.default_rng(seed),
        rp.Run(rp.Problem(manifold, lambda x: 0.0, {"name": penalty, "alpha": 0.6})),
    )
    x = run.geometry.random_point(rng)
    steps = run.penalty.admissible(steps, x.shape)
    return run, rp.StepRequest(x, rng.standard_normal(x.shape), steps, 0 * run.geometry.constraint(x, x))


@pytest.mark.parametrize("backend", ["ssn", "uzawa"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("manifold", TANGENT)
def test_tangent_steps_match_a_convex_solver(manifold, penalty, weighted, backend):
    manifold, constraint = TANGENT[manifold]
    run, request = posed(manifold, penalty, np.random.default_rng(9).uniform(0.1, 0.6, (8, 3)) if weighted else 0.4, 0)
    eta = cp.Variable((8, 3))
    quadratic = cp.sum(cp.multiply(request.gradient, eta) + cp.multiply(0.5 / request.steps, cp.square(eta)))
    objective = cp.Minimize(quadratic + 0.6 * PENALTIES[penalty](request.x + eta))
    cp.Problem(objective, [constraint(request.x, eta) == 0]).solve(cp.CLARABEL)
    step = rp.component("subproblem", {"name": backend, "tol": 1e-9}).solve(run, request)
    assert np.allclose(step.direction, eta.value, atol=1e-4)
    assert np.array_equal(step.target == 0, np.abs(request.x + eta.value) < 1e-5)


def test_semismooth_newton_copes_with_disjoint_supports():
    run, request = posed(Stiefel(8, 3), "l1", 0.4, 0)
    request.x, request.gradient = np.eye(8, 3), 0.1 * request.gradient
    assert rp.component("subproblem", "ssn").solve(run, request).norm < 1e-12


@pytest.mark.parametrize("backend", ["conditional_gradient", {"name": "retraction_descent", "tol": 1e-5}])
@pytest.mark.parametrize("seed", range(3))
def test_retraction_steps_match_a_direct_search(backend, seed):
    run, request = posed(Sphere(3), "l1", 0.3, seed)
    x, basis = request.x, np.linalg.svd(request.x[None])[2][1:].T

    def moved(eta):
        length = np.linalg.norm(eta)
        exponential = x * np.cos(length) + eta * np.sinc(length / np.pi)
        return exponential if backend == "conditional_gradient" else (x + eta) / np.linalg.norm(x + eta)

    def model(w):
        return request.gradient @ basis @ w + w @ w / 0.6 + 0.6 * np.abs(moved(basis @ w)).sum()

    best = minimize(model, [0.01, 0.01], method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-14}).x
    assert np.allclose(rp.component("subproblem", backend).solve(run, request).target, moved(basis @ best), atol=1e-4)
