"""Problems with no penalty: the metric, factors, preconditioners, the start and the certificate."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from autograd.scipy.special import logsumexp
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m
from scipy.linalg import sqrtm

import riemprox as rp
import smooth_problems
from riemprox._check.certificate import certified
from riemprox_solvers import LBFGS
from support import quietly

SEEDS = st.integers(0, 2**31)


def products(result):
    return result.counts["gradients"] + result.counts.get("hessian_products", 0)


def with_spectrum(values, seed=0):
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))[0]
    return axes * values @ axes.T


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("condition", [10, 1e6])
def test_a_gaussian_likelihood_takes_few_steps_whatever_its_condition(condition, unit):
    sample = unit * with_spectrum(np.geomspace(1, condition, 30))
    result = rp.solve(
        rp.Problem(m.SymmetricPositiveDefinite(30), lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1])
    )
    assert np.allclose(np.linalg.eigvals(result.x @ sample), 1, atol=1e-4) and products(result) < 80


def test_a_cost_that_the_metric_does_not_suit_is_solved_too():
    target = with_spectrum(np.geomspace(1e-5, 1, 12))
    result = rp.solve(rp.Problem(m.SymmetricPositiveDefinite(12), lambda x: anp.sum((x - target) ** 2)))
    assert np.allclose(result.x, target, atol=1e-9)


def test_the_karcher_mean_of_two_matrices_is_their_geometric_mean():
    a, b = with_spectrum(np.geomspace(1, 1e4, 8)), with_spectrum(np.geomspace(1, 100, 8), 1)
    roots = np.linalg.inv(np.linalg.cholesky([a, b]))

    def cost(x):
        return anp.sum(anp.log(anp.linalg.eigh(roots @ x @ roots.mT)[0]) ** 2)

    result = rp.solve(rp.Problem(m.SymmetricPositiveDefinite(8), cost))
    assert np.allclose(result.x, a @ sqrtm(np.linalg.solve(a, b)), atol=1e-3) and products(result) < 60


@pytest.mark.parametrize("unit", [1e-8, 1e-2, 1.0, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_completion_from_the_default_start_in_any_units(unit, seed):
    rng = np.random.default_rng(seed)
    whole, seen = unit * rng.normal(size=(40, 3)) @ rng.normal(size=(3, 50)), rng.random((40, 50)) < 0.5
    problem = rp.Problem(m.FixedRankEmbedded(40, 50, 3), lambda u, s, vt: anp.sum((seen * (u * s @ vt - whole)) ** 2))
    u, s, vt = rp.solve(problem, seed=seed).x
    assert np.allclose(u * s @ vt, whole, atol=1e-8 * unit) and np.allclose(vt @ vt.T, np.eye(3))


def test_completion_never_forms_the_matrix():
    manifold, cost, _ = smooth_problems.completion_by_entries(np.random.default_rng(0), 3000, 1, 60_000)
    tracemalloc.start()
    try:
        result = rp.solve(problem := rp.Problem(manifold, cost))
        values = problem.objective(result.x), result.sparsity, rp.check_gradient(problem).passed
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert values[0] < 1e-12 and values[1] < 1e-6 and values[2] and peak < 8 * 3000**2 / 3


def test_a_cost_of_the_singular_values_gets_the_true_ones():
    target = np.random.default_rng(0).standard_normal((7, 6))
    problem = rp.Problem(
        m.FixedRankEmbedded(7, 6, 2), lambda u, s, vt: anp.sum((u * s @ vt - target) ** 2) + anp.sum(s)
    )
    assert rp.solve(problem).x[1] == pytest.approx(np.linalg.svd(target)[1][:2] - 0.5, rel=1e-4)


def test_a_checkpoint_of_the_whole_matrix_resumes_on_factors(tmp_path, monkeypatch):
    manifold, cost, _ = smooth_problems.low_rank(np.random.default_rng(0), 20, 15)
    problem, file = rp.Problem(manifold, cost), tmp_path / "run"
    with monkeypatch.context() as patch:  # as the releases before factors wrote it
        patch.setattr(LBFGS, "takes_factors", False)
        first = quietly(problem, max_iter=3, checkpoint=file)
    second, last = quietly(problem, max_iter=6, checkpoint=file), rp.solve(problem, checkpoint=file)
    assert np.array_equal(last.history["objective"][:3], first.history["objective"][:3])
    assert first.objective > second.objective > last.objective == pytest.approx(rp.solve(problem).objective)


def test_a_start_is_scaled_only_where_the_cost_has_a_scale():
    def size(cost):
        return np.linalg.norm(rp.Problem(m.Euclidean(9), cost).start())

    assert 1e-8 < size(lambda x: anp.sum((x - 1e-6) ** 2)) < 1e-5
    assert size(lambda x: anp.sum(x**2)) == size(lambda x: anp.sum(x)) == size(None) > 1


def stiff(manifold):
    """A quadratic on a hundred unknowns or so, whose weak and stiff directions no diagonal tells apart."""
    geometry = rp.Problem(manifold, None).geometry
    matrix = with_spectrum(np.geomspace(1, 1e6, np.prod(geometry.shape)))
    goal = geometry.random_point(np.random.default_rng(5))

    def cost(x):
        return anp.ravel(x - goal) @ matrix @ anp.ravel(x - goal)

    def preconditioner(x, vector):
        ambient = np.linalg.solve(matrix, manifold.embedding(x, vector).ravel()).reshape(x.shape)
        return manifold.projection(x, ambient)

    start = geometry.retract(goal, 1e-3 * np.random.default_rng(6).standard_normal(geometry.shape))
    return pymanopt.function.autograd(manifold)(cost), preconditioner, start, goal


@pytest.mark.parametrize("penalty", [None, rp.penalties.L1(1e-7)], ids=["smooth", "l1"])
@pytest.mark.parametrize("manifold", [m.Euclidean(150), m.Sphere(150)], ids=str)
def test_pymanopts_preconditioner_saves_products(manifold, penalty):
    cost, preconditioner, start, goal = stiff(manifold)
    plain, helped = (
        rp.solve(rp.Problem.from_pymanopt(pymanopt.Problem(manifold, cost, preconditioner=each), penalty), x0=start)
        for each in (None, preconditioner)
    )
    assert np.allclose(helped.x, goal, atol=1e-5) and products(helped) < 0.75 * products(plain)


@pytest.mark.parametrize(
    "manifold",
    [
        m.SpecialOrthogonalGroup(3),
        m.UnitaryGroup(2),
        m.SymmetricPositiveDefinite(3),
        m.Grassmann(5, 2),
        m.FixedRankEmbedded(5, 4, 2),
        m.Product([m.Sphere(3), m.FixedRankEmbedded(5, 4, 2)]),
    ],
    ids=lambda manifold: type(manifold).__name__,
)
@pytest.mark.parametrize("factors", [False, True])
def test_a_preconditioner_gets_the_manifolds_own_tangent_vectors(manifold, factors):
    norms = []

    def doubled(x, vector):
        norms.append(manifold.norm(x, vector))
        return vector * 2.0

    problem = rp.Problem(manifold, lambda *arrays: 0.0, preconditioner=doubled)
    run = rp.Run(problem.factored() if factors else problem)
    chart = run.geometry.chart(run.geometry.random_point(np.random.default_rng(0)))
    coordinates = chart.gradient(np.random.default_rng(1).standard_normal(chart.x.shape))
    assert np.allclose(run.preconditioner(chart)(coordinates), 2 * coordinates)
    assert norms == [pytest.approx(np.linalg.norm(coordinates))]


@pytest.mark.parametrize("wrong", [lambda x, v: v[:2], lambda x, v: None, lambda x, v: v * np.nan])
def test_a_faulty_preconditioner_is_named(wrong):
    with pytest.raises(rp.InputError, match="The preconditioner must return"):
        rp.solve(rp.Problem(m.Sphere(4), lambda x: x[0] + x[1] ** 2, preconditioner=wrong))


@pytest.mark.parametrize("misleading", [lambda x, v: -v, lambda x, v: 0 * v, lambda x, v: v * (np.arange(120) < 60)])
def test_a_preconditioner_that_is_not_definite_passes_no_wrong_point(misleading):
    matrix = with_spectrum(np.geomspace(1, 1e3, 120))
    result = quietly(rp.Problem(m.Euclidean(120), lambda x: (x - 1) @ matrix @ (x - 1) + 1, preconditioner=misleading))
    assert result.converged and np.allclose(result.x, 1, atol=1e-4)


@given(SEEDS, st.sampled_from([1, 1e2, 1e4, 1e9]), st.sampled_from([1e-7, 1e-3]), st.booleans())
def test_the_certificate_bounds_the_true_error(seed, condition, distance, by_hand):
    """The error lies along the weakest direction, where the gradient hardly shows it."""
    rng = np.random.default_rng(seed)
    axes, goal = np.linalg.qr(rng.standard_normal((40, 40)))[0], rng.standard_normal(40)
    matrix = axes * np.r_[1 / condition, rng.uniform(1, 10, 39)] @ axes.T
    gradient = (lambda x: 2 * matrix @ (x - goal)) if by_hand else None
    run = rp.Run(rp.Problem(m.Euclidean(40), lambda x: (x - goal) @ matrix @ (x - goal) + 1e3, gradient=gradient))
    error = certified(run, run.at(goal + np.linalg.norm(goal) * (distance * axes[:, 0] + 1e-9 * axes[:, 1])))
    assert error.at_least <= 1.1 * distance <= 1.5 * error.at_most
    assert error.at_most <= run.tol or distance > run.tol or condition > 1e2


def test_a_saddle_gets_no_certificate_even_with_a_symmetry():
    matrix = with_spectrum(np.arange(1.0, 31))
    run = rp.Run(rp.Problem(m.Stiefel(30, 3), lambda x: anp.sum(x * (matrix @ x))))
    axes = np.linalg.eigh(matrix)[1]
    assert certified(run, run.at(axes[:, :3])).at_most < 1e-10
    assert certified(run, run.at(axes[:, [0, 1, 3]])).at_most == np.inf


def test_a_rotation_that_changes_the_cost_is_not_taken_for_a_symmetry():
    matrix = with_spectrum(np.arange(1.0, 31))
    problem = rp.Problem(m.Stiefel(30, 2), lambda x: 1e9 + anp.sum(x * (matrix @ x) * np.array([1, 1.001])))
    axes = np.linalg.eigh(matrix)[1]
    assert abs(rp.solve(problem, x0=axes[:, :2] @ [[0.6, 0.8], [-0.8, 0.6]]).x[:, 1] @ axes[:, 0]) > 1 - 1e-6


def test_a_saddle_is_left_on_the_recorded_curvature_too():
    """The start and every gradient are orthogonal to the least eigenvector, so the steps converge to the second."""
    weights = np.arange(1.0, 41)
    start = np.r_[0.0, np.ones(39)] / 39**0.5
    result = rp.solve(rp.Problem(m.Sphere(40), lambda x: anp.sum(weights * x**2)), x0=start)
    assert np.isclose(result.history["objective"], 2).any() and result.objective == pytest.approx(1)


@pytest.mark.parametrize("manifold", [m.PSDFixedRank, m.PSDFixedRankComplex])
def test_factors_of_very_different_sizes_take_few_steps(manifold):
    np.random.seed(0)
    factor = manifold(30, 3).random_point() * [1, 0.3, 0.03]
    target = factor @ factor.conj().T
    problem = rp.Problem(manifold(30, 3), lambda y: anp.sum(anp.real((r := y @ anp.conj(y.T) - target) * anp.conj(r))))
    result = rp.solve(problem, {"name": "lbfgs", "hand_over": False})
    assert np.allclose(result.x @ result.x.conj().T, target, atol=1e-8) and result.iterations < 90


def test_columns_that_vanish_do_not_slow_the_others():
    target = with_spectrum(np.r_[30, 5, -np.ones(28)])
    result = rp.solve(rp.Problem(m.PSDFixedRank(30, 5), lambda y: anp.sum((y @ y.T - target) ** 2)))
    assert result.objective == pytest.approx(28) and result.iterations < 70


def test_a_run_that_needs_a_hundred_steps_is_not_interrupted_for_newtons():
    matrix = with_spectrum(np.arange(1.0, 21))
    result = rp.solve(rp.Problem(m.Stiefel(20, 3), lambda x: anp.sum(x * (matrix @ x) * np.array([3, 2, 1]))))
    assert result.objective == pytest.approx(10) and result.iterations > 60 and not result.hand_overs


@pytest.mark.parametrize("seed", [1, 5, 10])
def test_pairs_from_far_away_do_not_lead_a_completion_astray(seed):
    rng = np.random.default_rng(seed)
    whole = rng.standard_normal((120, 4)) * np.geomspace(1, 0.1, 4) @ rng.standard_normal((4, 120))
    noisy = whole + 1e-3 * rng.standard_normal((120, 120))
    seen = rng.random((120, 120)) < 1 / 3
    manifold = m.FixedRankEmbedded(120, 120, 4)
    np.random.seed(seed)
    problem = rp.Problem(manifold, lambda u, s, vt: anp.sum((seen * (u * s @ vt - noisy)) ** 2))
    u, s, vt = rp.solve(problem, x0=manifold.random_point(), max_iter=140).x
    assert np.abs(u * s @ vt - whole).max() < 0.01


def test_a_check_that_is_nearly_decided_needs_no_second_measure():
    """The first bounds lie on either side of `tol`, within a tenth of each other."""
    matrix = with_spectrum(np.geomspace(1, 300, 200))
    cost = rp.Problem(m.Euclidean(200), lambda x: (x - 1) @ matrix @ (x - 1) + 1e6)
    x = 1 + 1e-6 * np.random.default_rng(0).standard_normal(200)
    exact = rp.Run(cost, tol=0.0)
    rough = certified(exact, exact.at(x))
    run = rp.Run(cost, tol=(rough.at_least + rough.at_most) / 2)
    error = certified(run, run.at(x))
    assert not error.at_least <= run.tol < error.at_most


def test_a_small_start_grows_no_faster_than_its_subspaces_turn():
    manifold, cost, _ = smooth_problems.completion(np.random.default_rng(1), noise=0.1)
    assert rp.solve(rp.Problem(manifold, cost), max_iter=100).objective < 200  # the true matrix has about 227


@pytest.mark.parametrize("seed", range(4))
def test_lbfgs_learns_no_curvature_from_a_straight_stretch(seed):
    centre = 1000 * np.linspace(-3, 4, 12)
    problem = rp.Problem(m.Euclidean(12), lambda x: logsumexp(anp.concatenate([x - centre, centre - x])))
    result = rp.solve(problem, {"name": "lbfgs", "hand_over": False}, seed=seed)
    assert result.objective == pytest.approx(np.log(24))
