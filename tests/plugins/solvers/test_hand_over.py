"""`auto` changes method on evidence, and the stages that it can change to."""

import itertools
import pickle
import time

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m

import riemprox as rp
import untidy
from instances import free_electrons, gaussian
from riemprox_solvers._default import hand_over
from support import orthonormality, pca, quietly


def leaders(monkeypatch, cheap_rate, newton_rate, steps):
    """Who takes each step, when each method shrinks `x` at a rate that depends on its size. A step is one product."""
    run = rp.Run(rp.Problem(m.Euclidean(1000), lambda x: x[0]))
    run.start, taken = run.at(np.ones(1000)), []

    def method(name, rate):
        def iterates(point):
            while True:
                taken.append(name)
                point = run.at(point.x * (1 - rate(point.cost)))
                yield rp.Iterate(point, 1.0)

        return iterates

    monkeypatch.setattr(hand_over, "by_alm", lambda run, point: method("newton", newton_rate)(point))
    assert len(list(itertools.islice(hand_over.with_hand_over(run, method("cheap", cheap_rate)), steps))) == steps
    return taken


def test_a_slower_method_gets_only_trials(monkeypatch):
    taken = leaders(monkeypatch, lambda x: 1e-4, lambda x: 1e-6, 8000)
    assert 0 < taken.count("newton") < 0.2 * len(taken)


def test_a_faster_method_takes_over(monkeypatch):
    taken = leaders(monkeypatch, lambda x: 1e-4, lambda x: 1e-3, 2000)
    assert set(taken[:50]) == {"cheap"} and set(taken[200:]) == {"newton"}


@pytest.mark.parametrize("model", ["sparse_pca", "oblique_sparse_pca"])
def test_the_answer_does_not_depend_on_the_clock_or_a_watcher(model):
    problem = rp.model(model, data=gaussian(20, 600, 0), n_components=4, alpha=1.5)
    plain, watched = rp.solve(problem), rp.solve(problem, callback=lambda _: time.sleep(1e-3))
    shared = min(plain.iterations, watched.iterations)
    assert np.allclose(plain.history["objective"][:shared], watched.history["objective"][:shared], rtol=1e-6)
    assert np.allclose(plain.x, watched.x, atol=1e-4) and np.array_equal(plain.x, rp.solve(problem).x)


def test_auto_takes_fewer_products_than_amanpg_on_the_oblique_model():
    problem = rp.model("oblique_sparse_pca", data=gaussian(20, 128, 0), n_components=4, alpha=2.0)
    ours, theirs = rp.solve(problem), rp.solve(problem, "amanpg")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert ours.counts["costs"] + ours.counts["hessian_products"] < theirs.counts["costs"] / 2


@pytest.mark.parametrize(("n", "p"), [(120, 50), (150, 30)])
def test_many_compressed_modes_converge_with_exact_zeros(n, p):
    problem = rp.model("compressed_modes", hamiltonian=free_electrons(n), n_modes=p, alpha=0.1)
    result = rp.solve(problem)
    assert result.sparsity > 0.4 and orthonormality(result.x) < 1e-10 and rp.stationarity(problem, result.x) < 1e-5


@given(st.integers(0, 2**31), st.sampled_from([rp.penalties.L1(0.1), rp.penalties.Quantile(0.2, 0.3)]))
def test_a_degenerate_tangent_subproblem_is_solved(seed, penalty):
    """Neighbouring columns overlap in entries of every size."""
    rng, (row, column) = np.random.default_rng(seed), np.indices((24, 6))
    bumps = np.exp(-((row - 4 * column - 1.5) ** 2) * rng.uniform(0.3, 2)) * (np.abs(row - 4 * column - 1.5) < 4)
    problem = rp.Problem(m.Stiefel(24, 6), lambda x: anp.sum((x[1:] - x[:-1]) ** 2) / 100, penalty)
    run = rp.Run(problem)
    point = run.at(run.geometry.nearest(bumps, bumps))
    step, eta = rp.TangentDual(run, run.request(point, 0.05)).exact(), cp.Variable((24, 6))
    left, right = penalty.subgradient(np.array([-1.0, 1.0]))
    kinks = cp.sum(cp.maximum(left * (point.x + eta), right * (point.x + eta)))
    model = cp.sum(cp.multiply(point.gradient, eta)) + 10 * cp.sum_squares(eta) + kinks
    cp.Problem(cp.Minimize(model), [point.x.T @ eta + eta.T @ point.x == 0]).solve("CLARABEL")
    assert np.allclose(step.direction, eta.value, atol=1e-4) and np.linalg.norm(step.gap) <= 0.01 * step.norm**2


def test_with_few_unknowns_newtons_steps_take_over_whatever_the_forecast():
    counts = rp.solve(untidy.case(3).problem).counts
    assert counts["costs"] + counts["hessian_products"] < 150


def badly_scaled(penalty=None):
    scales = np.geomspace(1, 1e4, 30)
    return rp.Problem(m.Euclidean(30), lambda x: ((scales * (x - 1)) ** 2).sum() + 1, penalty, start=np.zeros(30))


@pytest.mark.parametrize(("name", "penalty"), [("lbfgs", None), ("newton_cg", rp.penalties.L1(1e-3))])
def test_hand_overs_are_recorded_and_can_be_turned_off(name, penalty, tmp_path):
    result = rp.solve(badly_scaled(penalty), name)
    (first, method), *_ = result.hand_overs
    alone = quietly(badly_scaled(penalty), {"name": name, "hand_over": False}, max_iter=first)
    assert method == "alm" and alone.hand_overs == []
    agree = alone.history["objective"] == result.history["objective"][: first + 1]
    assert agree[:first].all() and not agree[first]
    result.save(tmp_path / "result")
    assert rp.load(tmp_path / "result").hand_overs == pickle.loads(pickle.dumps(result)).hand_overs == result.hand_overs


def test_hand_overs_outlast_a_checkpoint_and_reach_a_studys_table(tmp_path):
    (first, _), *_ = rp.solve(badly_scaled()).hand_overs
    quietly(badly_scaled(), checkpoint=tmp_path / "run", max_iter=first)
    assert rp.solve(badly_scaled(), checkpoint=tmp_path / "run").hand_overs[0] == (first, "alm")
    rows = rp.compare(badly_scaled(), solver=["lbfgs", "alm"]).rows
    assert rows[0]["hand_overs"].startswith("alm at ") and rows[1]["hand_overs"] == ""


def test_the_links_of_a_chain_are_hand_overs():
    assert rp.solve(pca(), [{"name": "subgradient", "max_iter": 5}, "amanpg"]).hand_overs == [(6, "amanpg")]
    assert rp.solve(pca()).hand_overs == []


def test_newton_cg_alone_stays_on_the_manifold():
    problem = rp.model("compressed_modes", hamiltonian=free_electrons(100), n_modes=40, alpha=0.1)
    both, alone = (quietly(problem, {"name": "newton_cg", "hand_over": each}, max_iter=125) for each in (True, False))
    assert "relaxed" in dict(map(reversed, both.hand_overs)) and alone.hand_overs == []
