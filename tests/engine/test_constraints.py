"""Constraints hold, statuses have evidence, and the multipliers let a user check us."""

import math
import warnings

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt import manifolds as m
from scipy import sparse
from scipy.optimize import linprog

import riemprox as rp
from riemprox.penalties import L1, MCP, Box, Composed, LInf, Max, NonnegativeL1, Nuclear, Quantile
from support import pca, quietly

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


@pytest.mark.parametrize(("apart", "large"), [(1, 1e12), (1e-6, 1e3), (1e-11, 1)])
def test_a_large_entry_hides_no_contradiction(apart, large, tmp_path):
    both = Composed(Box(apart, None), lambda x: x[0]) + Composed(Box(None, 0), lambda x: x[0])
    problem = rp.Problem(m.Euclidean(2), lambda x: (x[0] / apart) ** 2 + (x[1] / large - 1) ** 2, both)
    result = quietly(problem, x0=[0, large])
    assert result.status is rp.Status.INFEASIBLE and apart / 2.01 < result.violation < 1.01 * apart
    result.save(tmp_path / "result")
    assert rp.load(tmp_path / "result").violation == result.violation


def test_a_contradiction_below_the_objectives_tolerance_is_not_converged():
    both = Composed(Box(1 + 1e-9, None), anp.sum) + Composed(Box(None, 1), anp.sum)
    assert not quietly(rp.Problem(m.Euclidean(2), lambda x: x @ x, both)).converged


def test_a_start_where_the_violation_is_flat_is_not_infeasible():
    outside = Composed(Box(4, None), lambda x: x @ x)
    assert rp.solve(rp.Problem(m.Euclidean(3), lambda x: x @ x, outside), x0=np.zeros(3)).objective == pytest.approx(4)


def test_infeasible_is_never_said_after_a_feasible_point():
    class Hasty(rp.Solver):
        step_kind = None

        def iterate(self, run):
            yield run.start.x + 5
            raise rp.InfeasibleError("no")

    result = quietly(rp.Problem(m.Euclidean(2), lambda x: x @ x, SIMPLEX), Hasty(), x0=[0.9, 0.1])
    assert result.status is rp.Status.STALLED and result.objective <= 0.82 + 1e-15 and result.violation < 1e-15


@pytest.mark.parametrize(
    ("cost", "penalty"),
    [
        (lambda x: 3 * x[0] + x[1] ** 2, L1(1.0)),
        (lambda x: -x @ x, None),
        (lambda x: -anp.exp(x[0]) + x[1] ** 2, Box(0, None)),
        (lambda x: -x[0] - x[1], Box(0, None) + Composed(Box(1, 1), lambda x: x[0] - x[1])),
        (None, Max(1.0)),
    ],
)
def test_an_objective_with_no_lower_bound(cost, penalty, tmp_path):
    with pytest.warns(rp.ConvergenceWarning, match="without bound"):
        rp.solve(rp.Problem(m.Euclidean(2), cost, penalty)).save(tmp_path / "result")
    assert rp.load(tmp_path / "result").status is rp.Status.UNBOUNDED


@settings(max_examples=12)
@given(SEEDS, st.booleans())
def test_any_linear_program_gets_the_status_that_highs_gives(seed, equal):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 10)
    rows = rng.normal(size=(count, 10)) * 10.0 ** rng.integers(-2, 3, (count, 1))
    limits, prices = 3 * rng.normal(size=count), rng.normal(size=10)
    sides = {"A_eq": rows, "b_eq": limits} if equal else {"A_ub": rows, "b_ub": limits}
    expected = {0: "converged", 2: "infeasible", 3: "unbounded"}[linprog(prices, **sides).status]
    penalty = Box(0, None) + Composed(Box(limits if equal else None, limits), rows)
    assert quietly(rp.Problem(m.Euclidean(10), lambda x: prices @ x, penalty)).status == expected


def test_rounding_far_out_does_not_make_a_contradiction_unbounded():
    both = Composed(Box(1, None), lambda x: x[0] - x[1]) + Composed(Box(None, 0), lambda x: x[0] - x[1])
    assert quietly(rp.Problem(m.Euclidean(2), lambda x: -x[0] - x[1], both)).status is not rp.Status.UNBOUNDED


def test_a_far_minimum_is_not_unbounded():
    assert rp.solve(rp.Problem(m.Euclidean(2), lambda x: anp.sum((x - 6e23) ** 2))).x == pytest.approx(6e23)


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


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize(
    ("penalty", "model"),
    [
        (LInf(2.0), lambda r: 2 * cp.norm_inf(r)),
        (Quantile(1.0, 0.8), lambda r: cp.sum(cp.maximum(0.8 * r, -0.2 * r))),
        (Max(1.0) + Quantile(0.3, 0.0), lambda r: cp.max(r) + 0.3 * cp.sum(cp.neg(r))),
    ],
)
def test_regression_by_the_largest_residual_and_by_quantiles(penalty, model, offset):
    rng, x = np.random.default_rng(1), cp.Variable(4)
    a, b = np.c_[np.ones(60), rng.normal(size=(60, 3)) * [1e3, 1, 1e-3]], rng.normal(size=60)
    best = cp.Problem(cp.Minimize(model(b - a @ x))).solve(cp.CLARABEL)
    problem = rp.Problem(m.Euclidean(4), None, Composed(penalty, lambda x: b + offset - a @ x))
    result = rp.solve(problem)
    assert result.objective == pytest.approx(best, rel=1e-6) and rp.stationarity(problem, result.x) < 1e-4
    assert np.allclose(result.multipliers[0] @ (a / np.abs(a).max(axis=0)), 0, atol=1e-4)


