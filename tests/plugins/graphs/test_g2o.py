import gzip
import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

import riemprox as rp
from made_up_graphs import city_walk, g2o_lines, with_false_loops
from riemprox._cli import app
from riemprox_graphs import _g2o, _picture

EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(lines, name="graph.g2o"):
    with open(name, "w") as stream:
        stream.write("\n".join(lines) + "\n")
    return name


def solved(graph):
    return rp.solve(rp.model("pose_graph", graph=graph))


def poses(*words):
    return CliRunner().invoke(app, ["poses", *words])


@pytest.mark.parametrize("d", [2, 3])
def test_an_untidy_file_gives_the_answer_of_its_arrays(d, tmp_path):
    graph = city_walk(30, d)[0]
    lines = list(g2o_lines(graph, lambda i: str(7 * 10**18 + 3 * i)))[::-1]
    lines = ["\ufeff# café", "", *(line.replace(" ", "\t ") + "  # odometry" for line in lines), "  "]
    (tmp_path / "graph").write_bytes(gzip.compress("\r\n".join(lines).encode()))
    assert np.allclose(solved(tmp_path / "graph").x[1], solved(graph).x[1], atol=1e-8)


def test_a_repeated_edge_counts_twice():
    lines = list(g2o_lines(city_walk(30)[0]))
    assert solved(saved(lines * 2)).objective == pytest.approx(2 * solved(saved(lines)).objective)


def test_an_edge_is_weighed_by_its_blocks_variances():
    information = np.cov(np.random.default_rng(0).standard_normal((6, 20)))
    numbers = " ".join(map(str, information[np.triu_indices(6)]))
    problem = rp.model("pose_graph", graph=saved([f"EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 1 {numbers}"]))
    tau, kappa = 3 / np.trace(np.linalg.inv(information[:3, :3])), 1.5 / np.trace(np.linalg.inv(information[3:, 3:]))
    point = [np.array([np.eye(3), np.diag([1.0, -1, -1])]), np.array([[0.0, 0, 0], [0, 2, 0]])]
    assert problem.objective(point) == pytest.approx(8 * kappa + 4 * tau)


@pytest.mark.parametrize(("fix", "node"), [([], 0), (["FIX 5"], 5)])
def test_the_fixed_pose_stays_at_its_vertex_however_far_that_is(fix, node):
    graph = city_walk(30)[0]
    result = solved(saved([f"VERTEX_SE2 {node} 5e5 4e6 2", *fix, *g2o_lines(graph)]))
    assert np.allclose(result.x[1][node], [5e5, 4e6], rtol=1e-15) and result.x[0][node, 1, 0] == pytest.approx(
        np.sin(2)
    )
    assert result.is_global and result.objective == pytest.approx(solved(graph).objective, rel=1e-7)


