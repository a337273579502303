"""`converged` means solved. Set RIEMPROX_DRAWS=240 to draw that many problems in place of a sample."""

import os
import time

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product, SpecialOrthogonalGroup, Sphere, Stiefel, Symmetric
from scipy.spatial.transform import Rotation
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.linear_model import LassoLars

import riemprox as rp
import untidy
from instances import free_electrons
from support import BUNDLED, SPECIALISTS, orthonormality, pca, quietly

L1 = rp.penalties.L1
DRAWS = int(os.environ.get("RIEMPROX_DRAWS", 0))
BASELINES = [
    name for name in BUNDLED["solver"] if name not in ("auto", "newton_cg", "dssal1", "stochastic", *SPECIALISTS)
]


def test_auto_solves_untidy_problems():
    cases = [untidy.case(seed) for seed in range(DRAWS or 60)]
    results = [quietly(case.problem, max_iter=1000) for case in cases]
    assert [c.name for c, r in zip(cases, results, strict=True) if r.converged and c.error(r.x) > 1e-6] == []
    assert np.mean([result.converged for result in results]) >= 0.98


def test_a_minimum_that_rises_from_afar_is_not_taken_for_a_plateau():
    case = untidy.case(196)
    result = rp.solve(case.problem)
    assert result.converged and case.error(result.x) <= 1e-6


def test_a_group_near_its_kink_is_not_stepped_across_forever():
    case = untidy.case(709)
    assert case.error(rp.solve(case.problem, max_iter=200).x) <= 1e-6


@pytest.mark.parametrize("solver", BASELINES)
def test_no_solver_calls_a_wrong_answer_converged(solver):
    first = 6 * BASELINES.index(solver)
    for case in map(untidy.case, range(DRAWS) if DRAWS else range(first, first + 6)):
        result = quietly(case.problem, solver, max_iter=150, max_time=2)
        assert not result.converged or case.error(result.x) <= 1e-6, case.name


def regression(offset=0.0):
    rng = np.random.default_rng(3)
    a = (rng.standard_normal((120, 8)) + offset) * [2e4, 10, 1, 1, 1, 1, 1e-2, 1]
    return a, a[:, :4] @ [5e-5, 0.1, 1, 1] + 0.3 * rng.standard_normal(120)


class Shrink:
    def value(self, x):
        return 10 * np.abs(x).sum()

    def prox(self, v, step):
        return v - np.clip(v, -10 * step, 10 * step)


@pytest.mark.parametrize("penalty", [L1(10.0), Shrink()], ids=["bundled", "own"])
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_lasso_in_mixed_units(penalty, by_hand):
    a, b = regression()
    gradient = (lambda x: a.T @ (a @ x - b)) if by_hand else None
    result = rp.solve(rp.Problem(Euclidean(8), lambda x: anp.sum((a @ x - b) ** 2) / 2, penalty, gradient=gradient))
    expected = LassoLars(10 / 120, fit_intercept=False).fit(a, b).coef_
    assert np.allclose(result.x, expected, rtol=1e-4, atol=0)


@pytest.mark.parametrize("weight", ["auto", "identity"])
def test_batches_call_no_wrong_answer_converged(weight):
    a, b = regression()
    a = a / a.std(axis=0) * [2e4, 10, 1, 1, 1, 1, 1e-2, 1]
    problem = rp.Problem(Euclidean(8), rp.costs.Mean(lambda x, a, b: anp.mean((a @ x - b) ** 2) / 2, a, b), L1(0.1))
    result = quietly(problem, "stochastic", weight=weight, max_iter=600)
    expected = LassoLars(0.1, fit_intercept=False).fit(a, b).coef_
    assert result.converged == np.allclose(result.x, expected, rtol=1e-3, atol=0) == (weight == "auto")


@pytest.mark.parametrize("offset", [0, 1e3, 1e6])
def test_least_squares_far_from_the_origin(offset):
    a, b = regression(offset)
    problem = rp.Problem(Euclidean(8), lambda x: anp.sum((a @ x - b) ** 2))
    q = np.linalg.qr(a)[0]
    assert rp.solve(problem).objective == pytest.approx(np.sum((b - q @ (q.T @ b)) ** 2), rel=1e-6)


def test_a_target_far_from_the_origin_does_not_hide_the_slopes():
    a, b = regression()
    a = np.c_[a, np.ones(120)]
    problem, best = rp.Problem(Euclidean(9), lambda x: anp.sum((a @ x - b - 1e8) ** 2)), np.linalg.lstsq(a, b)[0]
    best[-1] += 1e8
    assert rp.stationarity(problem, best * [1, 1, 1.01, 1, 1, 1, 1, 1, 1]) > 1e-5
    assert np.allclose(rp.solve(problem).x, best, rtol=1e-4)


@pytest.mark.parametrize("shift", [1e3, 1e6, 1e8])
def test_a_constant_on_the_manifold_changes_nothing(shift):
    def modes(constant):
        h = (2 + constant) * np.eye(24) - np.eye(24, k=1) - np.eye(24, k=-1) + np.diag(np.linspace(-1, 1, 24) ** 2)
        return rp.Problem(Stiefel(24, 2), lambda x: anp.sum(x * (h @ x)), L1(0.05))

    plain, shifted = rp.solve(modes(0.0)), rp.solve(modes(shift))
    assert modes(0.0).objective(shifted.x) == pytest.approx(plain.objective, abs=1e-6)
    assert shifted.sparsity == plain.sparsity > 0.3


