import math

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Oblique, Product, Sphere, Stiefel
from sklearn import linear_model

import riemprox as rp

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 12)), RNG.standard_normal(30)
GRAM, SPHERE, L1 = A.T @ A / 30, Sphere(12), rp.penalties.L1(0.3)
START = np.linalg.eigh(GRAM)[1][:, -1]


def cost(x):
    return -anp.dot(x, anp.dot(GRAM, x))


def gradient(x):
    return -2 * GRAM @ x


def least_squares(x):
    return anp.sum((A @ x - B) ** 2) / 60


def ways_to_state_a_cost():
    autograd, numpy = pymanopt.function.autograd(SPHERE), pymanopt.function.numpy(SPHERE)
    yield rp.Problem(SPHERE, cost, L1)
    yield rp.Problem(SPHERE, lambda x: -(np.linalg.norm(A @ x) ** 2) / 30, L1, gradient=gradient)
    yield rp.Problem(SPHERE, cost, L1, gradient=gradient, hessian=lambda x, d: gradient(d), lipschitz=6)
    yield rp.Problem(SPHERE, autograd(cost), L1)
    yield rp.Problem(SPHERE, numpy(cost), L1, gradient=numpy(gradient))
    yield rp.Problem.from_pymanopt(pymanopt.Problem(SPHERE, autograd(cost)), penalty=L1)
    yield rp.Problem.from_pymanopt(pymanopt.Problem(SPHERE, numpy(cost), euclidean_gradient=numpy(gradient)), L1)
    riemannian = numpy(lambda x: SPHERE.projection(x, gradient(x)))
    yield rp.Problem.from_pymanopt(pymanopt.Problem(SPHERE, numpy(cost), riemannian_gradient=riemannian), L1)


@pytest.mark.parametrize("problem", list(ways_to_state_a_cost()))
def test_every_way_to_state_a_cost_gives_one_answer(problem):
    expected = rp.solve(rp.model("sparse_pca", covariance=GRAM, n_components=1, alpha=0.3), tol=1e-9)
    assert rp.solve(problem, x0=START, tol=1e-8).objective == pytest.approx(expected.objective, rel=1e-10)
    assert rp.check_gradient(problem)


def test_a_pymanopt_problem_on_a_product():
    manifold = Product([SPHERE, Euclidean(12)])
    decorated = pymanopt.function.autograd(manifold)(lambda x, y: cost(x) + anp.sum((x - y) ** 2))
    x, y = rp.solve(rp.Problem.from_pymanopt(pymanopt.Problem(manifold, decorated), [None, L1]), tol=1e-9).x
    assert np.allclose(y, np.sign(x) * np.maximum(np.abs(x) - 0.15, 0), atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "manpg", "manpg_ada", "amanpg", "rpg", "arpg", "soc", "admm", "sadmm"])
@pytest.mark.parametrize("ratio", [1.0, 0.4])
def test_euclidean_space_matches_scikit_learn(solver, ratio):
    options = {"alpha": 0.1, "fit_intercept": False, "tol": 1e-14}
    peer = linear_model.Lasso(**options) if ratio == 1 else linear_model.ElasticNet(l1_ratio=ratio, **options)
    penalty = rp.penalties.L1(0.1) if ratio == 1 else rp.penalties.ElasticNet(0.1, ratio)
    x = rp.solve(rp.Problem(Euclidean(12), least_squares, penalty), solver, tol=1e-8).x
    assert np.allclose(x, peer.fit(A, B).coef_, atol=1e-7)
    assert np.array_equal(x == 0, peer.coef_ == 0)


@pytest.mark.parametrize("solver", ["auto", "amanpg", "arpg", "admm"])
@pytest.mark.parametrize("manifold", [Stiefel(12, 3), Oblique(12, 3), Sphere(12, 3)], ids=str)
def test_without_a_penalty_it_matches_pymanopt(manifold, solver):
    decorated = pymanopt.function.autograd(manifold)(lambda x: anp.sum(x * (GRAM @ x) * anp.arange(1.0, 4.0)))
    theirs = pymanopt.Problem(manifold, decorated)
    problem = rp.Problem.from_pymanopt(theirs)
    peer = pymanopt.optimizers.TrustRegions(verbosity=0).run(theirs, initial_point=problem.start())
    assert rp.solve(problem, solver, tol=1e-7).objective == pytest.approx(peer.cost, rel=1e-8)


@pytest.mark.parametrize("wrong", [lambda x: 1.01 * gradient(x), lambda x: -gradient(x), lambda x: 0 * x])
def test_check_gradient_fails_a_wrong_gradient(wrong):
    verdict = rp.check_gradient(rp.Problem(SPHERE, cost, gradient=wrong, start=START))
    assert not verdict and not verdict.passed and "FAILED" in str(verdict)


@pytest.mark.parametrize(
    "plain",
    [
        lambda x: np.abs(np.fft.fft(x)).sum(),
        lambda x: math.exp(x[0]),
        lambda x: np.asarray(x, dtype=float).sum(),
    ],
)
def test_numpy_in_place_of_autograd_is_named(plain):
    with pytest.raises(rp.InputError, match=r"autograd\.numpy"):
        rp.solve(rp.Problem(SPHERE, plain))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sphere", cost), "pymanopt manifold"),
        ((SPHERE, 3.0), "cost must be a function"),
        ((SPHERE, lambda x: x), "one real number"),
        ((SPHERE, lambda x: np.nan), "finite"),
        ((SPHERE, cost, 0.1), "value.*prox"),
        ((SPHERE, cost, rp.penalties.L1([1.0, 2.0])), "alpha has shape"),
        ((Product([SPHERE, SPHERE]), cost, L1), "list of 2"),
    ],
)
def test_a_malformed_problem_is_refused(arguments, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(rp.Problem(*arguments))


def test_every_form_of_a_decorated_cost_works_on_a_product():
    both, single = Product([SPHERE, Euclidean(12)]), Product([SPHERE])
    decorated = pymanopt.function.autograd(both)(lambda x, y: cost(x) + anp.sum((y - 1) ** 2))
    problems = [
        rp.Problem(both, pymanopt.Problem(both, decorated).cost),
        rp.Problem(both, decorated, hessian=lambda point, direction: [gradient(direction[0]), 2 * direction[1]]),
        rp.Problem(single, pymanopt.function.autograd(single)(cost)),
        rp.Problem(single, pymanopt.function.numpy(single)(cost), gradient=gradient),
    ]
    assert [rp.solve(problem).objective for problem in problems] == pytest.approx([cost(START)] * 4)


def test_a_cost_in_float32_gets_a_hint():
    problem = rp.Problem(SPHERE, lambda x: np.float32(cost(x)), L1, gradient=lambda x: np.float32(gradient(x)))
    with pytest.warns(UserWarning, match="float32.*jax_enable_x64"):
        rp.solve(problem, tol=1e-2)


def test_a_subclass_is_solved_on_thin_factors_as_its_parent_is():
    class Own(rp.Problem):
        pass

    def cost(u, s, vt):
        return anp.sum(s**2)

    manifold = pymanopt.manifolds.FixedRankEmbedded(9, 7, 2)
    assert Own(manifold, cost).factored().geometry.shape == (16, 2)
    assert Own(manifold, cost, rp.penalties.L1(1.0)).factored().geometry.shape == (9, 7)
    assert rp.StagedProblem(manifold, cost).factored().geometry.shape == (9, 7)
