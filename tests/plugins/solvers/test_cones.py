"""`dual_newton` and `douglas_rachford`, against other solvers and published values."""

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Oblique, Product, Symmetric
from scipy.optimize import linear_sum_assignment

import cone_problems as cones
import riemprox as rp
from riemprox import testing
from riemprox.penalties import L1, Box, Composed, PositiveSemidefinite, Simplex
from support import quietly

G, W = np.random.default_rng(0).standard_normal((2, 6, 6))
S = (G + G.T) / 2
PSD = PositiveSemidefinite()
DOUBLY = Simplex(axis=0) + Simplex(axis=1)
Y = cp.Variable((6, 6), symmetric=True)


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("weight", [0.05, 1, 100])
def test_transport_agrees_with_its_dual_in_a_few_steps(weight):
    ours, peer = cones.transport(np.random.default_rng(0), 40, weight)
    result = rp.solve(ours())
    assert result.objective == pytest.approx(peer(), rel=1e-7) and result.violation < 1e-14 and result.sparsity > 0.3
    assert result.config["solver"]["name"] == "dual_newton" and not result.hand_overs and result.iterations < 15


def test_a_linear_cost_gives_the_assignment():
    x = rp.solve(rp.Problem(Euclidean(6, 6), lambda x: anp.sum(G * x), DOUBLY)).x
    assert np.allclose(x, np.eye(6)[linear_sum_assignment(G)[1]], atol=1e-12)


def test_a_concave_cost_does_not_stay_at_the_centre():
    problem = rp.Problem(Euclidean(3, 3), lambda x: -anp.sum(x**2), DOUBLY)
    assert rp.solve(problem, x0=np.full((3, 3), 1 / 3)).objective == pytest.approx(-3)


def test_a_cost_that_is_flat_only_nearby_is_not_taken_for_a_linear_one():
    problem = rp.Problem(Euclidean(2, 2), lambda x: 1 + x.sum() - (x[0, 0] - 0.5) ** 3, DOUBLY)
    assert rp.solve(problem, x0=np.full((2, 2), 0.5)).objective == pytest.approx(3 - 0.125)


def test_totals_that_differ_are_infeasible():
    assert quietly(rp.Problem(Euclidean(2, 3), lambda x: anp.sum(x**2), DOUBLY)).status is rp.Status.INFEASIBLE


