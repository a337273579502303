"""Counts of nonzeros, against exhaustive search."""

from itertools import combinations

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt import manifolds as m
from scipy.linalg import eigh
from scipy.optimize import minimize, nnls
from typer.testing import CliRunner

import riemprox as rp
import ruled_problems as ruled
from counts import discriminant, finds_best_subset, least_error, regression
from riemprox._cli import app
from riemprox.manifolds import GeneralizedStiefel
from riemprox.penalties import L0, Box, Cardinality, Simplex
from support import orthonormality, quietly

RNG = np.random.default_rng(0)
A = RNG.standard_normal((16, 9)) + RNG.standard_normal((16, 1))
Y = RNG.standard_normal((16, 2))
C, B = A.T @ A, np.cov(RNG.standard_normal((9, 30)))
FLAT = m.Euclidean(9)


def error(x):
    return anp.sum((A @ x - Y[:, 0]) ** 2)


def variance(x):
    return -anp.sum(x * (C @ x))


def subsets(k):
    return map(list, combinations(range(9), k))


def most_variance(k, p=1, b=None):
    b = np.eye(9) if b is None else b
    return max(eigh(C[np.ix_(each, each)], b[np.ix_(each, each)])[0][-p:].sum() for each in subsets(k))


@pytest.mark.parametrize("seed", range(6))
def test_the_best_subset(seed):
    assert finds_best_subset(seed)


def test_exchanges_find_what_the_weights_miss():
    def gain(seed):
        data, y, k = regression(np.random.default_rng(seed))
        problem = rp.Problem(m.Euclidean(data.shape[1]), lambda x: anp.sum((data @ x - y) ** 2), Cardinality(k))
        return rp.solve(problem, {"name": "dca", "patience": 0}).objective / rp.solve(problem).objective

    assert any(gain(seed) > 1.001 for seed in range(6))


@pytest.mark.parametrize("x0", [None, np.zeros(9), np.ones(9)])
def test_in_mixed_units_from_any_start(x0):
    units = np.logspace(-4, 4, 9)
    problem = rp.Problem(FLAT, lambda x: 1e6 * error(x / units), Cardinality(3))
    result = rp.solve(problem, x0=x0)
    assert result.objective == pytest.approx(1e6 * least_error(A, Y[:, 0], 3)) and np.count_nonzero(result.x) == 3
    assert np.allclose((problem.gradient(result.x) + result.multipliers[0]) * units, 0, atol=1e3)


@pytest.mark.parametrize("alpha", [0.0, 0.2, 1.0, 100.0])
def test_a_price_for_each_nonzero(alpha):
    best = min(np.sum(Y[:, 0] ** 2), *(least_error(A, Y[:, 0], k) + alpha * k for k in range(1, 10)))
    assert rp.solve(rp.Problem(FLAT, error, L0(alpha))).objective == pytest.approx(best)


def test_rows_columns_complex_entries_and_an_intercept():
    def solved(manifold, cost, penalty):
        return pytest.approx(rp.solve(rp.Problem(manifold, cost, penalty)).objective)

    def errors(x):
        return anp.sum((A @ x - Y) ** 2)

    y, turned = Y[:, 0], A + 1j * A[::-1]
    assert solved(m.Euclidean(9, 2), errors, Cardinality(3, rows=True)) == least_error(A, Y, 3)
    assert solved(m.Euclidean(9, 2), errors, Cardinality([1, 4])) == least_error(A, y, 1) + least_error(A, Y[:, 1], 4)
    found = solved(m.ComplexEuclidean(9), lambda x: anp.sum(anp.abs(turned @ x - y) ** 2), Cardinality(2))
    assert found == least_error(turned, y, 2)
    both = m.Product([FLAT, m.Euclidean(1)])
    found = solved(both, lambda x, c: anp.sum((A @ x + c - y) ** 2), [Cardinality(3), None])
    assert found == least_error(A - A.mean(axis=0), y - y.mean(), 3)


def test_a_logistic_loss():
    def loss(x, data=A):
        return anp.sum(anp.logaddexp(0, -np.sign(Y[:, 0]) * (data @ x))) + 0.01 * x @ x

    best = min(minimize(loss, np.zeros(2), A[:, each]).fun for each in subsets(2))
    assert rp.solve(rp.Problem(FLAT, lambda x: loss(x), Cardinality(2))).objective == pytest.approx(best)


