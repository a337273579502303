"""For `g(c(x))`, every solver goes with every subproblem and weight, and what is named is what runs."""

from collections import Counter
from functools import cache

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
import scipy
from pymanopt.manifolds import Euclidean, Sphere, SymmetricPositiveDefinite

import riemprox as rp
from riemprox import testing
from riemprox.penalties import L1, L21, Box, Cauchy, Composed, Huber, LInf, Nuclear
from riemprox_subproblems import Cholesky, ConjugateGradients
from riemprox_weights import Identity, JacobianColumns, Lagrangian
from support import quietly

rng = np.random.default_rng(0)
A = rng.standard_normal((24, 4)) * [1, 2, 0.5, 1]
TRUTH = np.array([0.5, -0.5, 0.5, 0.5])
WILD = 3.0 * (np.arange(24) % 8 == 0)
B = A @ TRUTH + 0.1 * rng.standard_normal(24) + WILD
SIGNAL = np.repeat([0.0, 2, 1], 5) + 0.2 * rng.standard_normal(15)
SOLVERS = ["gauss_newton", "alm", "manpl"]
SUBPROBLEMS = {"cholesky": Cholesky, "cg": ConjugateGradients}
WEIGHTS = {"jacobian": JacobianColumns, "lagrangian": Lagrangian, "identity": Identity}


def least(objective):
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)


@cache
def regression():
    problem = rp.Problem(Euclidean(4), None, Composed(Huber(1.0, 0.2), lambda x: A @ x - B))
    return problem, least(cp.sum(cp.huber(A @ cp.Variable(4) - B, 0.2)) / 2)


@cache
def denoising():
    x = cp.Variable(15)
    jumps = Composed(L1(0.5), lambda x: x[1:] - x[:-1]) + L1(0.1)
    problem = rp.Problem(Euclidean(15), lambda x: anp.sum((x - SIGNAL) ** 2), jumps)
    return problem, least(cp.sum_squares(x - SIGNAL) + 0.5 * cp.tv(x) + 0.1 * cp.norm1(x))


@cache
def curved():
    """All but the wild entries are exact, so those are the minimum."""
    misfit = Composed(L1(1.0), lambda x: anp.sin(A @ x / 2) - np.sin(A @ TRUTH / 2) - WILD)
    return rp.Problem(Sphere(4), None, misfit, start=np.array([0.8, 0, 0.6, 0])), WILD.sum()


