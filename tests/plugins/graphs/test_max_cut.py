import itertools
from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from riemprox_graphs import _proof, _rounding
from support import quietly


def weights(seed, n, density=0.5):
    rng = np.random.default_rng(seed)
    upper = (
        np.triu(rng.random((n, n)) < density, 1) * [1, rng.normal(size=(n, n)), rng.choice([-1, 1], (n, n))][seed % 3]
    )
    return upper + upper.T


def relaxed(w):
    gram = cp.Variable(w.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(w @ gram) / 4 - w.sum() / 4), [cp.diag(gram) == 1]).solve("CLARABEL")


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_and_the_cut_enclose_brute_force_and_cvxpy(seed):
    w = weights(seed, 10)
    sides = np.array(list(itertools.product([-1, 1], repeat=10)))
    best, least = (w.sum() - np.sum(sides @ w * sides, axis=1)).max() / 4, relaxed(w)
    problem = rp.model("max_cut", adjacency=w)
    result = rp.solve(problem, seed=seed)
    assert result.is_global and result.objective == pytest.approx(least, rel=1e-5)
    poor = [quietly(problem, max_iter=k, seed=seed).lower_bound for k in (0, 2, 6)]
    poor.append(problem.lower_bound(sides[seed, :, None].astype(float)))
    assert max(*poor, result.lower_bound) <= min(least + 1e-7 * abs(least), -best)
    cut = problem.cut(result.x)
    assert problem.metrics(result.x)["cut"] == pytest.approx(w[np.ix_(cut > 0, cut < 0)].sum()) == pytest.approx(best)


@pytest.mark.parametrize("n", [2, 4, 7, 64, 101])
def test_a_cycles_bound_holds_to_the_last_digit(n):
    cycle = np.roll(np.eye(n), 1, axis=0)
    least = -n * (1 + np.cos(np.pi / n * (n % 2))) / 2
    result = rp.solve(rp.model("max_cut", adjacency=cycle + cycle.T))
    assert result.is_global and result.lower_bound <= least <= result.objective + 1e-13 * n


def test_the_rank_rises_as_far_as_it_must():
    w = weights(0, 40, 0.3)
    problem = rp.model("max_cut", adjacency=sparse.coo_array(w), rank=2)
    result = rp.solve(problem)
    assert result.is_global and result.objective == pytest.approx(relaxed(w), rel=1e-5)
    assert 2 < problem.metrics(result.x)["rank"] <= result.x.shape[1] <= 8
    assert problem.objective(result.x) == result.objective and rp.stationarity(problem, result.x) <= 1e-5
    assert rp.solve(problem, x0=problem.cut(result.x)[:, None]).is_global


def test_loops_and_lone_nodes_change_nothing():
    w = weights(1, 12)
    expected = rp.solve(rp.model("max_cut", adjacency=w)).objective
    problem = rp.model("max_cut", adjacency=np.pad(w, (0, 40)) + 3 * np.eye(52), rank=6)
    result = rp.solve(problem)
    assert result.objective == pytest.approx(expected, rel=1e-5) and problem.metrics(result.x)["rank"] < 6


def test_a_degenerate_torus_ends_by_its_bound():
    rng, places = np.random.default_rng(0), np.arange(200).reshape(50, 4)
    others = np.r_[np.roll(places, 1, 0).ravel(), np.roll(places, 1, 1).ravel()]
    half = sparse.coo_array((rng.choice([-1.0, 1.0], 400), (np.tile(places.ravel(), 2), others)))
    assert rp.solve(rp.model("max_cut", adjacency=half + half.T), max_iter=2000).is_global


def test_the_first_rank_and_the_first_shifts_are_enough_for_a_random_graph(monkeypatch):
    monkeypatch.setattr(_proof, "cholesky", Mock(wraps=_proof.cholesky))
    assert rp.solve(rp.model("max_cut", adjacency=weights(0, 200, 0.05))).is_global
    assert _proof.cholesky.call_count <= 3


def test_improving_several_cuts_beats_improving_the_best(monkeypatch):
    problem = rp.model("max_cut", adjacency=weights(2, 200, 0.05))
    x = rp.solve(problem).x
    several = problem.metrics(x)["cut"]
    monkeypatch.setattr(_rounding, "_IMPROVED", 1)
    assert several > problem.metrics(x)["cut"]


def test_a_gain_that_is_only_rounding_moves_no_node():
    star = np.zeros((7, 7))
    star[0, 1:4] = 0.1, 0.2, -0.3
    star[[1, 2, 3], [4, 5, 6]] = -1.0
    assert (_rounding._improved(sparse.csr_array(star + star.T), np.ones(7)) == 1).all()


def test_a_random_graph_is_proved_by_a_dense_factor_and_a_mesh_by_a_sparse_one(monkeypatch):
    ring = sparse.csr_array(np.roll(np.eye(30), 1, axis=0))
    for graph, unused in [(weights(0, 200, 0.04), "symmetric_lu"), (sparse.kronsum(*[ring + ring.T] * 2), "cholesky")]:
        with monkeypatch.context() as patch:
            patch.setattr(_proof, unused, None)
            assert rp.solve(rp.model("max_cut", adjacency=graph)).is_global


@pytest.mark.parametrize(
    ("adjacency", "cause"),
    [
        (np.eye(3), "no edges"),
        (np.triu(np.ones((3, 3))), "symmetric"),
        (sparse.linalg.aslinearoperator(np.eye(2)), "entries"),
    ],
)
def test_what_is_no_graph_is_refused(adjacency, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.model("max_cut", adjacency=adjacency)


def test_a_config_reports_the_cut_and_the_bound(tmp_path):
    pentagon = np.roll(np.eye(5), 1, axis=0)
    sparse.save_npz(tmp_path / "graph.npz", sparse.csr_array(pentagon + pentagon.T))
    (tmp_path / "cut.toml").write_text('[model]\nname = "max_cut"\nadjacency = "graph.npz"')
    shown = CliRunner().invoke(app, ["run", str(tmp_path / "cut.toml")]).stdout
    assert "cut: 4\n" in shown and "below -4.5225" in shown