@pytest.mark.parametrize("table", [load_wine, load_breast_cancer])
def test_a_dominant_feature_does_not_hide_the_zeros(table):
    loose, tight = (rp.SparsePCA(3, alpha=0.1, tol=tol).fit(table().data).components_ for tol in (1e-5, 1e-9))
    assert (loose == 0).sum() == (tight == 0).sum() >= 4


@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_dssal1_is_not_fooled_by_a_dominant_feature(alpha):
    data = load_wine().data - load_wine().data.mean(axis=0)
    problem = rp.model("sparse_pca", data=data / 13, n_components=3, alpha=alpha)
    weak = rp.solve(problem).x
    weak[:, 2] = np.linalg.svd(weak.T)[2][5]
    assert not quietly(problem, {"name": "dssal1", "agents": 2}, x0=weak, max_iter=100, tol=1e-3).converged


@pytest.mark.parametrize("offset", [1e2, 1e4, 1e5])
def test_registration_far_from_the_origin(offset):
    points, turn = np.random.default_rng(1).normal(size=(20, 3)) + offset, Rotation.from_rotvec([-0.7, 0.2, 0.4])
    moved = turn.apply(points) + np.array([3, 2, 1])
    motions = Product([SpecialOrthogonalGroup(3), Euclidean(3)])
    result = rp.solve(rp.Problem(motions, lambda q, t: anp.sum((anp.dot(points, q.T) + t - moved) ** 2)))
    assert np.allclose(result.x[1], [3, 2, 1], atol=1e-3)


@pytest.mark.parametrize("power", [2, 4])
def test_a_minimum_at_the_origin(power):
    assert np.abs(rp.solve(rp.Problem(Euclidean(5), lambda x: anp.sum(anp.arange(1, 6) * x**power))).x).max() < 1e-8


def test_a_line_of_minima():
    a, b = np.random.default_rng(0).standard_normal((4, 9)), np.arange(4.0)
    assert rp.solve(rp.Problem(Euclidean(9), lambda x: anp.sum((a @ x - b) ** 2))).objective < 1e-12


WEIGHTS = np.arange(7.0, 0, -1)[:, None]


@pytest.mark.parametrize("columns", [[0, 1], [4, 6], [2, 5]])
def test_auto_leaves_maxima_and_saddles(columns):
    problem, x0 = rp.Problem(Stiefel(7, 2), lambda x: anp.sum(WEIGHTS * x * x)), np.eye(7)[:, columns]
    assert rp.solve(problem, x0=x0).objective == pytest.approx(3)
    with pytest.warns(rp.ConvergenceWarning, match="saddle"):
        assert np.array_equal(rp.solve(problem, "manpg", x0=x0).x, x0)


def test_auto_leaves_a_saddle_with_a_penalty_and_one_at_the_origin():
    problem = rp.Problem(Sphere(4), lambda x: -anp.sum(x**4), L1(0.1))
    assert rp.solve(problem, x0=np.full(4, 0.5)).objective == pytest.approx(-0.9)
    assert rp.solve(rp.Problem(Euclidean(3), lambda x: (x @ x - 1) ** 2), x0=np.zeros(3)).objective < 1e-12


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg", "admm"])
def test_the_limit_of_rounding_is_named_promptly(solver):
    with pytest.warns(rp.ConvergenceWarning, match="limit of rounding"):
        result = rp.solve(pca(), solver, tol=1e-30)
    assert result.status is rp.Status.STALLED and result.stationarity < 1e-12 and result.iterations < 2000


@pytest.mark.parametrize("solver", ["auto", "manpg", "amanpg", "arpg"])
@pytest.mark.parametrize(
    "log_det",
    [lambda x: np.log(np.linalg.eigvalsh(x)).sum(), lambda x: 2 * np.log(np.linalg.cholesky(x).diagonal()).sum()],
)
def test_a_trial_outside_the_domain_shortens_the_step(solver, log_det):
    sample = 6 * np.cov(np.random.default_rng(0).standard_normal((6, 40))) + 1
    penalty = L1(0.5 * (1 - np.eye(6)))
    problem = rp.Problem(
        Symmetric(6), lambda x: np.sum(sample * x) - log_det(x), penalty, gradient=lambda x: sample - np.linalg.inv(x)
    )
    expected = graphical_lasso(sample, 0.5, tol=1e-9, enet_tol=1e-10)[1]
    assert np.allclose(rp.solve(problem, solver, x0=np.eye(6)).x, expected, atol=1e-4)


@pytest.mark.parametrize("iterations", [3, 30])
def test_a_run_that_stops_early_has_exact_zeros(iterations):
    problem = rp.model("compressed_modes", hamiltonian=free_electrons(64), n_modes=24, alpha=0.3)
    result = quietly(problem, max_iter=iterations)
    assert result.sparsity > 0.3 and orthonormality(result.x) < 1e-10
    assert result.objective < problem.objective(problem.start())


def test_inner_iterations_end_with_the_time_limit():
    problem = rp.model("compressed_modes", hamiltonian=free_electrons(64), n_modes=24, alpha=0.3)
    run = rp.Run(problem)
    request = run.request(run.at(problem.start()), 1 / problem.lipschitz)
    run.deadline = time.perf_counter() - 1
    dual = rp.TangentDual(run, request)
    assert not dual.solved(dual.newton()) and run.counts["inner_iterations"] == 1
