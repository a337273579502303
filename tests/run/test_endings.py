"""Why a run ends without an answer: infeasible, unbounded, a kink, or a rank that collapses."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymanopt import manifolds as m
from scipy.optimize import linprog

import riemprox as rp
from riemprox.penalties import L1, Box, Composed, Max, Nuclear
from support import quietly

SIMPLEX = Box(0, None) + Composed(Box(1, 1), anp.sum)
SEEDS = st.integers(0, 2**31)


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


@pytest.mark.parametrize("solver", ["auto", "alm"])
@pytest.mark.parametrize("penalty", [L1(3.0), L1(1.0), Nuclear(2.4), Composed(L1(3.0), lambda u, s, vt: u * s @ vt)])
def test_a_rank_that_collapses_is_named(penalty, solver):
    y = 0.3 * np.random.default_rng(0).standard_normal((8, 7))
    problem = rp.Problem(m.FixedRankEmbedded(8, 7, 3), lambda u, s, vt: anp.sum((u * s @ vt - y) ** 2), penalty)
    with pytest.warns(rp.ConvergenceWarning, match="lower rank; choose a smaller"):
        result = rp.solve(problem, solver)
    assert result.status is rp.Status.STALLED and result.objective <= np.sum(y**2) + 1e-9


@pytest.mark.parametrize(
    ("manifold", "cost"),
    [(m.Euclidean(2), lambda x: anp.sum(anp.logaddexp(0, -x))), (m.Positive(2, 1), lambda x: anp.sum(1 / x))],
)
def test_an_infimum_that_is_not_attained_is_named(manifold, cost):
    result = quietly(rp.Problem(manifold, cost))
    assert "no minimizer" in result.message
    assert result.status in (rp.Status.STALLED, rp.Status.NON_FINITE)
    assert 0 <= result.objective < 1e-30
