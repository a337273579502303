"""A plugin's source of data works wherever a bundled one does."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from pymanopt.manifolds import Euclidean
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from instances import standardize
from riemprox._cli import app

COUNTS = np.random.default_rng(0).poisson(3.0, (12, 5))
PLUGIN = '''
import numpy as np, riemprox as rp

def noise(shape, *, seed, rank, scale=1.0):
    """Scaled noise."""
    return scale * np.random.default_rng(seed + rank).standard_normal(shape)

@rp.hookimpl
def riemprox_sources():
    return {"noise": noise}
'''
#: What the model `spy` was given last.
given = {}


def spy(**arguments):
    given.clear()
    given.update(arguments)
    return rp.Problem(Euclidean(2), lambda x: x @ x, gradient=lambda x: 2 * x)


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    rp.register("model", "spy", rp.data_arguments("a", "b", vectors=["v"], arrays=["raw"], paired=True)(spy))
    rp.register("source", "counts", lambda rows, times=1: times * COUNTS[:rows])


def received(**arguments):
    rp.run({"model": {"name": "spy", **arguments}})
    return given


def offer(data):
    rp.register("source", "own", lambda value: data, replace=True)
    return {"own": True}


def pca(data):
    return {"model": {"name": "sparse_pca", "data": data, "n_components": 1, "alpha": 0.1}}


@pytest.mark.parametrize("steps", [{}, {"standardize": True}, {"normalize": True, "log": True, "standardize": True}])
@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.ndarray.tolist,
        sparse.coo_matrix,
        pd.DataFrame,
        lambda a: pd.DataFrame(a, dtype="Int64"),
        rp.io.Table,
    ],
)
def test_any_form_of_table_gives_what_its_file_does(form, steps):
    np.save("a.npy", COUNTS)
    data = form(COUNTS.astype(float) if form is np.array else COUNTS)
    result = rp.run(pca(offer(data) | steps))
    assert result.objective == pytest.approx(rp.run(pca({"file": "a.npy"} | steps)).objective)
    assert np.array_equal(rp.run(result.config).x, result.x)


def test_vectors_arrays_and_undeclared_arguments():
    rp.register("source", "echo", lambda value: value)
    cube = np.arange(8).reshape(2, 2, 2)
    found = received(v={"echo": pd.Series(["x", "y"])}, raw={"echo": cube > 3})
    assert found["v"].tolist() == ["x", "y"] and found["raw"].dtype == bool and found["raw"].shape == cube.shape
    found = received(other={"counts": 12, "standardize": True}, part={"name": "l1", "counts": 2})
    assert np.allclose(found["other"], standardize(1.0 * COUNTS)) and found["part"] == {"name": "l1", "counts": 2}


def test_frames_are_paired_by_their_names_which_reach_the_output():
    frame = pd.DataFrame(COUNTS, list("abcdefghijkl"), list("vwxyz"))
    rp.register("source", "frame", lambda step: frame[::step])
    found = received(a={"frame": 1}, b={"frame": -1})
    assert np.array_equal(found["b"], COUNTS)
    Path("a.toml").write_text('model = { name = "sparse_pca", data = { frame = 1 }, n_components = 1, alpha = 0.1 }')
    assert CliRunner().invoke(app, ["run", "a.toml", "--out", "out"]).exit_code == 0
    assert list(pd.read_csv("out/loadings.csv")["feature"]) == list("vwxyz")


def test_a_source_gets_what_it_takes_and_the_config_may_set_seed_and_rank():
    rp.register("source", "told", lambda folder, *, seed, rank: np.array([[folder, seed, rank]]))
    assert received(a={"told": 9})["a"].tolist() == [[9, 0, 0]]
    assert received(a={"told": 9, "seed": 4, "rank": 2})["a"].tolist() == [[9, 4, 2]]
    rp.register("source", "low", lambda value, rank=5: np.array([[rank]]))
    assert received(a={"low": 1})["a"] == 5
    rp.register("source", "free", lambda value, **options: np.array([[len(options)]]))
    assert received(a={"free": 1, "one": 1, "log": False})["a"] == 1


def test_two_seeded_sources_of_one_model_differ():
    rp.register("source", "drawn", lambda shape, seed: np.random.default_rng(seed).standard_normal(shape))
    found = received(a={"drawn": [5, 2]}, b={"gaussian": [5, 2]}, v={"drawn": 5})
    assert len({found[name].flat[0] for name in ("a", "b", "v")}) == 3
    assert found["a"].flat[0] == np.random.default_rng(0).standard_normal()


def test_one_sources_name_may_be_anothers_option():
    np.savez("a.npz", first=COUNTS, second=2 * COUNTS)
    rp.register("source", "key", lambda value: COUNTS)
    rp.register("source", "query", lambda value, file: np.load(file)[value])
    assert np.array_equal(received(a={"key": "second", "file": "a.npz"})["a"], 2 * COUNTS)
    assert np.array_equal(received(a={"file": "a.npz", "query": "second"})["a"], 2 * COUNTS)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"count": 3}, "Did you mean 'counts'"),
        ({"counts": 3, "tims": 2}, "Did you mean 'times'"),
        ({"counts": 3, "gaussian": [3, 3]}, "exactly one of 'counts', 'gaussian'"),
        ({"counts": 3, "log": "yes"}, "log must be true or false"),
        ({"file": "a.csv", "dorp": []}, "Did you mean 'drop'"),
        ({"file": "a.csv", "folder": ".."}, "Unknown key"),
        ({"needy": 1}, "needy needs a value for 'size'"),
    ],
)
def test_a_bad_table_names_its_fault(data, words):
    rp.register("source", "needy", lambda value, size: None)
    with pytest.raises(rp.InputError, match=words):
        rp.run(pca(data))


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "returned a NoneType"),
        (np.array([[1.0, np.nan], [2.0, 3.0]]), "missing or infinite"),
        (np.ones((2, 2, 2)), "is for a table of real numbers"),
        (pd.DataFrame({"id": ["a", "b"], "x": [1, 2]}), "no numbers: 'id'"),
        (rp.io.Table(COUNTS, ["only"]), "do not fit"),
    ],
)
def test_what_cannot_be_used_is_named(returned, words):
    with pytest.raises(rp.RiemproxError, match=words):
        rp.run(pca(offer(returned) | {"standardize": True}))


def test_data_that_is_written_into_a_source_is_not_recorded():
    rp.register("source", "inline", lambda rows, shift: np.array(rows) + shift)
    result = rp.run(pca({"inline": COUNTS.tolist(), "shift": (COUNTS / 7).tolist()}))
    assert all("digest" in value for value in result.config["model"]["data"].values())


def test_a_plugin_files_source_is_listed_and_varied_in_workers():
    Path("own.py").write_text(PLUGIN)
    Path("a.toml").write_text(
        'model = { name = "sparse_pca", data = { noise = [9, 4] }, n_components = 1, alpha = 0.0 }\n'
        'compare = { solver = ["auto"], seed = [0, 1], "model.data.scale" = [1.0, 3.0] }'
    )
    assert "noise [own.py]  Scaled noise." in CliRunner().invoke(app, ["plugins", "--plugin", "own.py"]).stdout
    done = CliRunner().invoke(app, ["compare", "a.toml", "--plugin", "own.py", "--jobs", "2", "--json"])
    norms = [np.linalg.norm(np.random.default_rng(seed).standard_normal((9, 4)), 2) for seed in (0, 1)]
    expected = [-((scale * norm) ** 2) for scale in (1, 3) for norm in norms]
    assert [row["F"] for row in json.loads(done.stdout)["runs"]] == pytest.approx(expected)


def test_a_whole_table_is_one_value_of_what_varies():
    (row,) = rp.compare(pca({}), solver=["auto"], **{"model.data": {"gaussian": [5, 3]}}).rows
    assert row["F"] == pytest.approx(rp.run(pca({"gaussian": [5, 3]})).objective)


def resumed(data, **varied):
    return rp.compare(pca(data), solver=["auto"], resume="kept", **varied).rows


def test_only_the_runs_of_a_source_whose_code_has_changed_are_done_again():
    varied = {"model.data": [{"gaussian": [5, 3]}, {"counts": 9}]}
    first = resumed({}, **varied)
    assert resumed({}, **varied) == first
    rp.register("source", "counts", lambda rows: 2 * COUNTS[:rows], replace=True)
    ours, theirs = resumed({}, **varied)
    assert ours == first[0] and theirs["F"] < 3 * first[1]["F"]


def by_hdf5(name, folder):
    with h5py.File(folder / name) as file:
        return file["a"][...]


@pytest.mark.parametrize("source", [by_hdf5, lambda name: np.load("a.npy")], ids=["its value", "opened"])
def test_a_small_change_in_the_file_of_a_source_is_noticed(source, caplog):
    rp.register("source", "own", source)
    for shift in (0.0, 1e-9):
        np.save("a.npy", COUNTS + shift)
        if source is by_hdf5:
            with h5py.File("a.h5", "w") as file:
                file["a"] = COUNTS + shift
        resumed({"own": "a.h5"})
    assert "1 finished runs are done again" in caplog.text


def test_under_mpi_each_rank_gets_its_own_data_or_the_source_is_refused():
    Path("own.py").write_text(PLUGIN)
    Path("ranks.py").write_text(
        "import own, riemprox as rp\nfrom mpi4py.MPI import COMM_WORLD as comm\n"
        "rp.register('source', 'noise', own.noise)\n"
        "for key in ('noise', 'gaussian'):\n"
        "    data = {key: [9, 4], 'standardize': True}\n"
        "    model = {'name': 'distributed_sparse_pca', 'data': data, 'n_components': 1, 'alpha': 0.0}\n"
        "    try: said = rp.run({'model': model}, comm=comm).objective\n"
        "    except rp.InputError as error: said = error\n"
        "    if comm.rank == 0: print(said)"
    )
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "ranks.py"]
    objective, refusal = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout.splitlines()
    pooled = standardize(np.vstack([np.random.default_rng(rank).standard_normal((9, 4)) for rank in (0, 1)]))
    assert float(objective) == pytest.approx(-(np.linalg.norm(pooled, 2) ** 2)) and "once a rank" in refusal
