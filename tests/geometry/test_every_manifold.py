"""Walks every manifold class that pymanopt exports, and ours."""

import inspect
import pickle

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest
from pymanopt import manifolds as m
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import aslinearoperator

import riemprox as rp
from every_manifold import EVERY, QUOTIENTS, B, embedded, flat
from riemprox import penalties as P
from riemprox import testing
from riemprox.manifolds import GeneralizedStiefel


def name(manifold):
    return type(manifold).__name__


def test_none_is_left_out():
    assert {cls for _, cls in inspect.getmembers(m, inspect.isclass)} <= set(map(type, EVERY))


def distance_to_a_point(manifold, seed=1):
    target = embedded(manifold, *flat(rp.Problem(manifold, None).start(seed)))
    rng = np.random.default_rng(seed)
    target, weights = target + 0.05 * rng.standard_normal(target.shape), rng.uniform(0.5, 2, target.shape)

    def cost(*arrays):
        error = embedded(manifold, *arrays) - target
        return anp.sum(weights * (anp.real(error) ** 2 + anp.imag(error) ** 2))

    return cost


def pymanopts_minimum(manifold, cost, start):
    problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    optimizer = pymanopt.optimizers.SteepestDescent(verbosity=0, max_iterations=400, min_gradient_norm=1e-7)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = optimizer.run(problem, initial_point=start).cost
    return np.nan_to_num(found)  # a step can land on a ball's boundary, and no distance is below zero


@pytest.mark.parametrize("manifold", EVERY, ids=name)
def test_with_no_penalty_we_reach_pymanopts_objective(manifold, tmp_path):
    cost = distance_to_a_point(manifold)
    problem = rp.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
    result, like = rp.solve(problem), manifold.random_point()
    assert rp.check_gradient(problem) and cost(*flat(result.x)) == pytest.approx(result.objective)
    assert [(a.shape, a.dtype) for a in flat(result.x)] == [(a.shape, a.dtype) for a in flat(like)]
    if not isinstance(manifold, m.Product):  # pymanopt cannot add this product's tangent vectors
        assert result.objective <= pymanopts_minimum(manifold, cost, problem.start()) + 1e-8
    result.save(tmp_path / "result")
    for stored in (rp.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert all(map(np.array_equal, flat(stored.x), flat(result.x)))
        assert rp.solve(problem, x0=stored).iterations == 0


@pytest.mark.parametrize("manifold", [each for each in EVERY if not isinstance(each, m.Product)], ids=name)
def test_with_l1_no_smoothed_descent_of_pymanopt_does_better(manifold):
    cost, penalty = distance_to_a_point(manifold), P.L1(0.3)
    if manifold in QUOTIENTS:
        with pytest.raises(rp.IncompatibleError, match="no meaning"):
            rp.Problem(manifold, cost, penalty)
        penalty = P.Composed(penalty, lambda x: embedded(manifold, x))
    result = rp.solve(rp.Problem(manifold, pymanopt.function.autograd(manifold)(cost), penalty))

    def objective(*arrays, smoothing=1e-14):
        entries = embedded(manifold, *arrays)
        return cost(*arrays) + 0.3 * anp.sum(anp.sqrt(anp.real(entries) ** 2 + anp.imag(entries) ** 2 + smoothing))

    assert result.objective == pytest.approx(objective(*flat(result.x), smoothing=0.0), rel=1e-9)
    assert result.objective <= pymanopts_minimum(manifold, lambda *arrays: objective(*arrays), result.x) + 1e-7


@pytest.mark.parametrize("manifold", EVERY, ids=name)
def test_geometries_meet_their_identities(manifold):
    for seed in range(3):
        testing.check_geometry(manifold, seed=seed)


def test_a_complex_lasso_matches_cvxpy_however_its_gradient_is_given():
    rng = np.random.default_rng(0)
    a, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((20, 8), (20,)))
    parts = cp.Variable((2, 8))  # with SciPy 1.13, cvxpy finds the complex form unbounded
    misfit = cp.hstack([a.real @ parts[0] - a.imag @ parts[1] - b.real, a.imag @ parts[0] + a.real @ parts[1] - b.imag])
    best = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 12 * cp.sum(cp.norm(parts, axis=0)))).solve(cp.CLARABEL)
    answer = parts.value.T @ [1, 1j]
    manifold, cost = m.ComplexEuclidean(8), lambda z: anp.sum(anp.abs(a @ z - b) ** 2)
    problems = [
        rp.Problem(manifold, cost, P.L1(12.0)),
        rp.Problem(manifold, cost, P.L1(12.0), gradient=lambda z: 2 * a.conj().T @ (a @ z - b)),
        rp.Problem(manifold, cost, P.ElasticNet(12.0, 1.0)),
        rp.Problem(manifold, cost, P.Composed(P.L1(12.0), 1j * np.eye(8))),
        rp.Problem.from_pymanopt(pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost)), P.L1(12.0)),
    ]
    for problem in problems:
        assert np.allclose((result := rp.solve(problem)).x, answer, atol=1e-4)
        assert result.objective == pytest.approx(best, rel=1e-7)
    assert 0 < rp.solve(problems[0]).sparsity == np.mean(np.abs(answer) < 1e-6)