@pytest.mark.parametrize(("other", "stiffness"), [(Box(0), 0.0), (Simplex(), 1e5)], ids=["nonnegative", "simplex"])
def test_beside_a_constraint(other, stiffness):
    stacked, y = np.r_[A, np.full((1, 9), stiffness)], np.r_[Y[:, 0], stiffness]
    best = min(nnls(stacked[:, each], y)[1] ** 2 for each in subsets(3))
    result = rp.solve(rp.Problem(FLAT, error, Cardinality(3) + other))
    assert result.objective == pytest.approx(best) and np.count_nonzero(result.x) <= 3 and result.x.min() == 0


@pytest.mark.parametrize(
    ("manifold", "penalty", "best"),
    [
        (m.Sphere(9), Cardinality(3), lambda: most_variance(3)),
        (m.Sphere(9), L0(15.0), lambda: max(most_variance(k) - 15 * k for k in range(1, 10))),
        (m.Oblique(9, 2), Cardinality([2, 4]), lambda: most_variance(2) + most_variance(4)),
        (m.Stiefel(9, 3), Cardinality(1), lambda: np.sort(C.diagonal())[-3:].sum()),
        (m.Stiefel(9, 2), Cardinality(2, rows=True), lambda: most_variance(2, 2)),
        (GeneralizedStiefel(B, 1), Cardinality(3), lambda: most_variance(3, b=B)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_variance_on_manifolds(manifold, penalty, best):
    assert rp.solve(rp.Problem(manifold, variance, penalty)).objective == pytest.approx(-best())


@pytest.mark.parametrize(("k", "p", "seed"), [(2, 2, 0), (3, 2, 1), (4, 3, 2), (5, 3, 3)])
def test_the_best_rows_in_any_units(k, p, seed):
    order = np.random.default_rng(seed).permutation(9)
    units = np.outer(*2 * [np.logspace(-2, 2, 9)[order]])
    b = B[np.ix_(order, order)]
    cost = rp.costs.Quadratic(units * C, covariance=True)
    result = rp.solve(rp.Problem(GeneralizedStiefel(units * b, p), cost, Cardinality(k, rows=True)))
    assert result.objective == pytest.approx(-most_variance(k, p, b))


def test_a_price_for_each_row():
    best = max(most_variance(k, 2) - 12 * k for k in range(2, 10))
    assert rp.solve(rp.Problem(m.Stiefel(9, 2), variance, L0(12.0, rows=True))).objective == pytest.approx(-best)


def test_exchanges_keep_to_the_signs_of_bounds():
    rng = np.random.default_rng(6)
    data, y = ruled.correlated(rng, 15, 14), rng.standard_normal(15)
    best = min(nnls(data[:, each], y)[1] ** 2 for each in combinations(range(14), 4))
    problem = rp.Problem(m.Euclidean(14), lambda x: anp.sum((data @ x + y) ** 2), Cardinality(4) + Box(None, 0))
    assert rp.solve(problem).objective == pytest.approx(best)


def test_the_least_variance_of_three_assets():
    stacked = np.r_[ruled.correlated(np.random.default_rng(2), 20, 12), np.full((1, 12), 1e5)]
    best = min(nnls(stacked[:, each], 1e5 * np.eye(21)[-1])[1] ** 2 for each in combinations(range(12), 3))
    assert rp.solve(ruled.portfolio(np.random.default_rng(2))).objective == pytest.approx(best)


@pytest.mark.parametrize("limit", [1, 3, 1000])
def test_the_count_is_exact_and_the_point_on_the_manifold_even_when_stopped(limit):
    result = quietly(rp.Problem(m.Stiefel(9, 3), variance, Cardinality(5)), max_iter=limit)
    assert np.count_nonzero(result.x, axis=0).max() <= 5 and orthonormality(result.x) < 1e-10
    assert result.converged == (limit == 1000)


@pytest.mark.parametrize(("classes", "units"), [(3, 1.0), (2, np.logspace(-2, 2, 40))], ids=["even", "mixed"])
def test_discriminant_analysis_finds_planted_features(classes, units):
    problem, planted = discriminant(np.random.default_rng(0), 300, 40, classes, units)
    assert set(np.flatnonzero(rp.solve(problem).x.any(axis=1))) == set(planted)


def test_stationarity_needs_the_count_met_the_support_fitted_and_any_room_used():
    problem = rp.Problem(FLAT, error, Cardinality(2))

    def fitted(k):
        return np.r_[np.linalg.lstsq(A[:, :k], Y[:, 0])[0], np.zeros(9 - k)]

    assert rp.stationarity(problem, fitted(2)) < 1e-10
    assert min(rp.stationarity(problem, x) for x in (fitted(1), 1.1 * fitted(2), fitted(3), np.zeros(9))) > 1e-3


def test_a_resumed_run_goes_on_to_the_same_answer(tmp_path):
    problem = rp.Problem(m.Stiefel(9, 2), variance, Cardinality(3))
    whole = rp.solve(problem)
    for stop in (2, whole.iterations - 1):
        options = {"checkpoint": tmp_path / str(stop), "checkpoint_every": 1}
        quietly(problem, max_iter=stop, **options)
        assert rp.solve(problem, **options).objective == pytest.approx(whole.objective)


def test_hopeless_problems_say_so():
    assert quietly(rp.Problem(FLAT, lambda x: -x @ x, Cardinality(2))).status is rp.Status.UNBOUNDED
    capped = Cardinality(1) + Simplex() + Box(None, 0.6)
    result = quietly(rp.Problem(m.Euclidean(3), lambda x: x @ x, capped))
    assert result.status is rp.Status.INFEASIBLE and result.iterations < 25


def test_in_a_config_and_a_study(tmp_path):
    config = tmp_path / "config.toml"
    config.write_text(
        '[model]\nname = "sparse_pca"\ndata = { gaussian = [10, 20] }\nn_components = 2\nalpha = 0\n'
        '[penalty]\nname = "cardinality"\nk = [3, 2]\n'
    )
    assert CliRunner().invoke(app, ["run", str(config), "--out", str(tmp_path / "run")]).exit_code == 0
    result = rp.load(tmp_path / "run" / "result.npz")
    assert np.count_nonzero(result.x, axis=0).tolist() == [3, 2] and result.config["penalty"]["k"] == [3, 2]
    config.write_text(config.read_text() + '[compare]\n"penalty.k" = [1, 4]\n')
    outcome = CliRunner().invoke(app, ["compare", str(config), "--out", str(tmp_path / "study")])
    assert outcome.exit_code == 0, outcome.output
    assert {np.count_nonzero(rp.load(each).x) for each in (tmp_path / "study").glob("result-*.npz")} == {2, 8}


def test_a_support_that_the_weights_leave_empty_is_searched():
    """Each of two equal features has half of the coefficient, which is not worth its price."""
    problem = rp.Problem(m.Euclidean(2), lambda x: (anp.sum(x) - 1) ** 2, L0(0.8))
    assert rp.solve(problem, x0=[0.5, 0.5]).objective == pytest.approx(0.8)


@pytest.mark.parametrize("stages", [{"deflation": True}, {"n_features": 6}], ids=str)
def test_sparse_pca_in_stages(stages):
    problem = rp.model("sparse_pca", data=A, n_components=2, alpha=15.0, penalty="l0", **stages)
    assert rp.solve(problem).sparsity > 0.3
    x = rp.solve(problem.with_penalty({"name": "cardinality", "k": [3, 2]})).x
    assert np.count_nonzero(x, axis=0).tolist() == [3, 2] and orthonormality(x) < 1e-10
    with pytest.raises(rp.IncompatibleError, match="count of entries"):
        rp.solve(problem.with_penalty(Cardinality(4, rows=True)))


@pytest.mark.parametrize("components", [1, 2])
def test_a_tight_block_is_found_beside_a_broad_factor(components):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((40, 200)) + rng.standard_normal((40, 1))
    data[:, :4] = rng.standard_normal((40, 1)) + 0.1 * rng.standard_normal((40, 4))
    problem = rp.model("sparse_pca", data=data / np.linalg.norm(data, axis=0), n_components=1, alpha=0)
    start = np.eye(200, components, -100)
    problem = rp.Problem(m.Stiefel(200, components), problem.f, Cardinality(4), start=start)
    assert rp.solve(problem).x[:4].any(axis=1).all()
    assert not rp.solve(problem, {"name": "dca", "seeds": 0}).x[:4].any()
