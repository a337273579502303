"""Sums, constraints and `g(c(x))`, beside cvxpy where they are convex."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt.manifolds import Euclidean, Product, Sphere, Stiefel, SymmetricPositiveDefinite
from scipy import sparse
from sklearn.covariance import graphical_lasso

import riemprox as rp
from riemprox import penalties as P
from riemprox import testing
from support import orthonormality

N = 12
D = np.diff(np.eye(N), axis=0)


def regression(seed, decades=0):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((30, N))
    b = a @ np.repeat([1.0, 0.0, -0.5], N // 3) + 0.3 * rng.standard_normal(30)
    return a * 10 ** rng.uniform(-decades, decades, N), b, rng.standard_normal((3, N))


def convex_cases(a, b, c, x):
    """Our penalty, and the same for cvxpy as a term and constraints."""
    return {
        "fused lasso": (P.L1(2.0) + P.Composed(P.L1(4.0), D), 2 * cp.norm1(x) + 4 * cp.norm1(D @ x), []),
        "by a function": (P.Composed(P.L1(4.0), lambda x: x[1:] - x[:-1]), 4 * cp.norm1(D @ x), []),
        "by a pullback": (P.Composed(P.L1(4.0), np.diff, lambda x, u: D.T @ u), 4 * cp.norm1(D @ x), []),
        "bounds": (P.Box(-0.2, np.linspace(0, 1, N)), 0, [x >= -0.2, x <= np.linspace(0, 1, N)]),
        "simplex": (P.Box(0, None) + P.Composed(P.Box(1, 1), anp.sum), 0, [x >= 0, cp.sum(x) == 1]),
        "equalities": (P.L1(1.0) + P.Composed(P.Box([1, 0, 2], [1, 0, 2]), c), cp.norm1(x), [c @ x == [1, 0, 2]]),
        "monotone": (P.Composed(P.Box(None, 0), sparse.csr_array(D)), 0, [D @ x <= 0]),
        "ball": (P.Composed(P.Box(None, 1), lambda x: x @ x), 0, [cp.sum_squares(x) <= 1]),
        "sparse groups": (
            P.L1(1.0) + P.Group(6.0, np.arange(N) // 4),
            cp.norm1(x) + 6 * sum(cp.norm(x[i : i + 4]) for i in range(0, N, 4)),
            [],
        ),
    }


@pytest.mark.parametrize(("seed", "decades"), [(0, 0), (1, 0), (2, 2)])
@pytest.mark.parametrize("case", convex_cases(*regression(0), cp.Variable(N)))
def test_convex_cases_match_cvxpy(case, seed, decades):
    (a, b, c), x = regression(seed, decades), cp.Variable(N)
    penalty, term, constraints = convex_cases(a, b, c, x)[case]
    best = cp.Problem(cp.Minimize(cp.sum_squares(a @ x - b) / 2 + term), constraints).solve(cp.CLARABEL)
    problem = rp.Problem(Euclidean(N), lambda x: anp.sum((a @ x - b) ** 2) / 2, penalty)
    result = rp.solve(problem)
    assert result.objective == pytest.approx(best, rel=1e-6) and rp.stationarity(problem, result.x) < 1e-4
    if case in ("fused lasso", "simplex", "sparse groups") and not decades:
        assert np.array_equal(result.x == 0, np.abs(x.value) < 1e-6)
    x.value = result.x
    assert all(np.max(constraint.violation()) < 1e-7 for constraint in constraints)


def test_least_absolute_deviations_and_basis_pursuit_need_no_cost():
    (a, b, c), x = regression(0), cp.Variable(N)
    result = rp.solve(rp.Problem(Euclidean(N), None, P.Composed(P.L1(1.0), lambda x: a @ x - b)))
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(cp.norm1(a @ x - b))).solve(cp.CLARABEL), rel=1e-6)
    result = rp.solve(rp.Problem(Euclidean(N), None, P.L1(1.0) + P.Composed(P.Box(1, 1), c)))
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(cp.norm1(x)), [c @ x == 1]).solve(), rel=1e-6)
    assert np.count_nonzero(result.x) == 3


@pytest.mark.parametrize("solver", ["auto", "alm", "admm"])
def test_matrix_completion_matches_cvxpy(solver):
    rng, x = np.random.default_rng(0), cp.Variable((7, 5))
    full, seen = rng.standard_normal((7, 2)) @ rng.standard_normal((2, 5)), rng.random((7, 5)) < 0.7
    best = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(seen, x - full)) + cp.normNuc(x))).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(Euclidean(7, 5), lambda x: anp.sum(seen * (x - full) ** 2), P.Nuclear(1.0)), solver)
    assert result.objective == pytest.approx(best, rel=1e-6) and np.linalg.matrix_rank(result.x, 1e-10) <= 3


def test_the_graphical_lasso_matches_scikit_learn():
    sample = np.cov(np.random.default_rng(0).standard_normal((8, 30)).cumsum(axis=0))
    cost, penalty = lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1], P.L1(0.3 * (1 - np.eye(8)))
    x, expected = (
        rp.solve(rp.Problem(SymmetricPositiveDefinite(8), cost, penalty)).x,
        graphical_lasso(sample, 0.3, tol=1e-9, enet_tol=1e-11)[1],
    )
    assert np.allclose(x, expected, atol=1e-4) and np.array_equal(x == 0, expected == 0)


def test_a_penalty_can_couple_the_factors_of_a_product():
    (a, b, _), u, v = regression(0), cp.Variable(N), cp.Variable(N)
    objective = cp.sum_squares(a @ u - b) + cp.sum_squares(v - 1) + 2 * cp.norm1(u - v) + cp.norm1(v)
    for difference in (lambda u, v: u - v, lambda both: both[0] - both[1]):
        penalty = P.Composed(P.L1(2.0), difference) + [None, P.L1(1.0)]  # noqa: RUF005
        problem = rp.Problem(
            Product([Euclidean(N)] * 2), lambda u, v: anp.sum((a @ u - b) ** 2) + anp.sum((v - 1) ** 2), penalty
        )
        assert rp.solve(problem).objective == pytest.approx(
            cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL), rel=1e-6
        )


def test_a_matrix_multiplies_each_of_a_stack():
    target = np.random.default_rng(0).standard_normal((2, N, 2))

    def solved(y):
        return rp.solve(rp.Problem(Euclidean(*y.shape), lambda x: anp.sum((x - y) ** 2), P.Composed(P.L21(1.0), D))).x

    assert np.allclose(solved(target), [solved(each) for each in target], atol=1e-4)


@pytest.mark.parametrize("penalty", [P.Box(0, None), P.NonnegativeL1(0.0)])
@pytest.mark.parametrize("seed", range(3))
def test_nonnegativity_on_stiefel_gives_disjoint_supports(penalty, seed):
    rng = np.random.default_rng(seed)
    pull = np.repeat(np.eye(3), 5, axis=0) * rng.uniform(0.5, 1, (15, 1)) + 0.1 * rng.standard_normal((15, 3))
    x = rp.solve(rp.Problem(Stiefel(15, 3), lambda x: -anp.sum(pull * x), penalty), seed=seed).x
    best = pull * np.repeat(np.eye(3), 5, axis=0)
    assert x.min() == 0 and orthonormality(x) < 1e-10 and np.array_equal(x > 0, best > 0)
    assert np.allclose(x, best / np.linalg.norm(best, axis=0), atol=1e-5)


def test_bounds_on_a_sphere_are_met_exactly():
    pull = np.array([4.0, 2.0, 1.0, -1.0])
    x = rp.solve(rp.Problem(Sphere(4), lambda x: -pull @ x, P.Box(0.1, 0.6))).x
    assert x[[0, 1, 3]].tolist() == [0.6, 0.6, 0.1] and x[2] == pytest.approx(0.27**0.5)


@pytest.mark.parametrize(
    ("manifold", "penalty"),
    [
        (Sphere(4), P.Box(0.6, None)),
        (Euclidean(4), P.Box(0, None) + P.Composed(P.Box(None, -1), anp.sum)),
        (Euclidean(4), P.Composed(P.Box([0, 1], [0, 1]), np.ones((2, 4)))),
        (Stiefel(4, 2), P.Composed(P.Box(3, 3), lambda x: anp.sum(x * x) + x[0, 0] / 2)),
    ],
)
def test_infeasible_constraints_get_that_status(manifold, penalty, tmp_path):
    with pytest.warns(rp.ConvergenceWarning, match="infeasible"):
        result = rp.solve(rp.Problem(manifold, lambda x: anp.sum((x - 0.3) ** 2), penalty))
    result.save(tmp_path / "result")
    assert rp.load(tmp_path / "result").status is rp.Status.INFEASIBLE and result.objective == np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: P.Box(1, 0), "crossed"),
        (lambda: P.Box([0, 2], [1, 1]), r"crossed.*\(1,\)"),
        (lambda: P.Box(np.nan, 1), "NaN"),
        (lambda: P.Box(np.zeros(3), None), "lower has shape"),
        (lambda: P.Composed(P.L1(np.ones(3)), lambda x: x[1:]), r"shape \(11,\).*alpha has shape"),
        (lambda: P.Composed(P.L1(1.0), lambda x: np.eye(3) @ x), "fails on a point"),
        (lambda: P.Composed(P.L1(1.0), lambda x: [x, x]), "one array"),
        (lambda: P.Composed(P.L1(1.0), lambda x: np.asarray(x, dtype=float)), r"autograd\.numpy"),
        (lambda: P.Composed(P.L1(1.0), anp.sign), "not differentiable"),
        (lambda: P.Composed(P.L1(1.0), np.diff, lambda x, u: -D.T @ u), "pullback is wrong"),
        (lambda: P.Composed(P.L1(1.0), np.diff, lambda x, u: u), "pullback has shape"),
        (lambda: P.L1(1.0) + 2, "Only a penalty"),
        (lambda: P.Nuclear(1.0), "for matrices"),
        (lambda: P.SCAD(1.0, 0.5), "gamma"),
    ],
)
def test_a_bad_penalty_is_refused_before_any_iteration(make, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Problem(Euclidean(N), None, make())


@pytest.mark.parametrize("penalty", [P.MCP(0.7), P.MCP(0.7, 0.8), P.SCAD(0.5), P.Nuclear(0.6), P.Box(-0.3, 0.5)])
def test_the_new_penalties_conform(penalty):
    testing.check_penalty(penalty)


def test_a_penalty_is_judged_by_the_concavity_that_it_declares():
    class Undeclared(rp.Penalty):
        value, prox = staticmethod(P.MCP(0.7).value), staticmethod(P.MCP(0.7).prox)

    with pytest.raises(AssertionError, match="weak_convexity"):
        testing.check_penalty(Undeclared())
    Undeclared.weak_convexity = 1 / 3
    testing.check_penalty(Undeclared())


@given(st.sampled_from([P.MCP, P.SCAD]), st.floats(-6, 6), st.floats(0.05, 8))
def test_a_concave_prox_is_the_global_minimum_at_any_step(family, v, step):
    grid = np.linspace(-7, 7, 14001)
    slopes = np.clip(1 - abs(grid) / 3, 0, 1) if family is P.MCP else np.clip((3.7 - abs(grid)) / 2.7, 0, 1)
    values = np.abs(np.cumsum(slopes) - np.cumsum(slopes)[7000]) * 1e-3
    z = family(1.0).prox(np.array([v]), step)
    assert family(1.0).value(z) + (z[0] - v) ** 2 / (2 * step) == pytest.approx(
        min(values + (grid - v) ** 2 / (2 * step)), abs=2e-3
    )


@pytest.mark.parametrize("solver", ["auto", "manpg_ada", "amanpg", "admm", "alm"])
@pytest.mark.parametrize("family", [P.MCP, P.SCAD])
def test_a_concave_penalty_leaves_large_coefficients_unshrunk(family, solver):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((200, N))
    b = a[:, :3] @ [3.0, -2.0, 2.5] + 0.3 * rng.standard_normal(200)
    x = rp.solve(rp.Problem(Euclidean(N), lambda x: anp.mean((a @ x - b) ** 2) / 2, family(0.3)), solver).x
    assert not x[3:].any() and np.allclose(x[:3], np.linalg.lstsq(a[:, :3], b)[0], atol=1e-4)


def test_a_multiple_of_admissible_steps_is_admissible():
    class Shrink(rp.Penalty):
        value, prox = rp.penalties.L1(1.0).value, rp.penalties.L1(1.0).prox

    g = Shrink().blockwise((5,))
    steps = g.admissible(np.array([1.0, 3, 5, 17, 1e3]), (5,)) / 0.7
    assert np.array_equal(g.admissible(steps, (5,)), steps) and len(set(steps)) == 4
