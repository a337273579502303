"""Stopping at a target for the objective, and at a budget of gradients."""

import time
import warnings

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Sphere

import riemprox as rp
from support import orthonormality, pca, quietly

SOLVERS = ["auto", "manpg", "amanpg", "admm", "soc", "alm"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_run_stops_at_the_first_iterate_that_meets_its_target(solver):
    problem = pca()
    objectives = [problem.objective(problem.start(0))]
    quietly(problem, solver, max_iter=40, callback=lambda now: objectives.append(problem.objective(now.x)))
    target = min(objectives) + 0.05 * (objectives[0] - min(objectives))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = rp.solve(problem, solver, target=target)
    assert result.status is rp.Status.TARGET and not result.converged and "target" in result.message
    assert result.iterations == np.flatnonzero(np.array(objectives) <= target)[0]
    assert result.objective == pytest.approx(problem.objective(result.x)) and result.objective <= target
    assert orthonormality(result.x) < 1e-10


def test_a_start_can_meet_the_target():
    result = rp.solve(pca(), target=0.0, finish=False)
    assert (result.status, result.iterations) == (rp.Status.TARGET, 0)


def test_a_target_below_the_minimum_is_not_met():
    least = rp.solve(pca()).objective
    result = rp.solve(pca(), target=least - 1e-3)
    assert result.converged and result.objective == least and "above its target" in result.message


def test_a_point_that_breaks_a_constraint_meets_no_target():
    """On the unit ball the least cost is (sqrt(12) - 1)^2 = 6.07. The start is outside it, where the cost is zero."""
    ball = rp.penalties.Composed(rp.penalties.Box(upper=1.0), lambda x: anp.sum(x * x))
    problem = rp.Problem(Euclidean(3), lambda x: anp.sum((x - 2) ** 2), ball, start=np.full(3, 2.0))
    assert rp.solve(problem, target=6.0).converged
    met = rp.solve(problem, target=6.1)
    assert met.status is rp.Status.TARGET and met.x @ met.x < 1 + 1e-6


def test_a_target_ends_a_chain_and_further_starts():
    target = rp.solve(pca()).objective + 0.1
    alone = rp.solve(pca(), "manpg", target=target)
    whole = rp.solve(pca(), ["manpg", "admm"], target=target, n_starts=5)
    assert (whole.status, whole.iterations, whole.counts["starts"]) == (rp.Status.TARGET, alone.iterations, 1)


def test_starts_go_on_until_one_meets_the_target():
    """Each coordinate vector is a local minimum, and the last is the lowest."""
    problem = rp.Problem(Sphere(5), lambda x: -anp.sum(np.arange(5) * x * x), rp.penalties.L1(9.0), start=np.eye(5)[0])
    result = rp.solve(problem, target=5.001, n_starts=60)
    assert result.status is rp.Status.TARGET and 1 < result.counts["starts"] < 60
    assert abs(result.x[-1]) == pytest.approx(1)


def test_the_target_of_a_staged_problem_is_for_the_whole():
    problem = pca(deflation=True)
    whole = rp.solve(problem)
    met = rp.solve(problem, target=0.0)
    assert met.status is rp.Status.TARGET and met.objective == whole.objective
    assert rp.solve(problem, target=whole.objective - 1).status is whole.status


def test_the_target_of_a_restated_problem_is_in_the_users_units():
    """Its objective is a thousand times that of the problem that is solved, whose minimum is 1."""
    weights = np.arange(1.0, 6)
    problem = rp.Problem(Sphere(5), lambda x: 1e3 * weights @ x**2)
    problem.restatement = rp.Restatement(rp.Problem(Sphere(5), lambda x: weights @ x**2), np.copy, np.copy, list, 1e3)
    met = rp.solve(problem, target=1001.0)
    assert met.status is rp.Status.TARGET and 1000 <= met.objective <= 1001
    assert rp.solve(problem, target=999.0).converged


@pytest.mark.parametrize("solver", ["manpg", "admm", "subgradient"])
def test_a_budget_limits_the_calls_of_the_users_derivatives(solver):
    """The last check estimates the curvature, which takes about a hundred products and cannot be cut short."""
    weights = np.geomspace(1, 1e5, 30)
    calls = []

    def times(v):
        calls.append(v)
        return 2 * weights * v

    derivatives = {"gradient": times, "hessian": lambda x, v: times(v)}
    problem = rp.Problem(Sphere(30), lambda x: weights @ x**2, rp.penalties.L1(0.01), **derivatives)
    with pytest.warns(rp.ConvergenceWarning, match="budget of gradients"):
        result = rp.solve(problem, solver, max_gradients=400, tol=0.0)
    assert result.status is rp.Status.MAX_GRADIENTS and 400 <= len(calls) < 520


def test_a_budget_counts_batches_by_their_share_of_the_samples():
    result = quietly(pca(), {"name": "stochastic", "batch": 4}, max_gradients=30, tol=0.0, charge_checks=False)
    spent = result.counts["gradients"] + result.counts.get("hessian_products", 0) + result.counts["batch_samples"] / 40
    assert result.status is rp.Status.MAX_GRADIENTS and result.iterations > 30 and 30 <= spent < 32


def test_a_budget_is_for_the_whole_call_and_outlasts_a_checkpoint(tmp_path):
    options = {"max_gradients": 20, "charge_checks": False, "tol": 1e-12}
    whole = quietly(pca(), ["manpg", "amanpg"], n_starts=3, **options)
    assert (whole.status, whole.counts["gradients"], whole.counts["starts"]) == (rp.Status.MAX_GRADIENTS, 20, 1)
    quietly(pca(), "manpg", checkpoint=tmp_path / "run", max_iter=12, **options)
    resumed = quietly(pca(), "manpg", checkpoint=tmp_path / "run", **options)
    assert resumed.status is rp.Status.MAX_GRADIENTS and 12 < resumed.iterations <= 20


def test_an_ample_budget_changes_nothing():
    assert np.array_equal(rp.solve(pca(), max_gradients=10**6).x, rp.solve(pca()).x)


@pytest.mark.parametrize(("stop", "status"), [({"target": -4.0}, "target"), ({"max_gradients": 3}, "max_gradients")])
@pytest.mark.filterwarnings("ignore::riemprox.ConvergenceWarning")
def test_the_rules_are_saved_and_repeat_from_the_config(stop, status, tmp_path):
    model = {"name": "sparse_pca", "data": {"gaussian": [10, 12], "standardize": True}, "n_components": 2, "alpha": 0.3}
    result = rp.run({"model": model, "solver": "manpg", "stop": stop})
    result.save(tmp_path / "result.npz")
    loaded = rp.load(tmp_path / "result.npz")
    assert loaded.status == status and loaded.cpu_seconds == result.cpu_seconds
    assert np.array_equal(rp.run(loaded.config).x, result.x)


@pytest.mark.parametrize(
    "rule",
    [
        *({"target": each} for each in (np.nan, -np.inf, True, "amanpg", [1.0])),
        *({"max_gradients": each} for each in (-1, 2.5, "9")),
    ],
    ids=str,
)
def test_a_bad_rule_is_named(rule):
    with pytest.raises(rp.InputError, match=f"{next(iter(rule))} must be"):
        rp.solve(pca(), **rule)


@pytest.mark.parametrize(("charge_checks", "hours"), [(True, 3), (False, 0)])
def test_cpu_seconds_cover_the_same_work_as_seconds(charge_checks, hours, monkeypatch):
    """Each callback takes an hour of the processor, by a clock that jumps."""
    calls = []
    monkeypatch.setattr("riemprox._run.clock.process_time", lambda: time.process_time() + 3600 * len(calls))
    result = quietly(pca(), "manpg", max_iter=3, callback=calls.append, charge_checks=charge_checks)
    assert result.cpu_seconds > 0 and result.cpu_seconds // 3600 == hours
