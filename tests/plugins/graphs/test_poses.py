import itertools
import pickle
from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import riemprox as rp
from made_up_graphs import city_walk, turns, with_false_loops
from riemprox_graphs import _chordal, _cost, _laplacians, _proof, _staircase, _systems
from support import quietly


def misfits(graph, rotations, translations):
    i, j = graph["edges"].T
    turned = rotations[j] - rotations[i] @ graph["rotations"]
    moved = translations[j] - translations[i] - np.einsum("eab,eb->ea", rotations[i], graph["translations"])
    parts = graph["rotation_weights"] ** 0.5 * turned.T, graph["translation_weights"] ** 0.5 * moved.T
    return np.concatenate(parts, axis=None)


def by_least_squares(graph, start):
    """The cost at the local minimum near a start, from SciPy."""
    n, d = start[1].shape

    def residuals(v):
        angles = v[n * d :].reshape(n, -1)
        turned = Rotation.from_rotvec(np.pad(angles, [(0, 0), (3 - angles.shape[1], 0)])).as_matrix()[:, :d, :d]
        return misfits(graph, start[0] @ turned, start[1] + v[: n * d].reshape(n, d))

    return 2 * least_squares(residuals, np.zeros(n * (3 * d - 3)), ftol=1e-13, max_nfev=60).cost


def relaxation(graph):
    """Its minimum by CVXPY, with the Gram matrix of the columns of [R_i t_i] for a variable."""
    n, d = graph["edges"].max() + 1, graph["translations"].shape[1]
    columns = []
    for unit in np.eye(n * (d + 1)):
        blocks = np.zeros((n, d, d + 1))
        blocks[:, 0] = unit.reshape(n, d + 1)
        columns.append(misfits(graph, blocks[..., :d], blocks[..., d]))
    form = np.array(columns) @ np.transpose(columns)
    gram = cp.Variable(form.shape, PSD=True)
    turned = [gram[k : k + d, k : k + d] == np.eye(d) for k in range(0, len(form), d + 1)]
    return cp.Problem(cp.Minimize(cp.trace(form @ gram)), [*turned, gram[d, d] == 0]).solve("CLARABEL")


def small_graph(seed, n, d, noise):
    rng = np.random.default_rng(seed)
    edges = np.array(list(itertools.combinations(range(n), 2)))
    return {
        "edges": edges,
        "rotations": turns(rng, len(edges), d, noise),
        "translations": noise * rng.standard_normal((len(edges), d)),
        "rotation_weights": rng.uniform(0.5, 2, len(edges)),
        "translation_weights": rng.uniform(0.5, 2, len(edges)),
    }


def anywhere(problem, seed):
    return problem.geometry.unpack(problem.geometry.random_point(np.random.default_rng(seed)))