@pytest.mark.parametrize(
    ("manifold", "penalty"),
    [
        *((manifold, penalty) for manifold in (m.Positive(4, 3), m.PoincareBall(4)) for penalty in (None, P.L1(0.4))),
        (m.SymmetricPositiveDefinite(4), None),
    ],
    ids=name,
)
def test_steps_stay_inside_when_the_infimum_is_on_the_boundary(manifold, penalty):
    target = 2 * np.random.default_rng(2).standard_normal(np.shape(manifold.random_point()))
    x, definite = cp.Variable(target.shape), isinstance(manifold, m.SymmetricPositiveDefinite)
    closure = [x >> 0, x == x.T] if definite else [x >= 0] if target.ndim == 2 else [cp.norm(x) <= 1]
    best = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + bool(penalty) * 0.4 * cp.sum(cp.abs(x))), closure)

    def cost(x):
        assert np.linalg.eigvalsh(x).min() > -1e-15 if definite else x.min() > 0 if x.ndim == 2 else x @ x < 1
        return np.sum((x - target) ** 2)

    problem = rp.Problem(manifold, cost, penalty, gradient=lambda x: 2 * (x - target), hessian=lambda x, d: 2 * d)
    assert rp.solve(problem).objective == pytest.approx(best.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_generalized_stiefel_gives_generalized_eigenvalues(form):
    a, units = np.cov(np.random.default_rng(3).standard_normal((6, 9))), np.outer(*2 * [10.0 ** np.arange(-2, 4)])
    result = rp.solve(rp.Problem(GeneralizedStiefel(form(B * units), 2), lambda x: anp.sum(x * ((a * units) @ x))))
    assert result.objective == pytest.approx(eigh(a, B, eigvals_only=True)[:2].sum())
    assert np.allclose(result.x.T @ (B * units) @ result.x, np.eye(2), atol=1e-10)


def test_generalized_stiefel_takes_both_tangent_backends_and_pymanopts_trust_regions():
    manifold = GeneralizedStiefel(B, 2)
    cost = pymanopt.function.autograd(manifold)(distance_to_a_point(manifold))
    problem = rp.Problem(manifold, cost, P.L1(0.5))
    first, second = (rp.solve(problem, "amanpg", backend, tol=1e-7) for backend in ("ssn", "uzawa"))
    assert first.sparsity > 0 and np.allclose(first.x, second.x, atol=1e-5)
    peer = pymanopt.optimizers.TrustRegions(verbosity=0).run(pymanopt.Problem(manifold, cost), initial_point=first.x)
    assert rp.solve(problem.with_penalty(None), x0=first).objective == pytest.approx(peer.cost)


@pytest.mark.parametrize("last", [-0.01, 0.0])
@pytest.mark.parametrize("form", [np.diag, sparse.diags_array, lambda d: aslinearoperator(sparse.diags_array(d))])
def test_b_must_be_positive_definite(form, last):
    with pytest.raises(rp.InputError, match="positive definite"):
        GeneralizedStiefel(form(np.r_[np.linspace(1, 2, 699), last]), 2)


def test_bounds_have_no_meaning_for_complex_numbers():
    with pytest.raises(rp.IncompatibleError, match="no meaning"):
        rp.Problem(m.ComplexEuclidean(3), None, P.Box(0, 1))
