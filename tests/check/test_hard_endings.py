"""Statuses that are easy to get wrong: at inflections, on plateaus, and where a huge x could hide a violation."""

import warnings

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean
from scipy.optimize import minimize
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, load_wine

import hard_endings
import riemprox as rp
from riemprox._check.composite import CompositeCheck
from riemprox.penalties import L1, Box, Composed
from support import quietly


@pytest.mark.parametrize("name", hard_endings.CASES)
def test_the_status_is_the_true_one(name):
    case = hard_endings.CASES[name]()
    result = quietly(case.problem, x0=case.x0)
    # Infeasibility is only claimed on evidence, which a run need not find.
    assert result.status == case.status or (case.status, result.status) == ("infeasible", "stalled"), result.message
    assert not result.converged or case.is_right(result)


def test_a_solver_that_does_not_leave_an_inflection_says_so():
    case = hard_endings.inflection(5, 2, start=0.0)
    result = quietly(case.problem, "manpg", x0=case.x0)
    assert result.status == "stalled" and "inflection" in result.message


@pytest.mark.parametrize("size", [1e17, 1e20, 1e60])
@pytest.mark.parametrize(("c", "x"), [(lambda x: x[0] * x[1], [0, 1]), (lambda x: x[0] - x[1], [1, 1])])
def test_a_violation_of_one_is_never_rounding(c, x, size):
    problem = rp.Problem(Euclidean(2), lambda x: 0 * x[0], Composed(Box(1, 1), c))
    assert problem.objective(size * np.array(x)) == np.inf and rp.stationarity(problem, size * np.array(x)) > 0.1


def test_an_objective_that_levels_off_along_a_constraint_is_not_unbounded():
    problem = rp.Problem(Euclidean(2), lambda x: (1 + x[0] ** 2) ** -0.1, Composed(Box(1, 1), anp.diff))
    assert quietly(problem, x0=np.array([1.0, 0.0]), max_iter=400).status in ("stalled", "max_iter")


def saturated(penalty=None):
    """At the start the curve is at its ceiling on every day, whatever its rate and its midpoint."""
    day = np.arange(3000, 3100, 4.0)

    def curve(p):
        return p[0] / (1 + anp.exp(-p[1] * (day - p[2])))

    return rp.Problem(
        Euclidean(3), lambda p: anp.sum((curve(p) - curve([50, 0.1, 3050])) ** 2), penalty, start=np.ones(3)
    )


@pytest.mark.parametrize("penalty", [None, Box(0, None)])
def test_entries_that_the_cost_ignores_are_named(penalty):
    with pytest.warns(rp.ConvergenceWarning, match="saturated or underflowed: it is flat in entries 1, 2 of x"):
        assert rp.solve(saturated(penalty)).status == "stalled"


@pytest.mark.parametrize(
    ("cost", "penalty"), [(lambda x: x[0] ** 2 + 1, L1(1.0)), (lambda x: (x[0] - 1) ** 2 * 0, None)]
)
def test_no_warning_where_a_penalty_holds_the_entry_or_nothing_is_left_to_gain(cost, penalty):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rp.solve(rp.Problem(Euclidean(2), cost, penalty), x0=np.ones(2)).converged


@pytest.mark.parametrize(("load", "seed"), [(load_iris, 0), (load_iris, 1), (load_wine, 0)])
def test_k_means_on_stiefel_is_as_good_as_lloyds(load, seed):
    points = (points := load().data - load().data.mean(axis=0)) / points.std(axis=0)
    result = rp.solve(hard_endings.k_means_problem(points, 3, seed))
    assert result.objective <= 1.01 * KMeans(3, n_init=10, random_state=0).fit(points).inertia_


def test_a_parameter_that_grows_fast_ends_sooner():
    problem = hard_endings.k_means_problem(load_iris().data[::3], 3, 0)
    slow, fast = (rp.solve(problem, {"name": "alm", "growth": growth}) for growth in (1.2, 10.0))
    assert fast.iterations < slow.iterations / 1.5


def test_a_start_that_is_far_from_stationary_is_not_checked(monkeypatch):
    problem = rp.Problem(Euclidean(5), lambda x: anp.sum(x**4), Composed(L1(1.0), anp.diff), start=np.arange(5.0))
    polished = []
    monkeypatch.setattr(CompositeCheck, "polish", lambda self, point: polished.append(point))
    quietly(problem, max_iter=0)
    assert polished == []


def test_a_control_problem_takes_no_more_products_with_more_steps():
    short, long = (rp.solve(hard_endings.control(n)) for n in (20, 1500))
    problem = hard_endings.control(20)
    limits = {"type": "eq", "fun": problem.penalty.terms[1].operator}
    bounds = [(None, None)] * 42 + [(-0.5, 0.5)] * 20
    peer = minimize(problem.cost, np.zeros(62), method="SLSQP", bounds=bounds, constraints=limits, tol=1e-12)
    assert short.objective == pytest.approx(peer.fun, rel=1e-7)
    assert long.counts["hessian_products"] <= 3 * short.counts["hessian_products"]