@pytest.mark.parametrize("d", [2, 3])
def test_poses_reach_the_minimum_of_least_squares_and_prove_it(d):
    graph, truth = city_walk(24, d, turn_noise=0.05)
    result = rp.solve(rp.model("pose_graph", graph=graph))
    assert result.objective == pytest.approx(np.sum(misfits(graph, *result.x) ** 2), rel=1e-12)
    assert result.objective == pytest.approx(by_least_squares(graph, truth), rel=1e-8)
    assert result.is_global and (1 - 1e-7) * result.objective < result.lower_bound < result.objective
    assert np.allclose(result.x[0][0], np.eye(d), atol=1e-14) and not result.x[1][0].any()
    assert np.allclose(np.linalg.det(result.x[0]), 1)


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_above_the_relaxations_minimum_at_any_point(seed):
    graph = small_graph(seed, 4 + seed % 2, 2 + seed // 6, noise=[0.05, 0.5, 3.0][seed % 3])
    problem, least = rp.model("pose_graph", graph=graph), relaxation(graph)
    result = rp.solve(problem)
    points = [anywhere(problem, seed), problem.start(), quietly(problem, x0=anywhere(problem, 1), max_iter=2).x]
    assert max(map(problem.lower_bound, [*points, result.x])) <= least * (1 + 1e-6)
    assert result.lower_bound == pytest.approx(least, rel=1e-4) and result.lower_bound <= least * (1 + 1e-6)
    assert result.is_global == (result.objective < least * (1 + 1e-5))


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_is_above_a_search_over_all_angles(seed):
    graph = small_graph(seed, 3, 2, noise=2.0)
    problem = rp.model(
        "rotation_averaging", edges=graph["edges"], rotations=graph["rotations"], weights=graph["rotation_weights"]
    )
    grid = np.linspace(0, 2 * np.pi, 600)
    angles = np.broadcast_arrays(0.0, grid, grid[:, None])
    measured = np.arctan2(graph["rotations"][:, 1, 0], graph["rotations"][:, 0, 0])
    terms = zip(graph["edges"], measured, graph["rotation_weights"], strict=True)
    least = sum(4 * weight * (1 - np.cos(angles[j] - angles[i] - turn)) for (i, j), turn, weight in terms).min()
    result = rp.solve(problem)
    assert problem.lower_bound(anywhere(problem, seed)) <= result.lower_bound <= result.objective <= least
    assert result.objective > least - 1e-3


def test_a_twisted_ring_is_untwisted_at_a_higher_rank():
    n, rng = 30, np.random.default_rng(0)
    edges = np.column_stack([np.arange(n), np.roll(np.arange(n), -1)])
    measured = turns(rng, n, 2, 0.05)
    twisted = Rotation.from_rotvec(np.outer(2 * np.pi * np.arange(n) / n, [0, 0, 1])).as_matrix()[:, :2, :2]
    ranks = set()
    problem = rp.model("rotation_averaging", edges=edges, rotations=measured)
    result = rp.solve(problem, x0=twisted, callback=lambda now: ranks.add(now.x.shape[1]))
    mismatch = np.arctan2(measured[:, 1, 0], measured[:, 0, 0]).sum()
    assert result.is_global and result.objective == pytest.approx(4 * n * (1 - np.cos(mismatch / n)), rel=1e-7)
    assert max(ranks) > 2 and result.x.shape == (n, 2, 2)


@pytest.mark.parametrize("d", [2, 3])
def test_poses_from_a_random_start_end_in_the_same_place(d):
    problem = rp.model("pose_graph", graph=city_walk(40, d, turn_noise=0.05)[0])
    result = rp.solve(problem, x0=anywhere(problem, 0))
    assert result.is_global and np.allclose(result.x[1], rp.solve(problem).x[1], atol=1e-3)


@pytest.mark.parametrize("n", [2, 200])
def test_exact_measurements_give_the_truth(n):
    graph, truth = city_walk(n, 3, turn_noise=0, step_noise=0)
    result = rp.solve(rp.model("pose_graph", graph=graph))
    assert result.converged and result.lower_bound == 0 and np.allclose(result.x[1], truth[1], atol=1e-9)


@pytest.mark.parametrize(("length", "weight"), [(1e6, 1.0), (1e-6, 1.0), (1.0, 1e20), (1.0, 1e-20)])
def test_units_change_neither_the_answer_nor_its_proof(length, weight):
    graph = city_walk(100)[0]
    expected = rp.solve(rp.model("pose_graph", graph=graph))
    graph["translations"] *= length
    graph["translation_weights"] *= weight / length**2
    graph["rotation_weights"] *= weight
    result = rp.solve(rp.model("pose_graph", graph=graph))
    assert result.is_global and result.objective == pytest.approx(weight * expected.objective, rel=1e-9, abs=0)


def test_the_bound_is_tight_where_only_the_translations_are_a_little_off():
    problem = rp.model("pose_graph", graph=city_walk(300)[0])
    result = rp.solve(problem)
    assert problem.lower_bound([result.x[0], 1.001 * result.x[1]]) > (1 - 1e-6) * result.objective


def test_a_floppy_graph_bends_in_few_steps(monkeypatch):
    graph = city_walk(400, seed=1, turn_noise=0.02, step_noise=0.01, side=60)[0]
    along_arcs = rp.solve(rp.model("pose_graph", graph=graph)).iterations
    monkeypatch.setattr(_staircase, "RigidGeometry", lambda plain: plain)
    assert along_arcs < 0.7 * rp.solve(rp.model("pose_graph", graph=graph)).iterations


def test_a_rank_that_does_not_settle_is_given_up(monkeypatch):
    monkeypatch.setattr(_staircase, "_MOST_ITERATIONS", 2)
    ranks = []
    problem = rp.model("pose_graph", graph=small_graph(2, 8, 2, noise=3.0))
    result = rp.solve(problem, callback=lambda now: ranks.append(now.x[1].shape[1]))
    assert result.converged and not result.is_global and [rank for rank in ranks if rank > 2] == [3, 3]


@pytest.mark.parametrize("solver", ["lbfgs", "alm", "newton_cg"])
def test_any_smooth_solver_can_be_named(solver):
    problem = rp.model("pose_graph", graph=city_walk(30)[0])
    result = rp.solve(problem, solver)
    assert result.config["solver"]["name"] == solver and result.is_global
    assert result.objective == pytest.approx(rp.solve(problem).objective, rel=1e-5)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("stop", [{"max_iter": 1}, {"callback": lambda now: True}, {"max_time": 0}])
def test_a_run_that_is_stopped_claims_nothing(stop, robust):
    problem = rp.model("pose_graph", graph=city_walk(60, turn_noise=0.1)[0], robust=robust)
    result = quietly(problem, **stop)
    assert not result.converged and not result.is_global and result.objective == problem.objective(result.x)


def test_a_time_limit_ends_the_search_for_false_edges(monkeypatch):
    fits, solved = [], _systems.solved
    monkeypatch.setattr("riemprox_graphs._chordal.solved", lambda *given: fits.append(1) or solved(*given))
    quietly(rp.model("pose_graph", graph=city_walk(60)[0], robust=True), max_time=0)
    assert len(fits) == 2


def test_the_problem_is_like_any_other(tmp_path):
    graph = city_walk(20, 3)[0]
    problem = rp.model("pose_graph", graph=tuple(graph.values()))
    result = rp.solve(pickle.loads(pickle.dumps(problem)), checkpoint=tmp_path / "run", n_starts=3)
    assert result.counts["starts"] == 1 and rp.stationarity(problem, result.x) < 1e-5
    assert rp.stationarity(problem, problem.start()) > 1e-3
    assert rp.solve(problem, checkpoint=tmp_path / "run").is_global
    assert "digest" in result.config["model"]["graph"]
    rp.testing.check_model("pose_graph", graph=graph)
    tethered = problem.with_penalty([None, rp.penalties.L21(0.01)])
    assert tethered.lower_bound is None and tethered.objective(result.x) > result.objective


@pytest.mark.parametrize(("d", "share"), [(2, 0.1), (3, 0.1), (2, 0.5), (2, 0.0)])
def test_false_loop_closures_are_rejected_and_named(d, share):
    graph = city_walk(400, d)[0]
    spoilt = with_false_loops(graph, share) if share else graph
    problem = rp.model("pose_graph", graph=spoilt, robust=True)
    result, clean = rp.solve(problem), rp.solve(rp.model("pose_graph", graph=graph))
    assert list(problem.rejected(result.x)) == list(range(len(graph["edges"]), len(spoilt["edges"])))
    assert result.converged and result.lower_bound is None and "global" not in result.message
    assert np.allclose(result.x[1], clean.x[1], atol=1e-4) and result.objective == pytest.approx(clean.objective)
    assert rp.stationarity(problem, result.x) < 1e-5


def test_a_lone_false_closure_is_judged_by_its_weights():
    graph = city_walk(40, side=100)[0]
    graph = {name: values[np.diff(graph["edges"])[:, 0] == 1] for name, values in graph.items()}
    spoilt = {name: np.concatenate([values, values[:1]]) for name, values in graph.items()}
    spoilt["edges"][-1] = 0, 39
    problem = rp.model("pose_graph", graph=spoilt, robust=True)
    assert list(problem.rejected(rp.solve(problem).x)) == [39]


def test_odometry_is_trusted_and_a_threshold_is_heeded():
    graph = city_walk(200)[0]
    graph["translations"][0] += 3
    problem = rp.model("pose_graph", graph=graph, robust=True, threshold=1.0)
    rejected = problem.rejected(rp.solve(problem).x)
    assert len(rejected) > 5 and np.all(np.diff(graph["edges"][rejected]) > 1)


@pytest.mark.parametrize("seed", range(3))
def test_with_a_threshold_most_closures_may_be_false(seed):
    graph = city_walk(60, seed=seed)[0]
    spoilt = with_false_loops(graph, 2.0, seed)
    problem = rp.model("pose_graph", graph=spoilt, robust=True, threshold=25)
    assert list(problem.rejected(rp.solve(problem).x)) == list(range(len(graph["edges"]), len(spoilt["edges"])))


def view_graph(n, m, noise, false_share):
    rng = np.random.default_rng(0)
    truth = turns(rng, n, 3, 3.0)
    edges = np.r_[np.column_stack([np.arange(n - 1), np.arange(1, n)]), rng.integers(n, size=(m, 2))]
    edges = edges[edges[:, 0] != edges[:, 1]]
    relative = truth[edges[:, 0]].mT @ truth[edges[:, 1]] @ turns(rng, len(edges), 3, noise)
    is_false = rng.random(len(edges)) < false_share
    relative[is_false] = turns(rng, len(edges), 3, 3.0)[is_false]
    return {"edges": edges, "rotations": relative}, truth[0].T @ truth, is_false


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_rotations_survive_a_third_of_false_edges(noise):
    arguments, truth, is_false = view_graph(150, 1500, noise, 0.3)
    problem = rp.model("rotation_averaging", **arguments, robust=True)
    result = rp.solve(problem)
    rejected = problem.rejected(result.x)
    assert is_false[rejected].all() and len(rejected) > 0.85 * is_false.sum()
    assert np.abs(result.x - truth).max() <= 3 * noise + 1e-9


@pytest.mark.parametrize(("noise", "on_some"), [(0.05, 0.0), (0.0, 1e-8)])
def test_neither_normal_noise_nor_rounding_makes_an_edge_false(noise, on_some):
    arguments = view_graph(100, 800, noise, 0.0)[0]
    some = arguments["rotations"][::7]
    some[:] = some @ turns(np.random.default_rng(0), len(some), 3, on_some)
    problem = rp.model("rotation_averaging", **arguments, robust=True)
    assert not len(problem.rejected(rp.solve(problem).x))


def test_edges_near_the_threshold_are_chosen_again_until_they_settle():
    problem = rp.model("rotation_averaging", **view_graph(60, 300, 0.2, 0.0)[0], robust=True, threshold=0.2)
    result = rp.solve(problem, x0=turns(np.random.default_rng(0), 60, 3, 3.0))
    assert result.converged and rp.stationarity(problem, result.x) < 1e-5


def test_sweeps_calm_rotations_that_alternate_along_a_ring():
    edges = np.c_[np.arange(20), np.arange(1, 21) % 20]
    problem = rp.model("rotation_averaging", edges=edges, rotations=np.tile(np.eye(2), (20, 1, 1)))
    turned = Rotation.from_rotvec(np.outer(np.arange(20) % 2, [0, 0, 0.2])).as_matrix()[:, :2, :2]
    assert np.abs(_chordal._agreeing(problem.graph.matrix, turned, problem.fixed) - np.eye(2)).max() < 0.01


def test_one_factorization_proves_noisy_rotations(monkeypatch):
    monkeypatch.setattr(_proof, "cholesky", Mock(wraps=_proof.cholesky))
    assert rp.solve(rp.model("rotation_averaging", **view_graph(30, 300, 0.8, 0.0)[0])).is_global
    assert _proof.cholesky.call_count == 1


@pytest.mark.parametrize(("n", "m", "most"), [(100, 800, 7), (400, 3000, 20)])
def test_a_well_connected_graph_takes_few_products(n, m, most):
    """A small one is factored all the same, and a larger one's start is accurate without that."""
    result = rp.solve(rp.model("rotation_averaging", **view_graph(n, m, 0.05, 0.0)[0]))
    assert result.counts["inner_iterations"] <= most


@pytest.mark.parametrize("d", [2, 3])
def test_laplacians_invert_the_hessian_of_rotations_and_of_a_chain_of_poses(d, monkeypatch):
    """What they leave out is only the misfits, and loops of translations."""
    monkeypatch.setattr(_cost, "laplacians_pay", lambda graph: True)
    graph, (rotations, translations) = city_walk(80, d, turn_noise=0, step_noise=0)
    is_step = np.diff(graph["edges"])[:, 0] == 1
    chain = rp.model("pose_graph", graph={name: each[is_step] for name, each in graph.items()})
    alone = rp.model("rotation_averaging", edges=graph["edges"], rotations=graph["rotations"])
    for problem, truth in [(alone, rotations), (chain, [rotations, translations])]:
        ((stage, point),) = problem.conditions(truth)
        x = stage.geometry.pack(point)
        move = stage.geometry.project(x, np.random.default_rng(0).standard_normal(x.shape))
        assert np.allclose(stage.f.preconditioner(x)(stage.f.hessian(x, move))[-20:], move[-20:])


@pytest.mark.parametrize(("d", "step_noise", "pay"), [(3, 0.05, True), (3, 0.002, False), (2, 0.05, False)])
def test_laplacians_serve_a_wide_graph_whose_translations_have_little_leverage(d, step_noise, pay):
    graph = rp.model("pose_graph", graph=city_walk(5000, d, step_noise=step_noise)[0]).graph
    assert _laplacians.laplacians_pay(graph) == pay


def test_a_well_connected_graph_is_factored_only_for_its_proof(monkeypatch):
    monkeypatch.setattr(_systems, "symmetric_lu", None)
    monkeypatch.setattr(_systems, "_SMALL", 100)
    arguments, truth, _ = view_graph(400, 3000, 0.05, 0.0)
    result = rp.solve(rp.model("rotation_averaging", **arguments))
    assert result.is_global and np.abs(result.x - truth).max() < 0.15


def test_only_a_graph_whose_factors_fit_gets_a_bound(monkeypatch):
    monkeypatch.setattr(_systems, "_WIDEST_FRONT", 100)
    result = rp.solve(rp.model("rotation_averaging", **view_graph(200, 800, 0.05, 0.0)[0]))
    assert result.converged and result.lower_bound is None
    # A wheel has a wide band, but no fill.
    edges = [(0, k) for k in range(1, 200)] + [(k, k + 1) for k in range(1, 199)]
    rotations = turns(np.random.default_rng(0), len(edges), 3, 0.1)
    assert rp.solve(rp.model("rotation_averaging", edges=edges, rotations=rotations)).is_global


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"edges": [[0, 1], [1, 1], [1, 2]]}, "Edge 1 joins the pose 1 to itself"),
        ({"edges": [[0, 1], [2, 3], [1, 0]]}, "2 pieces.*2 pose.*2.*3"),
        ({"edges": [[0, 1], [1, 2], [2, 10**12]]}, "without gaps"),
        ({"edges": [[0, 1], [1, 2], [2, -1]]}, "whole numbers"),
        ({"edges": [0, 1, 2]}, "a row"),
        ({"rotations": [np.eye(2)] * 2}, "each of 3 edges"),
        ({"rotations": [np.eye(2), np.eye(2), np.diag([1, -1])]}, r"rotations\[2\] is no rotation"),
        ({"translations": np.zeros((3, 3))}, "shape"),
        ({"translations": np.full((3, 2), np.nan)}, "NaN"),
        ({"rotation_weights": [1, 0, 1]}, "positive"),
        ({"weights": 1}, "weights"),
    ],
)
def test_bad_arrays_are_refused_with_their_cause(change, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.model("pose_graph", graph=small_graph(0, 3, 2, 0.1) | change)


@pytest.mark.parametrize(("more", "cause"), [({"robust": "no"}, "true or false"), ({"threshold": 1}, "needs robust")])
def test_bad_options_are_refused(more, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.model("pose_graph", graph=small_graph(0, 3, 2, 0.1), **more)
