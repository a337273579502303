"""Constraints hold, statuses have evidence, and the multipliers let a user check us."""

import math

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m
from scipy import sparse
from scipy.optimize import linprog

import riemprox as rp
from riemprox.penalties import L1, MCP, Box, Composed, NonnegativeL1, Nuclear
from support import quietly

SIMPLEX = Box(0, None) + Composed(Box(1, 1), anp.sum)
SEEDS = st.integers(0, 2**31)


@pytest.mark.parametrize("steepness", [1e-8, 1, 1e8])
def test_a_concave_cost_ends_at_a_vertex(steepness):
    weights = steepness * np.array([1.0, 3.0, 2.0])
    result = rp.solve(rp.Problem(m.Euclidean(3), lambda x: -weights @ x**2, SIMPLEX), x0=[0.2, 0.5, 0.3])
    assert result.x.tolist() == [0, 1, 0] and result.violation == 0
    assert np.allclose(sum(result.multipliers), 2 * weights * result.x, atol=1e-5 * steepness)


def test_the_largest_box_in_a_sphere():
    ball = Composed(Box(None, 3), lambda x: x @ x)
    assert np.allclose(rp.solve(rp.Problem(m.Euclidean(3), lambda x: -anp.prod(x), ball), x0=[0.5, 1, 0.7]).x, 1)


def test_a_saddle_on_the_constraints_is_left():
    result = rp.solve(rp.Problem(m.Euclidean(4), lambda x: -x @ x, SIMPLEX), x0=np.full(4, 0.25))
    assert result.objective == pytest.approx(-1)