def test_highams_correlation_matrix():
    """From "Computing the Nearest Correlation Matrix: a Problem from Finance", section 4."""
    given = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])
    fixed = Box(np.where(np.eye(3), 1, -np.inf), np.where(np.eye(3), 1, np.inf))
    for diagonal in (Composed(Box(1, 1), anp.diag), fixed):
        x = rp.solve(rp.Problem(Symmetric(3), lambda x: anp.sum((x - given) ** 2), PSD + diagonal)).x
        assert np.allclose(x[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.parametrize(("manifold", "units"), [(Symmetric(6), 1e-6), (Euclidean(6, 6), 1e6)], ids=str)
def test_weights_and_linear_costs_in_any_units(manifold, units):
    penalty = PSD + Composed(Box(units, units), anp.diag)
    weighted = rp.solve(rp.Problem(manifold, lambda x: anp.sum(W**2 * (x / units - G) ** 2), penalty))
    assert weighted.objective == pytest.approx(least(cp.sum_squares(cp.multiply(W, Y - G)), Y >> 0, cp.diag(Y) == 1))
    cut = rp.solve(rp.Problem(manifold, lambda x: anp.sum(G * x) / units, penalty))
    assert cut.objective == pytest.approx(least(cp.sum(cp.multiply(G, Y)), Y >> 0, cp.diag(Y) == 1), rel=1e-5)
    assert cut.hand_overs == [(1, "douglas_rachford")]


@pytest.mark.parametrize("stopped_after", [20, 70])
def test_weights_that_span_decades_are_left_to_splitting_and_can_be_resumed(stopped_after, tmp_path):
    rng = np.random.default_rng(0)
    given, decades = np.triu(rng.uniform(-1, 1, (2, 25, 25)), 1)
    given += given.T + np.eye(25)
    weights = 100 ** (decades + decades.T)
    problem = rp.Problem(
        Symmetric(25), lambda x: anp.sum(weights * (x - given) ** 2), PSD + Composed(Box(1, 1), anp.diag)
    )
    assert not quietly(problem, max_iter=stopped_after, checkpoint=tmp_path / "run").converged
    result = rp.solve(problem, max_iter=400, checkpoint=tmp_path / "run")
    x = cp.Variable((25, 25), PSD=True)
    assert result.objective == pytest.approx(least(cp.sum(cp.multiply(weights, (x - given) ** 2)), cp.diag(x) == 1))
    assert {method for _, method in result.hand_overs} <= {"dual_newton", "douglas_rachford"} and result.hand_overs


@pytest.mark.parametrize("form", [cones.lovasz_by_eigenvalue, cones.lovasz_by_cone])
@pytest.mark.parametrize("n", [5, 9])
def test_the_lovasz_number_of_an_odd_cycle(form, n):
    result = rp.solve(form(n, (np.arange(n), (np.arange(n) + 1) % n))[0]())
    assert abs(result.objective) == pytest.approx(n / (1 + 1 / np.cos(np.pi / n)), rel=1e-5)


def test_anderson_saves_steps():
    problem = cones.lovasz_by_eigenvalue(25, cones.random_graph(np.random.default_rng(0), 25, 0.5))[0]()
    fast = rp.solve(problem)
    assert not quietly(problem, {"name": "douglas_rachford", "memory": 0}, max_iter=fast.iterations).converged


def test_a_matrix_inequality_with_constant_entries():
    y = cp.Variable(6)
    problem = rp.Problem(Euclidean(6), anp.sum, Composed(PSD, lambda y: anp.diag(y) - S))
    result = rp.solve(problem)
    assert result.objective == pytest.approx(least(y.sum(), cp.diag(y) >> S), rel=1e-5)
    assert problem.objective(result.x - 1e-10) < np.inf == problem.objective(result.x - 1e-6)


def test_sums_that_are_no_slice():
    for other, term, constraints in ((Box(0), 0, [Y >= 0]), (L1(0.3), 0.3 * cp.sum(cp.abs(Y)), [])):
        result = rp.solve(rp.Problem(Symmetric(6), lambda x: anp.sum((x - G) ** 2), PSD + other))
        assert result.objective == pytest.approx(least(cp.sum_squares(Y - G) + term, Y >> 0, *constraints), rel=1e-5)


def test_a_product_with_slacks():
    by_factor = [PSD, Box(0)]
    penalty = by_factor + Composed(Box(1, 1), lambda x, slack: anp.diag(x) + slack)
    problem = rp.Problem(Product([Symmetric(6), Euclidean(6)]), lambda x, slack: anp.sum((x - G) ** 2), penalty)
    assert rp.solve(problem).objective == pytest.approx(least(cp.sum_squares(Y - G), Y >> 0, cp.diag(Y) <= 1))


def test_a_stopped_run_is_feasible_and_not_converged():
    problem = rp.Problem(Symmetric(6), lambda x: anp.sum(G * x), PSD + Composed(Box(1, 1), anp.diag))
    stopped = quietly(problem, max_iter=1)
    assert not stopped.converged and stopped.violation < 1e-14
    assert 0 < 1 - stopped.objective / rp.solve(problem).objective < 10 * stopped.stationarity


@pytest.mark.parametrize("name", ["dual_newton", "douglas_rachford"])
def test_each_conforms_by_itself(name):
    rng = np.random.default_rng(0)
    problems = [cones.correlation(rng, 6)[0](), cones.transport(rng, 5, 1.0)[0]()]
    testing.check_solver({"name": name, "hand_over": False}, problems)


@pytest.mark.parametrize("weight", [0, 1])
def test_an_answer_is_recognized_without_its_multipliers(weight):
    problem = rp.Problem(Symmetric(6), lambda x: anp.sum(G * x + weight * x**2), PSD + Composed(Box(1, 1), anp.diag))
    result = rp.solve(problem)
    assert rp.stationarity(problem, result.x) < 1e-5 < rp.stationarity(problem, 0.999 * result.x + 0.001 * np.eye(6))
    assert rp.solve(problem, x0=result).iterations == 0


def test_a_degenerate_answer_is_recognized_without_its_multipliers():
    problem = cones.lovasz_by_cone(18, cones.random_graph(np.random.default_rng(3), 18, 0.4))[0]()
    assert rp.stationarity(problem, rp.solve(problem).x) < 1e-5


def test_nearly_linear_transport_needs_no_hand_over():
    """Its long steps round far more coarsely than the plan does."""
    result = rp.solve(cones.transport(np.random.default_rng(4), 60, 1e-4)[0]())
    assert result.converged and result.counts["inner_iterations"] < 150 and not result.hand_overs


def test_a_result_and_a_checkpoint_are_stored_whole(tmp_path):
    problem = cones.transport(np.random.default_rng(0), 20, 0.1)[0]()
    quietly(problem, max_iter=2, checkpoint=tmp_path / "run")
    result = rp.solve(problem, checkpoint=tmp_path / "run")
    assert result.objective == pytest.approx(rp.solve(problem).objective, rel=1e-9)
    result.save(tmp_path / "result")
    stored = rp.load(tmp_path / "result")
    assert np.array_equal(stored.multipliers, result.multipliers) and rp.solve(problem, x0=stored).iterations == 0


def test_a_semidefinite_matrix_with_unit_columns():
    """Scaling the columns takes a matrix out of the cone, so its projection cannot serve as the penalty's prox."""
    given = np.random.default_rng(0).standard_normal((4, 4))
    problem = rp.Problem(Oblique(4, 4), lambda x: anp.sum((x - given) ** 2), rp.penalties.PositiveSemidefinite())
    result = rp.solve(problem)
    assert result.converged and np.allclose(result.x, result.x.T) and np.linalg.eigvalsh(result.x)[0] > -1e-9


def test_a_plan_with_unequal_totals_is_infeasible_at_once():
    prices = np.random.default_rng(0).random((10, 15))
    totals = rp.penalties.Simplex(1 / 10, axis=1) + rp.penalties.Simplex(1.01 / 15, axis=0)
    result = rp.solve(rp.Problem(Euclidean(10, 15), lambda x: anp.sum(prices * x + x**2), totals), warn=False)
    assert result.status is rp.Status.INFEASIBLE and "contradict" in result.message and not result.iterations


def test_a_config_can_ask_for_one_sum_of_all_entries():
    assert rp.component("penalty", {"name": "simplex", "axis": "all"}).prox(np.ones((2, 2)), 1.0).sum() == 1


def test_equations_that_are_nearly_dependent_do_not_contradict_each_other():
    rows, values = np.array([[1.0, 1, 1], [1, 1, 1 + 1e-7]]), np.array([1.0, 1.001])
    equations = rp.penalties.Composed(rp.penalties.Box(values, values), rows) + rp.penalties.Box(-1e6, 1e6)
    run = rp.Run(rp.Problem(Euclidean(3), lambda x: x @ x, equations))
    run.start = run.at(np.zeros(3))
    assert not rp.toolkit.Slice.of(run).are_contradictory()
