"""A study reports what each method did itself."""

import time
from dataclasses import dataclass

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

import riemprox as rp
from instances import gaussian
from support import pca, quietly

pytestmark = pytest.mark.filterwarnings("ignore::riemprox.ConvergenceWarning")


@dataclass(frozen=True)
class Steps(rp.Solver):
    """ManPG, with the estimate that it is told to give."""

    estimate: float | None = None

    def iterate(self, run):
        point = run.start
        while True:
            run.counts["turns"] += 1
            point = run.move(point, run.step(point))
            yield rp.Iterate(point, self.estimate)


def test_a_run_that_stops_early_is_reported_as_the_method_left_it():
    problem, seen = rp.model("sparse_pca", data=gaussian(50, 400, 0), n_components=8, alpha=0.8), []
    finished = quietly(problem, "subgradient", max_iter=100, callback=lambda now: seen.append(problem.objective(now.x)))
    own = quietly(problem, "subgradient", max_iter=100, finish=False)
    assert finished.objective < min(seen) - 1 and finished.sparsity > 0.3
    assert own.objective == pytest.approx(min(seen)) and own.sparsity == 0
    assert all(np.allclose(result.history["objective"][1:], seen) for result in (own, finished))
    (row,) = rp.compare(problem, solver=["subgradient"], max_iter=100).rows
    assert (row["F"], row["sparsity"]) == (own.objective, 0)
    assert row["stationarity"] == rp.stationarity(problem, own.x)
    assert rp.compare(problem, solver=["subgradient"], max_iter=100, finish=True).rows[0]["F"] == finished.objective


def test_the_finishing_step_does_not_converge_for_a_method():
    problem = rp.Problem(Euclidean(3), lambda x: ((x - [3, 0.2, -2]) ** 2).sum(), rp.penalties.L1(1.0))
    assert quietly(problem, "subgradient", max_iter=2).converged
    assert not quietly(problem, "subgradient", max_iter=2, finish=False).converged
    assert np.array_equal(rp.solve(pca(), finish=False).x, rp.solve(pca()).x)


def test_a_config_repeats_an_unfinished_run():
    model = {"name": "sparse_pca", "data": {"gaussian": [9, 20]}, "n_components": 2, "alpha": 3.0}
    result = rp.run({"model": model, "solver": "subgradient", "finish": False, "stop": {"max_iter": 5}})
    assert result.sparsity == 0 and np.array_equal(rp.run(result.config).x, result.x)
    with pytest.raises(rp.InputError, match="finish must be"):
        rp.solve(pca(), finish="no")


def test_curves_and_counts_do_not_depend_on_what_a_solver_estimates():
    problem, points = pca(), []
    study = rp.compare(problem, solver=[Steps(None), Steps(0.123)], max_iter=8)
    quietly(problem, Steps(1.0), max_iter=8, callback=lambda now: points.append(now.x))
    for row, curve in zip(study.rows, study.curves.values(), strict=True):
        assert (row["turns"], row["gradients"]) == (8, 8) and curve["iteration"] == [0, 1, 2, 3, 4, 5, 7, 8]
        expected = [rp.stationarity(problem, points[i - 1]) for i in curve["iteration"][1:]]
        assert curve["stationarity"][1:] == pytest.approx(expected, rel=1e-2)
        assert curve["F"][1] == pytest.approx(problem.objective(points[0]))


def test_measuring_is_off_the_clock(monkeypatch):
    """Each measurement takes an hour, by a clock that jumps."""
    hours, measure = [0], rp.Run.stationarity

    def slow(run, point):
        hours[0] += 1
        return measure(run, point)

    monkeypatch.setattr(rp.Run, "stationarity", slow)
    for module in ("_run.clock", "_run.limits", "_base.deadline"):
        monkeypatch.setattr(f"riemprox.{module}.perf_counter", lambda: time.perf_counter() + 3600 * hours[0])
    (result,) = rp.compare(pca(), solver=[Steps()], max_iter=6, max_time=1800).values()
    assert result.iterations == 6 and result.seconds < 1800 and hours[0] >= 6


def test_the_gap_is_to_the_best_on_the_same_instance():
    study = rp.compare(lambda alpha: pca(alpha=alpha), alpha=[0.4, 0.8], solver=["manpg"], max_iter=[1, 500])
    for short, long in (study.rows[:2], study.rows[2:]):
        assert long["F gap"] == 0 < short["F gap"] == short["F"] - long["F"]


def test_an_option_varies_for_the_methods_that_have_it():
    study = rp.compare(
        pca(), solver=["admm", "manpg"], max_iter=2, **{"solver.rho": [5.0, 9.0], "subproblem.tol": [0.1]}
    )
    assert list(study) == ["admm(rho=5.0)", "admm(rho=9.0)", "manpg(subproblem.tol=0.1)"]
    assert [result.config["solver"].get("rho") for result in study.values()] == [5, 9, None]
    assert [row["solver.rho"] for row in study.rows] == [5, 9, None]
    assert study["manpg(subproblem.tol=0.1)"].config["subproblem"]["tol"] == 0.1
    with pytest.raises(rp.InputError, match=r"Did you mean 'solver\.rho'"):
        rp.compare(pca(), solver=["admm"], **{"solver.roh": [1.0]})
    with pytest.raises(rp.InputError, match="must be above 0"):
        rp.compare(pca(), solver=["admm"], **{"solver.rho": [1.0, -1.0]})


def test_an_option_of_the_configs_own_solver_varies_with_an_unquoted_key(tmp_path):
    (tmp_path / "a.toml").write_text(
        'model = { name = "sparse_pca", data = { gaussian = [9, 6] }, n_components = 1, alpha = 1.0 }\n'
        'solver = { name = "admm", growth = 1.3 }\n[compare]\nsolver.rho = [50.0, 60.0]'
    )
    solvers = [result.config["solver"] for result in rp.compare(tmp_path / "a.toml").values()]
    assert [(each["rho"], each["growth"]) for each in solvers] == [(50, 1.3), (60, 1.3)]


def test_staged_problems_and_chains_have_curves():
    staged = rp.compare(pca(deflation=True), solver=["amanpg"])
    assert staged.curves["amanpg"]["F"] == [staged["amanpg"].objective]
    (curve,) = rp.compare(pca(), solver=[[{"name": "subgradient", "max_iter": 9}, "amanpg"]]).curves.values()
    assert all(np.diff(curve[name]).min() >= 0 for name in ("iteration", "seconds", "gradients"))


def test_a_curve_runs_through_all_starts():
    for seed in range(3):
        problem, seen = pca(alpha=1.5), []
        rp.solve(problem, "amanpg", x0=problem.start(seed), seed=seed, n_starts=4, finish=False, callback=seen.append)
        (curve,) = rp.compare(problem, solver=["amanpg"], n_starts=4, seed=[seed]).curves.values()
        assert all(np.diff(curve[name]).min() >= 0 for name in ("iteration", "seconds", "gradients"))
        assert curve["iteration"][-1] == len(seen)


def test_the_curve_of_a_restated_problem_is_in_its_own_terms():
    links = np.triu(np.random.default_rng(0).random((12, 12)) < 0.4, 1)
    problem, points = rp.model("community_detection", adjacency=1.0 * (links + links.T), n_communities=2), []
    assert problem.restatement
    quietly(problem, x0=problem.start(0), max_iter=3, callback=lambda now: points.append(now.x))
    (curve,) = rp.compare(problem, solver=["auto"], max_iter=3).curves.values()
    assert curve["F"][:3] == pytest.approx([problem.objective(x) for x in (problem.start(0), *points[:2])])