def test_the_largest_modulus_of_complex_numbers():
    rng, z = np.random.default_rng(0), cp.Variable(3, complex=True)
    a, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((9, 3), (9,)))
    best = cp.Problem(cp.Minimize(cp.max(cp.abs(a @ z - b)))).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(m.ComplexEuclidean(3), None, Composed(LInf(1.0), lambda z: a @ z - b)))
    assert result.objective == pytest.approx(best, rel=1e-6) and np.abs(result.multipliers[0]).sum() == pytest.approx(1)


@pytest.mark.parametrize("penalty", [Max(1.0), Quantile(1.0, 0.3)])
def test_an_order_has_no_meaning_for_complex_numbers(penalty):
    with pytest.raises(rp.IncompatibleError, match="no meaning"):
        rp.Problem(m.ComplexEuclidean(3), None, penalty)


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


@pytest.mark.parametrize("solver", ["auto", "manpg"])
@pytest.mark.parametrize("loss", [lambda r: anp.max(anp.abs(r)), lambda r: anp.sum(anp.abs(r))])
def test_a_kink_in_the_cost_is_named(loss, solver):
    rng = np.random.default_rng(4)
    a, b = rng.normal(size=(20, 3)), rng.normal(size=20)
    with pytest.warns(rp.ConvergenceWarning, match="not smooth.*Composed"):
        rp.solve(rp.Problem(m.Euclidean(3), lambda x: loss(a @ x - b)), solver, max_iter=500)


@pytest.mark.parametrize("max_iter", [0, 2, 6])
def test_a_smooth_cost_is_not_accused_of_one(max_iter):
    problem = rp.Problem(m.Euclidean(2), lambda x: 1e6 * (x[1] - x[0] ** 2) ** 2 + anp.log(anp.cosh(50 * x[0] - 9)))
    assert "smooth" not in quietly(problem, max_iter=max_iter).message


@pytest.mark.parametrize("shape", [(6, 3), (3, 6), (4, 4)])
def test_a_point_of_full_rank(shape):
    y = np.random.default_rng(0).normal(size=shape)
    problem = rp.Problem(m.FixedRankEmbedded(*shape, min(shape)), lambda u, s, vt: anp.sum((u * s @ vt - y) ** 2) + 1)
    assert rp.solve(problem).objective == pytest.approx(1)


@pytest.mark.parametrize("solver", ["auto", "alm"])
@pytest.mark.parametrize("penalty", [L1(3.0), L1(1.0), Nuclear(2.4), Composed(L1(3.0), lambda u, s, vt: u * s @ vt)])
def test_a_rank_that_collapses_is_named(penalty, solver):
    y = 0.3 * np.random.default_rng(0).standard_normal((8, 7))
    problem = rp.Problem(m.FixedRankEmbedded(8, 7, 3), lambda u, s, vt: anp.sum((u * s @ vt - y) ** 2), penalty)
    with pytest.warns(rp.ConvergenceWarning, match="lower rank; choose a smaller"):
        result = rp.solve(problem, solver)
    assert result.status is rp.Status.STALLED and result.objective <= np.sum(y**2) + 1e-9


@pytest.mark.parametrize("solver", ["auto", "manpg", "admm"])
def test_the_multiplier_of_a_plain_penalty_is_its_subgradient(solver, tmp_path):
    problem = pca()
    rp.solve(problem, solver).save(tmp_path / "result")
    result = rp.load(tmp_path / "result")
    x, (y,) = result.x, result.multipliers
    assert np.abs(y).max() <= 0.8 and np.array_equal(y[x != 0], 0.8 * np.sign(x[x != 0])) and result.violation == 0
    assert np.abs(problem.manifold.projection(x, problem.gradient(x) + y)).max() < 1e-4


def test_the_estimators_multipliers_follow_its_loadings():
    data = np.c_[np.ones(30), np.random.default_rng(0).normal(size=(30, 9))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = rp.SparsePCA(3, alpha=0.3).fit(data).result_
    assert np.array_equal(np.sign(result.multipliers[0])[result.x != 0], np.sign(result.x)[result.x != 0])


def test_with_no_penalty_there_is_no_multiplier():
    assert rp.solve(rp.Problem(m.Sphere(3), lambda x: x[0])).multipliers == []


@pytest.mark.parametrize(
    ("manifold", "cost"),
    [(m.Euclidean(2), lambda x: anp.sum(anp.logaddexp(0, -x))), (m.Positive(2, 1), lambda x: anp.sum(1 / x))],
)
def test_an_infimum_that_is_not_attained_is_named(manifold, cost):
    result = quietly(rp.Problem(manifold, cost))
    assert "no minimizer" in result.message
    assert result.status in (rp.Status.STALLED, rp.Status.NON_FINITE)
    assert 0 <= result.objective < 1e-30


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
