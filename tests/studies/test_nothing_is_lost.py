"""A study keeps the user's files and limits, and no setting of a config is silently without effect."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from pymanopt.manifolds import Euclidean
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from riemprox.studies import cores
from riemprox.studies.instances import Subject
from support import ROOT, pca

MODEL = {"name": "sparse_pca", "data": {"gaussian": [8, 6]}, "n_components": 2, "alpha": 0.5}
STUDY = """
model = { name = "sparse_pca", data = { gaussian = [8, 6] }, n_components = 2, alpha = 0.5 }
compare = { solver = ["auto"], seed = [0, 1, 2] }
"""


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})
    Path("study.toml").write_text(STUDY)


def compare(*words, out="out"):
    return CliRunner().invoke(app, ["compare", "study.toml", "--out", out, *words])


@contextmanager
def before_seed(seed, act):
    run = Subject.run

    def patched(subject, settings, method):
        if settings["seed"] == seed:
            act()
        return run(subject, settings, method)

    with patch.object(Subject, "run", patched):
        yield


def ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("ending", [ctrl_c, lambda: 1 / 0], ids=["after its tables", "before them"])
@pytest.mark.parametrize("name", ["table.tex", "result-3.npz", "profile.png"])
def test_a_resumed_study_keeps_a_file_that_it_did_not_write(name, ending):
    with before_seed(2, ending):
        compare()
    mine = Path("out", name)
    mine.write_text("mine")
    refused = compare()
    assert refused.exit_code == 2 and name in refused.stderr and mine.read_text() == "mine"
    mine.unlink()
    assert "2 of 3 runs were finished" in compare().stderr and len(pd.read_csv("out/runs.csv")) == 3


def test_a_study_replaces_its_own_tables_however_often_it_is_interrupted():
    for seed in (1, 2):
        with before_seed(seed, ctrl_c):
            assert compare().exit_code == 1
        assert len(pd.read_csv("out/runs.csv")) == seed
    assert compare().exit_code == 0 and not Path("out/.finished-runs").exists()


def test_a_file_that_is_put_there_while_the_study_runs_is_kept():
    with before_seed(2, lambda: Path("out/table.tex").write_text("mine")):
        assert compare().exit_code == 0
    assert Path("out/table.tex").read_text() == "mine" and "tabular" in Path("out/table.1.tex").read_text()


def test_a_released_study_loses_neither_a_foreign_file_nor_an_edit():
    shutil.copytree(ROOT / "tests/release/31264f1", ".", dirs_exist_ok=True)
    table = Path("interrupted/table.tex")
    edited = table.read_text() + "% my note"
    table.write_text("mine")
    assert compare(out="interrupted").exit_code == 2 and table.read_text() == "mine"
    table.write_text(edited)
    assert compare(out="interrupted").exit_code == 0
    assert [path.read_text() for path in Path("interrupted").glob("earlier-*/table.tex")] == [edited]


def read_by_numpy(seed, path):
    return np.load(f"{seed}.npy")


def read_by_hdf5(seed, path):
    with h5py.File(path) as file:
        return file[str(seed)][...]


@pytest.mark.parametrize(("read", "redone"), [(read_by_numpy, 1), (read_by_hdf5, 2)])
def test_a_small_change_in_a_file_that_a_model_opens_is_noticed(read, redone, caplog):
    def write(offsets):
        with h5py.File("all.h5", "w") as file:
            for seed, offset in enumerate(offsets):
                np.save(f"{seed}.npy", offset)
                file[str(seed)] = offset

    def shifted(*, seed, path):
        offset = float(read(seed, path))
        return rp.Problem(Euclidean(2), lambda x: x @ x + offset)

    rp.register("model", "shifted", shifted)
    config = {"model": {"name": "shifted", "path": "all.h5"}, "compare": {"solver": ["auto"], "seed": [0, 1]}}
    for offsets in ([1.0, 2.0], [1.0, 2.0 + 1e-7]):
        if read is read_by_hdf5 or not Path("0.npy").exists():
            write(offsets)
        np.save("1.npy", offsets[1])
        assert [row["F"] for row in rp.compare(config, resume="out").rows] == pytest.approx(offsets, abs=1e-9)
    assert f"{redone} finished runs are done again" in caplog.text


def test_a_change_in_the_chunks_of_a_store_is_noticed():
    store = zarr.open_array("a.zarr", mode="w", shape=(8, 6), dtype=float)
    config = {"model": MODEL | {"data": "a.zarr"}, "compare": {"solver": ["auto"]}}
    for seed in (0, 1):
        store[...] = np.random.default_rng(seed).standard_normal((8, 6))
        with patch("riemprox.studies.instances.probe", lambda problem: []):
            assert rp.compare(config, resume="out").rows[0]["F"] == pytest.approx(rp.run(config).objective)


def test_two_random_tables_are_independent_in_whichever_order_they_are_written():
    tables = {"x": {"gaussian": [200, 3]}, "y": {"gaussian": [200, 3]}}
    rest = {"name": "sparse_cca", "n_components": 1, "alpha": 0.0}
    first, second = (rp.run({"model": dict(order(tables.items())) | rest}) for order in (iter, reversed))
    assert abs(first.objective) < 0.4 and np.array_equal(first.x[0], second.x[0])


def test_a_penalty_may_not_leave_the_data_out_or_override_what_varies():
    penalty = {"name": "l1", "alpha": 0.1}
    with pytest.raises(rp.InputError, match="would leave the data out"):
        rp.run({"model": {"name": "robust_subspace", "data": MODEL["data"], "codimension": 1}, "penalty": penalty})
    with pytest.raises(rp.InputError, match=r'Vary "penalty\.alpha"'):
        rp.compare({"model": MODEL, "penalty": penalty}, alpha=[0.1, 0.2])


@pytest.fixture
def large_machine(monkeypatch):
    """64 cores, of which this process may use 12, and libraries that were given no limit."""
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(12)), raising=False)
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda count: count)
    for name in cores.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with threadpool_limits(12):
        yield


def test_workers_share_the_cores_that_the_affinity_leaves(large_machine):
    import scs  # noqa: F401  # its BLAS always has one thread

    assert [cores.threads_for_each(jobs) for jobs in (2, 5, 40)] == [6, 2, 1]
    with threadpool_limits(3):
        assert cores.threads_for_each(2) == 3


@pytest.mark.parametrize(("value", "threads"), [("1", 1), ("4,2", 4), ("32", 6), ("0", 6), ("", 6), ("many", 6)])
@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "MKL_NUM_THREADS"])
def test_a_variable_limits_the_workers_threads(large_machine, monkeypatch, name, value, threads):
    monkeypatch.setenv(name, value)
    assert cores.threads_for_each(2) == threads


def test_the_limit_holds_in_a_worker_for_libraries_that_load_late(large_machine):
    def threads(x):
        import sklearn.cluster  # noqa: F401

        return {"threads": max(library["num_threads"] for library in threadpool_info())}

    with threadpool_limits(1):
        study = rp.compare(rp.Problem(Euclidean(2), lambda x: x @ x, metrics=threads), solver=["auto"], jobs=2)
    assert study.rows[0]["threads"] == 1


def nested(value, wrap):
    for _ in range(3000):
        value = wrap(value)
    return value


DEEP_CALLS = {
    "solver": lambda deep: rp.solve(pca(), deep),
    "weight": lambda deep: rp.solve(pca(), weight=deep),
    "option": lambda deep: rp.solve(pca(), {"name": "admm", "rho": deep}),
    "model": lambda deep: rp.model("sparse_pca", data=deep, n_components=1, alpha=1.0),
    "config": lambda deep: rp.run({"model": MODEL, "stop": {"tol": deep}}),
    "study": lambda deep: rp.compare({"model": MODEL, "compare": {"solver": deep}}),
    "varied": lambda deep: rp.compare(pca(), solver=deep),
}


@pytest.mark.parametrize("wrap", [lambda x: [x], lambda x: (x,), lambda x: {"name": x}], ids=["list", "tuple", "dict"])
@pytest.mark.parametrize("name", DEEP_CALLS)
def test_absurd_nesting_is_refused(name, wrap):
    with pytest.raises(rp.InputError, match="nested too deeply"):
        DEEP_CALLS[name](nested("manpg", wrap))