def test_several_fixed_poses_are_all_held():
    edges = [f"EDGE_SE2 {i} {i + 1} 1 0 0 1 0 0 1 0 1" for i in range(4)]
    result = solved(saved(["VERTEX_SE2 0 0 0 0", "VERTEX_SE2 4 6 0 0", "FIX 0 4", *edges]))
    assert np.allclose(result.x[1], np.outer(range(5), [1.5, 0])) and result.objective == pytest.approx(1.0)
    assert result.converged and result.lower_bound is None


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("EDGE_SE2_XY 0 5 1 1 1 0 1", "line 3 starts with 'EDGE_SE2_XY'"),
        ("VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1", "line 3 .* 2 dimensions"),
        ("EDGE_SE2 1 2 1 0 0 1 2 0 1 0 1", "line 3 .* not positive definite"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0.9 1 0.9 1", "line 3 .* not positive definite"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 0", "line 3 .* not positive definite"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0", "line 3 must have 2 whole"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1 1", "line 3 must have"),
        ("EDGE_SE2 1 2.5 1 0 0 1 0 0 1 0 1", "line 3 must have"),
        ("EDGE_SE2 1 2 1,5 0 0 1 0 0 1 0 1", "line 3 must have"),
        ("EDGE_SE2", "line 3 must have"),
        ("EDGE_SE2 1 2 nan 0 0 1 0 0 1 0 1", "line 3 .* not finite"),
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "line 3 joins a pose to itself"),
        ("EDGE_SE2 70 80 1 0 0 1 0 0 1 0 1", "2 pieces.*70.*80"),
        ("VERTEX_SE2 9 0 0 0", "2 pieces.*1 pose.*9"),
        ("VERTEX_SE2 1 0 0 0\nVERTEX_SE2 1 5 0 0", "line 3 gives a vertex"),
        ("FIX 9", "line 3 fixes '9'"),
        ("FIX 0 1", "line 3 .* no vertex"),
    ],
)
def test_a_fault_is_named_by_its_line_or_piece(line, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.model("pose_graph", graph=saved([EDGE, "", line, EDGE]))


def test_a_quaternion_must_be_near_unit_length():
    information = " ".join(map(str, np.eye(6)[np.triu_indices(6)]))
    result = solved(saved([f"EDGE_SE3:QUAT 0 1 0 0 0 0 0 0.71 0.71 {information}"]))
    assert np.allclose(result.x[0][1], Rotation.from_euler("z", 90, degrees=True).as_matrix())
    with pytest.raises(rp.InputError, match=r"line 1 .* quaternion"):
        solved(saved([f"EDGE_SE3:QUAT 0 1 0 0 0 0 0 0 0 {information}"]))


@pytest.mark.parametrize("d", [2, 3])
def test_the_command_writes_a_file_that_holds_the_answer(d):
    graph = city_walk(40, d)[0]
    done = poses(saved(["FIX 6", *g2o_lines(graph, lambda i: str(2 * i))]), "--out", "out")
    assert done.exit_code == 0 and "Converged globally" in done.stdout
    result, again, table = rp.load("out/result.npz"), _g2o.read("out/optimized.g2o"), pd.read_csv("out/residuals.csv")
    assert np.array_equal(again.vertices[:, -1], result.x[1]) and np.allclose(again.vertices[:, :d].mT, result.x[0])
    assert list(again.fixed) == [3] and np.array_equal(again.ids[again.graph.edges], 2 * graph["edges"])
    assert table["cost"].sum() == pytest.approx(result.objective) and table["line"][0] == 2
    i, j = graph["edges"].T
    traces = np.einsum("eab,eab->e", result.x[0][i] @ graph["rotations"], result.x[0][j])
    assert np.allclose(np.cos(np.radians(table["rotation_error_degrees"])), (traces - d + 2) / 2, rtol=1e-11)
    with open("out/summary.json") as summary, open("out/trajectory.png", "rb") as picture:
        assert json.load(summary)["lower_bound"] == result.lower_bound and picture.read(4) == b"\x89PNG"
    with open("out/optimized.g2o") as written:
        assert written.readlines()[-1] == "FIX 6\n"  # GTSAM reads no further
    assert poses("graph.g2o", "--out", "out").exit_code == 2


def test_the_command_names_the_edges_that_it_rejects():
    graph = city_walk(200)[0]
    spoilt, count = with_false_loops(graph, 0.1), len(graph["edges"])
    done = poses(saved(g2o_lines(spoilt)), "--robust", "--json", "--out", "out")
    assert json.loads(done.stdout)["rejected"] == spoilt["edges"][count:].tolist()
    assert pd.read_csv("out/residuals.csv")["rejected"].sum() == len(spoilt["edges"]) - count
    assert len(_g2o.read("out/optimized.g2o").edge_lines) == count


@pytest.mark.parametrize(("lines", "cause"), [([], "no edges"), (["a,b", "1,2"], "line 1")])
def test_the_command_explains_a_file_that_is_no_graph(lines, cause):
    done = poses(saved(lines))
    assert done.exit_code == 2 and cause in done.stderr and "graph.g2o" in done.stderr


def test_odometry_alone_follows_edges_in_either_direction():
    graph, truth = city_walk(30, 3, turn_noise=0, step_noise=0)
    graph["translations"][::2] = -np.einsum("eba,eb->ea", graph["rotations"], graph["translations"])[::2]
    graph["rotations"][::2], graph["edges"][::2] = graph["rotations"][::2].mT, graph["edges"][::2, ::-1]
    assert np.allclose(_picture._dead_reckoning(_g2o.read(saved(g2o_lines(graph))).graph)[:, -1], truth[1])


def test_a_study_reads_the_file_beside_its_config_and_reports_the_proof(tmp_path):
    (tmp_path / "study").mkdir()
    saved(g2o_lines(city_walk(30)[0]), "study/graph.g2o")
    model = ["[model]", 'name = "pose_graph"', 'graph = "graph.g2o"']
    config = saved([*model, "[compare]", 'solver = ["auto", "lbfgs"]'], "study/config.toml")
    assert CliRunner().invoke(app, ["compare", config, "--out", "out"]).exit_code == 0
    found, expected = rp.Comparison.load("out"), solved("study/graph.g2o").objective
    assert [(row["lower_bound"], row["global"]) for row in found.rows] == [(pytest.approx(expected, rel=1e-5), 1)] * 2
    assert "global" in found.to_latex() and "lower_bound" in str(found)


def test_the_edge_from_one_robots_last_pose_to_anothers_first_is_no_odometry():
    graph = city_walk(200)[0]
    graph["translations"][graph["edges"].tolist().index([99, 100])] += 5
    done = poses(saved(g2o_lines(graph, lambda i: str(2 * i + 1000 * (i > 99)))), "--robust", "--json")
    assert json.loads(done.stdout)["rejected"] == [[198, 1200]]


def test_the_command_says_when_its_proof_fails():
    done = poses(saved(g2o_lines(city_walk(30, turn_noise=1.0, step_noise=0.3)[0])))
    assert done.exit_code == 0 and "pass --robust" in done.stdout and "globally" not in done.stdout