@pytest.mark.parametrize("make", [regression, denoising, curved])
@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("subproblem", SUBPROBLEMS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_combination_finds_the_minimum(solver, subproblem, weight, make):
    problem, minimum = make()
    result = rp.solve(problem, solver, subproblem, weight, max_iter=500)
    assert result.objective == pytest.approx(minimum, rel=1e-5)
    assert [result.config[part]["name"] for part in ("solver", "subproblem", "weight")] == [solver, subproblem, weight]
    assert result.method == f"{solver} + {subproblem} + {weight}"


@pytest.mark.parametrize(("subproblem", "weight"), [("cholesky", "identity"), ("cg", "jacobian"), ("cg", "lagrangian")])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_named_parts_are_called_and_the_config_repeats_the_run(solver, subproblem, weight, own_registry):
    calls = Counter()

    class OwnSubproblem(SUBPROBLEMS[subproblem]):
        def solve(self, run, request):
            calls["subproblem"] += 1
            return super().solve(run, request)

    class OwnWeight(WEIGHTS[weight]):
        def diagonal(self, run, point):
            calls["weight"] += 1
            return super().diagonal(run, point)

    rp.register("subproblem", "own", OwnSubproblem)
    rp.register("weight", "own", OwnWeight)
    problem, _ = denoising()
    own = rp.solve(problem, solver, "own", "own")
    assert calls["subproblem"] and calls["weight"]
    assert own.config["subproblem"]["name"] == own.config["weight"]["name"] == "own"
    assert np.array_equal(own.x, rp.solve(problem, solver, subproblem, weight).x)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_defaults_are_recorded_as_they_ran(solver):
    problem, _ = denoising()
    first = rp.solve(problem, solver)
    parts = [first.config[part] for part in ("solver", "subproblem", "weight")]
    assert parts[1] == {"name": "cholesky", "patient": True}
    assert parts[2]["name"] == {"gauss_newton": "jacobian", "alm": "lagrangian", "manpl": "identity"}[solver]
    assert np.array_equal(rp.solve(problem, *parts).history["objective"], first.history["objective"])


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_the_parts_return_is_used(solver):
    class Uneven(Identity):
        def diagonal(self, run, point):
            return super().diagonal(run, point) * np.geomspace(1, 1e3, 15)

    applied = []

    class Watched(Cholesky):
        def solve(self, run, request):
            inverse = super().solve(run, request)
            return lambda residual: applied.append(1) or inverse(residual)

    problem, _ = denoising()
    even, uneven = (quietly(problem, solver, Watched(), weight, max_iter=100) for weight in ("identity", Uneven()))
    assert applied
    assert not np.allclose(even.history["objective"][:3], uneven.history["objective"][:3], rtol=1e-9)


@pytest.mark.parametrize("name", SUBPROBLEMS)
def test_the_subproblems_conform(name):
    testing.check_subproblem(name)


def test_a_run_orders_its_sparse_system_once(monkeypatch):
    orderings = Counter()
    splu = scipy.sparse.linalg.splu

    def counted(matrix, ordering=None, **options):
        orderings[ordering] += 1
        return splu(matrix, ordering, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", counted)
    rng = np.random.default_rng(1)
    children = np.arange(1, 1500)
    parents = rng.integers(children)  # a tree, which fits no band
    steps = rng.standard_normal(1499)
    misfit = Composed(Huber(1.0), lambda x: x[children] - x[parents] - steps)
    problem = rp.Problem(Euclidean(1500), lambda x: anp.sum(x**2) / 100, misfit)
    quietly(problem, "gauss_newton", "cholesky", max_iter=4, finish=False)
    assert orderings["MMD_AT_PLUS_A"] == 1
    assert orderings["NATURAL"] >= 2
    orderings.clear()
    before_the_check = []
    quietly(problem, "gauss_newton", "cg", max_iter=4, callback=lambda _: before_the_check.append(orderings.total()))
    assert before_the_check[:2] == [0, 0]


def squares(x):
    return anp.sum((x - 1) ** 2)


def residuals(x):
    return A @ x.ravel() - B


@pytest.mark.parametrize(
    ("manifold", "cost", "penalty", "expected"),
    [
        (Euclidean(4), None, Composed(L1(1.0), residuals), "gauss_newton"),
        (Euclidean(4), squares, Composed(Cauchy(1.0), residuals) + L21(1.0), "gauss_newton"),
        (Sphere(4), None, Composed(L1(1.0), residuals), "gauss_newton"),
        (Sphere(4), squares, Composed(L1(1.0), residuals), "alm"),
        (SymmetricPositiveDefinite(2), None, Composed(L1(1.0), residuals), "alm"),
        (Euclidean(4), None, Composed(LInf(1.0), residuals), "alm"),
        (Euclidean(4), None, Composed(L1(1.0), residuals) + Box(0, 1), "alm"),
        (Euclidean(2, 2), None, Nuclear(1.0) + Composed(L1(1.0), lambda x: 1 - x), "ladmm"),
        (Euclidean(2, 2), None, Nuclear(1.0) + Composed(L1(1.0), residuals), "alm"),
        (Euclidean(2, 2), None, Nuclear(1.0) + Composed(L1(1.0), anp.tanh), "alm"),
        (Euclidean(4), squares, L1(1.0), "newton_cg"),
    ],
)
def test_what_auto_chooses(manifold, cost, penalty, expected):
    result = quietly(rp.Problem(manifold, cost, penalty), max_iter=1, finish=False)
    assert result.config["solver"]["name"] == expected


def test_auto_keeps_the_parts_that_are_named():
    problem = rp.Problem(Euclidean(2, 2), None, Nuclear(1.0) + Composed(L1(1.0), lambda x: 1 - x))
    assert rp.solve(problem, subproblem="cg", weight="jacobian").method == "alm + cg + jacobian"
    with pytest.raises(rp.IncompatibleError, match="cholesky"):
        rp.solve(regression()[0], "gauss_newton", "ssn")


def test_manpl_takes_a_function_with_a_domain():
    misfit = Composed(L1(1.0), lambda x: A @ anp.log(x) - B)
    result = rp.solve(rp.Problem(Euclidean(4), None, misfit), "manpl", x0=np.ones(4))
    assert result.objective == pytest.approx(least(cp.norm1(A @ cp.Variable(4) - B)), rel=1e-5)


def test_a_minimum_at_zero_gives_no_warning():
    problem = rp.Problem(Euclidean(4), None, Composed(Huber(1.0), A))
    assert np.allclose(quietly(problem, x0=np.full(4, 15.0), max_iter=20).x, 0)


def test_gauss_newton_estimates_no_lipschitz_constant(monkeypatch):
    problem, best = regression()
    monkeypatch.delattr(rp.Run, "lipschitz")
    assert rp.solve(problem, {"name": "gauss_newton", "hand_over": False}).objective == pytest.approx(best)


def test_a_changed_diagonal_is_the_one_that_damps():
    calls = []

    class Doubled(JacobianColumns):
        def diagonal(self, run, point):
            calls.append(point)
            return 2 * super().diagonal(run, point)

    assert rp.solve(regression()[0], {"name": "gauss_newton", "hand_over": False}, weight=Doubled()).converged and calls