@pytest.mark.parametrize("row_unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1.7e9, 1), (1.7, 1e-9), (0, 1e-12), (1e15, 1e7)])
def test_gaps_hold_whatever_the_offset_and_the_units(offset, unit, row_unit):
    times = offset + unit * np.arange(4.0)
    gaps = Composed(Box(5 * unit * row_unit, None), lambda x: row_unit * (x[1:] - x[:-1]))
    result = rp.solve(rp.Problem(m.Euclidean(4), lambda x: anp.sum((x - times) ** 2), gaps), x0=times)
    assert np.allclose(np.diff(result.x) / unit, 5, atol=1e-5) and result.objective == pytest.approx(80 * unit**2, 1e-5)
    assert np.allclose(result.multipliers[0] * row_unit / unit, [-12, -16, -12], rtol=1e-4)


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("solver", ["auto", "alm"])
@pytest.mark.parametrize("others", ["none", "sum", "l1"])
@pytest.mark.parametrize(
    ("manifold", "lower", "upper"),
    [
        (m.Euclidean(4), 0.0, 0.6),
        (m.Symmetric(2), 0.0, np.inf),
        (m.Sphere(4), 0.0, np.inf),
        (m.Sphere(4), 0.1, 0.7),
        (m.Oblique(2, 2), 0.2, np.inf),
        (m.Positive(2, 2), 0.1, 0.6),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_cost_is_never_evaluated_outside_a_box(manifold, lower, upper, others, solver, by_hand, tmp_path):
    pull = np.reshape([3.0, -1.0, -1.0, -2.0], np.shape(manifold.random_point()))

    def room(x):
        assert anp.all(x >= lower) and anp.all(x <= upper)
        return x - lower

    gradient = (lambda x: 1.5 * room(x) ** 0.5 + pull) if by_hand else None
    extra = {"none": [], "sum": [Composed(Box(None, 2.4), anp.sum)], "l1": [L1(0.1)]}[others]
    penalty = sum([Box(lower, upper), *extra])
    problem = rp.Problem(manifold, lambda x: anp.sum(room(x) ** 1.5 + pull * x), penalty, gradient=gradient)
    result = rp.solve(problem, solver, checkpoint=tmp_path / "state")
    assert result.x.flat[0] == lower and rp.stationarity(problem, result.x) < 1e-4


def test_entropy_on_the_simplex_from_a_start_outside_it():
    energies = np.array([0.0, 1.0, 5.0, 12.0])
    problem = rp.Problem(m.Euclidean(4), lambda x: anp.sum(x * anp.log(x + 1e-300) + energies * x), SIMPLEX)
    for x0 in (None, [2.0, 0.5, 3.0, -1.0]):
        assert np.allclose(rp.solve(problem, x0=x0).x, np.exp(-energies) / np.exp(-energies).sum(), atol=1e-6)


@pytest.mark.parametrize("cost", [lambda x: anp.sum(x * anp.log(x) + 6 * x), lambda x: anp.sum(x - 0.06 * anp.sqrt(x))])
def test_a_cost_with_no_slope_on_its_bound(cost):
    x = rp.solve(rp.Problem(m.Euclidean(3), cost, Box(0, None)), x0=[1.0, 2.0, 3.0]).x
    assert np.allclose(x, 9.05e-4, rtol=0.01)


def test_bounds_hold_on_one_factor_of_a_product():
    def cost(q, x):
        assert anp.all(x >= 0)
        return -q[0, 0] - q[1, 1] + anp.sum(x**1.5) + x[0] - 1.5 * x[1]

    result = rp.solve(rp.Problem(m.Product([m.Stiefel(3, 2), m.Euclidean(2)]), cost, [L1(0.1), Box(0, None)]))
    assert np.allclose(result.x[1], [0, 1], atol=1e-5) and [y.shape for y in result.multipliers] == [(3, 2), (2,)]


@pytest.mark.parametrize("max_iter", [1, 2, 3, 5, 8])
def test_an_early_stop_returns_the_best_feasible_point(max_iter):
    a, seen = np.random.default_rng(0).random((15, 15)), []
    problem = rp.Problem(m.Euclidean(15), lambda x: -x @ a @ x, SIMPLEX)
    result = quietly(problem, x0=np.full(15, 1 / 15), max_iter=max_iter, callback=seen.append)
    assert result.violation < 1e-8 and result.x.min() >= 0
    assert result.objective <= min(result.history["objective"][0], *(each.objective for each in seen)) + 1e-12


@given(SEEDS, st.booleans(), st.booleans())
def test_linear_programs_match_highs(seed, degenerate, mixed):
    rng = np.random.default_rng(seed)
    rows, columns = (10 ** (mixed * rng.uniform(-3, 3, count)) for count in (6, 16))
    a, inside = rng.normal(size=(6, 16)), rng.random(16) * (rng.random(16) < (0.25 if degenerate else 1))
    c = (a.T @ rng.normal(size=6) + rng.random(16) * (rng.random(16) < (0.5 if degenerate else 1))) * columns
    a, b = rows[:, None] * a * columns, rows * (a @ inside)
    problem = rp.Problem(m.Euclidean(16), lambda x: c @ x, Box(0, None) + Composed(Box(b, b), a))
    result, best = rp.solve(problem), linprog(c / columns, A_eq=a / columns / rows[:, None], b_eq=b / rows).fun
    below, equal = result.multipliers
    assert result.objective == pytest.approx(best, abs=1e-7) and -b @ equal == pytest.approx(best, abs=1e-4)
    assert np.abs((c + below + a.T @ equal) / columns).max() < 1e-4 and below.max() <= 0
    assert rp.stationarity(problem, result.x) < 1e-4


@pytest.mark.parametrize(
    ("cost", "penalty"),
    [
        (anp.sum, Composed(Box(0, None), np.array([[2.0, -1, 0], [-1, 2, 0], [0, 0, 1]]))),
        (lambda x: x @ x, Composed(Box(0, 0), anp.sum)),
        (lambda x: x[2], Composed(Box(0, None), lambda x: x[2] - anp.array([1.0, -1]) * (x[0] - x[1] ** 2))),
        (lambda x: anp.sum((x - 1) ** 2), Composed(Box(None, 3), anp.sum)),
        (lambda x: anp.sum((x - 1) ** 4), Composed(L1(1.0), lambda x: x[1:] - x[:-1])),
        (None, Composed(L1(1.0), lambda x: anp.array([[1.0, 2, 3], [1, 0, 1], [2, 2, 4], [0, 1, 5]]) @ (x - 7))),
        (None, SIMPLEX),
    ],
)
def test_a_zero_optimum_is_recognized(cost, penalty):
    problem = rp.Problem(m.Euclidean(3), cost, penalty)
    result = rp.solve(problem)
    assert abs(result.objective) < 1e-9 and rp.stationarity(problem, result.x) < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_slow_progress_to_a_degenerate_minimum_of_zero_is_not_given_up(seed):
    problem = rp.Problem(m.Euclidean(3), lambda x: anp.sum((x - 1) ** 4), Composed(L1(1.0), lambda x: x[1:] - x[:-1]))
    assert np.allclose(rp.solve(problem, seed=seed).x, 1, atol=1e-8)


def test_a_kink_whose_multiplier_is_at_its_limit_is_recognized():
    y, steps = np.array([0.0, 2.0, 2.0, 4.0]), np.diff(np.eye(4), axis=0)
    problem = rp.Problem(m.Euclidean(4), lambda x: anp.sum((x - y) ** 2) / 2, Composed(L1(2.0), steps))
    assert np.allclose(rp.solve(problem).x, 2, atol=1e-5) and rp.stationarity(problem, np.full(4, 2.0)) < 1e-10


def test_redundant_constraints():
    twice = Composed(Box(1, 1), lambda x: x @ x) + Composed(Box(2, 2), lambda x: 2 * x @ x)
    for manifold in (m.Euclidean(3), m.Sphere(3)):
        assert rp.solve(rp.Problem(manifold, lambda x: x @ np.array([2.0, 1, 2]), twice)).objective == pytest.approx(-3)


class Ball(rp.Penalty):
    constrains = True

    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 1 + 1e-15 else math.inf

    def prox(self, v, step):
        return v / max(np.linalg.norm(v), 1)


def test_a_users_own_constraint_in_a_sum():
    rng, x = np.random.default_rng(0), cp.Variable(5)
    a, y = rng.normal(size=(4, 5)), 3 * rng.normal(size=5)
    best = cp.Problem(cp.Minimize(cp.sum_squares(x - y) + cp.norm1(x)), [cp.norm(a @ x) <= 1]).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(m.Euclidean(5), lambda x: anp.sum((x - y) ** 2), L1(1.0) + Composed(Ball(), a)))
    assert result.objective == pytest.approx(best, rel=1e-6) and result.violation < 1e-12


@pytest.mark.parametrize(
    "form", [sparse.csr_array, lambda matrix: lambda x: anp.diff(x, 2)], ids=["sparse", "function"]
)
def test_a_trend_filter_takes_few_products(form):
    rng, x, bends = np.random.default_rng(2), cp.Variable(200), np.diff(np.eye(200), 2, axis=0)
    y = 1e3 + np.abs(np.arange(200) - 80) / 10 + rng.normal(size=200)
    best = cp.Problem(cp.Minimize(cp.sum_squares(x - y) + 300 * cp.norm1(bends @ x))).solve(cp.CLARABEL)
    problem = rp.Problem(m.Euclidean(200), lambda x: anp.sum((x - y) ** 2), Composed(L1(300.0), form(bends)))
    result = rp.solve(problem)
    assert result.objective == pytest.approx(best, rel=1e-7) and result.counts["hessian_products"] < 1000
    assert rp.stationarity(problem, result.x) < 1e-5


def test_sums_of_other_penalties_under_a_constraint():
    rng, x = np.random.default_rng(0), cp.Variable((5, 4))
    y = rng.normal(size=(5, 4))
    objective = cp.sum_squares(x - y) + cp.normNuc(x) + 0.2 * cp.sum(x)
    best = cp.Problem(cp.Minimize(objective), [x >= 0, cp.sum(x, axis=0) == 2]).solve(cp.CLARABEL)
    penalty = Nuclear(1.0) + NonnegativeL1(0.2) + Composed(Box(2, 2), np.ones((1, 5)))
    assert rp.solve(rp.Problem(m.Euclidean(5, 4), lambda x: anp.sum((x - y) ** 2), penalty)).objective == pytest.approx(
        best
    )
    concave = rp.solve(
        rp.Problem(m.Euclidean(3), lambda x: anp.sum((x - np.array([5, 0.1, 4])) ** 2), MCP(1.0) + Box(None, 4.5))
    )
    assert np.allclose(concave.x, [4.5, 0, 4], atol=1e-5)


@pytest.mark.parametrize("unit", [1e-10, 1e8])
def test_a_karcher_mean_in_any_units(unit):
    roots = [np.diag((unit * np.array(each)) ** -0.5) for each in ([1.0, 2, 3], [4.0, 8, 27])]

    def cost(x):
        return sum(anp.sum(anp.log(anp.linalg.eigh(root @ x @ root)[0]) ** 2) for root in roots)

    assert np.allclose(
        rp.solve(rp.Problem(m.SymmetricPositiveDefinite(3), cost)).x / unit, np.diag([2, 4, 9]), atol=1e-4
    )


@pytest.mark.parametrize("loss", [1, 1e-10])
def test_an_epigraph_in_tiny_units(loss):
    floor = Composed(Box(0, None), lambda w, t: loss * w**2 * np.array([1.0, 2, 4]) - t[0])
    result = rp.solve(rp.Problem(m.Product([m.Sphere(3), m.Euclidean(1)]), lambda w, t: -t[0], floor))
    assert result.objective == pytest.approx(-loss * 4 / 7, rel=1e-7, abs=0)


@pytest.mark.parametrize("shape", [(6, 3), (3, 6), (4, 4)])
def test_a_point_of_full_rank(shape):
    y = np.random.default_rng(0).normal(size=shape)
    problem = rp.Problem(m.FixedRankEmbedded(*shape, min(shape)), lambda u, s, vt: anp.sum((u * s @ vt - y) ** 2) + 1)
    assert rp.solve(problem).objective == pytest.approx(1)


@pytest.mark.parametrize(("inner", "x0"), [(lambda x: anp.sum(anp.log(x)), [3, -0.1]), (anp.linalg.norm, [0.0, 0.0])])
def test_a_constraint_that_is_not_finite_at_the_start_is_refused(inner, x0):
    with np.errstate(all="ignore"), pytest.raises(rp.InputError, match="not finite at the start"):
        rp.solve(rp.Problem(m.Euclidean(2), anp.sum, Composed(Box(0, 1), inner)), x0=x0)


def test_a_constant_inside_a_constraint_rounds_it():
    curve = Composed(Box(0, 0), lambda x: anp.exp(x[0]) - 1 - x[1])
    result = rp.solve(rp.Problem(m.Euclidean(2), lambda x: x[0] ** 2 + (x[1] - 1e-6) ** 2, curve))
    assert result.x == pytest.approx(5e-7, rel=1e-4)
    assert result.violation < 1e-15


@given(SEEDS)
def test_an_answer_is_recognized_as_a_start(seed):
    rng = np.random.default_rng(seed)
    data, target = rng.normal(size=(30, 8)), 3 * rng.normal(size=30)
    problem = rp.Problem(m.Euclidean(8), lambda x: anp.sum((data @ x - target) ** 2), SIMPLEX)
    assert rp.solve(problem, x0=rp.solve(problem, tol=1e-9).x).iterations == 0
