import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Euclidean, Oblique, Sphere
from scipy import sparse
from scipy.optimize import nnls

import riemprox as rp
from riemprox import penalties, testing
from support import factor_data, pca

RNG = np.random.default_rng(0)
ENTRIES = RNG.random((6, 3))
GROUPS = [[0, 4], [1, 2, 5], [3]]
MODELLED = [
    (penalties.L1(0.7), lambda z: 0.7 * cp.sum(cp.abs(z))),
    (penalties.L1([0.0, 0.5, 2.0]), lambda z: cp.sum(cp.abs(z) @ np.array([0.0, 0.5, 2.0]))),
    (penalties.L1(ENTRIES), lambda z: cp.sum(cp.multiply(ENTRIES, cp.abs(z)))),
    (penalties.L21(1.5), lambda z: 1.5 * cp.sum(cp.norm(z, axis=1))),
    (penalties.Group(1.9, GROUPS), lambda z: 1.9 * sum(cp.norm(z[rows], "fro") for rows in GROUPS)),
    (
        penalties.Group(1.9, [0, 1, 1, 2, 0, 1]),
        lambda z: 1.9 * sum(cp.norm(z[rows], "fro") for rows in GROUPS),
    ),
    (penalties.ElasticNet(0.8, 0.25), lambda z: 0.2 * cp.sum(cp.abs(z)) + 0.3 * cp.sum_squares(z)),
    (penalties.NonnegativeL1(0.3), lambda z: 0.3 * cp.sum(z) + cp.transforms.indicator([z >= 0])),
    (penalties.Max(1.7), lambda z: 1.7 * cp.max(z)),
    (penalties.LInf(1.7), lambda z: 1.7 * cp.max(cp.abs(z))),
    (penalties.LInf(40.0), lambda z: 40 * cp.max(cp.abs(z))),
    (penalties.Quantile(0.9, 0.2), lambda z: 0.9 * cp.sum(cp.maximum(0.2 * z, -0.8 * z))),
    (penalties.Quantile(ENTRIES, 1.0), lambda z: cp.sum(cp.multiply(ENTRIES, cp.pos(z)))),
]


@pytest.mark.parametrize(("penalty", "model"), MODELLED)
def test_the_prox_matches_a_convex_solver(penalty, model):
    v, z = np.random.default_rng(1).standard_normal((6, 3)), cp.Variable((6, 3))
    value = cp.Problem(cp.Minimize(model(z) + cp.sum_squares(z - v) / 1.8)).solve(cp.CLARABEL)
    ours = penalty.prox(v, 0.9)
    assert np.allclose(ours, z.value, atol=1e-3)
    assert penalty.value(ours) + ((ours - v) ** 2).sum() / 1.8 == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("penalty", [penalty for penalty, _ in MODELLED])
@given(seed=st.integers(0, 2**31))
def test_bundled_penalties_conform(penalty, seed):
    testing.check_penalty(penalty, seed=seed)


class Minimal:
    def value(self, x):
        return 0.8 * np.abs(x).sum()

    def prox(self, v, step):
        return np.sign(v) * np.maximum(np.abs(v) - 0.8 * step, 0)


def test_a_value_and_a_prox_are_enough():
    result = rp.solve(pca().with_penalty(Minimal()), tol=1e-7)
    assert rp.solve(pca().with_penalty(Minimal()), "manpg").config["subproblem"]["name"] == "uzawa"
    assert np.allclose(result.x, rp.solve(pca(), tol=1e-7).x, atol=1e-5)
    with pytest.raises(rp.IncompatibleError, match=r"prox_jacobian.*uzawa"):
        rp.solve(pca().with_penalty(Minimal()), "manpg", "ssn")


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg", "arpg"])
def test_nonnegative_l1_matches_nonnegative_least_squares(solver):
    a, b = factor_data()[:, :10], factor_data()[:, 20]
    problem = rp.Problem(Euclidean(10), lambda x: anp.sum((a @ x - b) ** 2), penalties.NonnegativeL1(0.0))
    assert np.allclose(rp.solve(problem, solver, tol=1e-8).x, nnls(a, b)[0], atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg", "arpg"])
@pytest.mark.parametrize("manifold", [Sphere(6, 3), Oblique(6, 3)], ids=str)
def test_nonnegative_l1_on_spheres_has_a_closed_form(manifold, solver):
    pull = 2 * ENTRIES - 0.5
    problem = rp.Problem(manifold, lambda x: -anp.sum(pull * x), penalties.NonnegativeL1(0.2))
    best = np.maximum(pull - 0.2, 0)
    best /= np.linalg.norm(best, axis=0 if isinstance(manifold, Oblique) else None)
    assert np.allclose(rp.solve(problem, solver, tol=1e-8).x, best, atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "soc", "admm", "sadmm"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.linalg.aslinearoperator])
def test_a_composed_penalty_denoises_by_total_variation(solver, form):
    noisy = np.repeat([0.0, 2.0, 1.0], 6) + 0.2 * np.random.default_rng(0).standard_normal(18)
    difference, z = np.diff(np.eye(18), axis=0), cp.Variable(18)
    cp.Problem(cp.Minimize(cp.sum_squares(z - noisy) + cp.norm1(difference @ z))).solve(cp.CLARABEL)
    penalty = penalties.Composed(penalties.L1(1.0), form(difference))
    problem = rp.Problem(Euclidean(18), lambda x: anp.sum((x - noisy) ** 2), penalty)
    assert np.allclose(rp.solve(problem, solver).x, z.value, atol=1e-4)
    assert np.allclose(rp.solve(problem, "subgradient", tol=1e-2).x, z.value, atol=2e-2)
    with pytest.raises(rp.IncompatibleError, match=r"would work: .*admm"):
        rp.solve(problem, "manpg")


@pytest.mark.parametrize("alpha", [-1.0, np.nan, np.inf, [1.0, -2.0], "big", 1j])
def test_a_bad_alpha_is_refused(alpha):
    with pytest.raises(rp.InputError, match="alpha"):
        penalties.L1(alpha)
