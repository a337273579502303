import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymanopt.manifolds import Sphere
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from support import ROOT, pca, python

CONFIG = """
model = { name = "recovery" }
[compare]
method = [{ solver = "amanpg", label = "a_b & 50%" }, { solver = "auto", label = "$x^{2}$ \\\\ ~#[\u03b1\u4e2d]" }]
seed = [0, 1, 2]
model.size = [4, 6]
"""
COMMAND = ["compare", "study.toml", "--plugin", "own_model.py"]


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("own_model.py"), ".")
    Path("study.toml").write_text(CONFIG)


def riemprox(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def rows(folder):
    return pd.read_csv(f"{folder}/runs.csv", float_precision="round_trip").drop(columns=["seconds", "cpu_seconds"])


def killed(folder):
    assert python("-m", "riemprox", *COMMAND, "--out", folder, env=os.environ | {"KILL_AT": "6 0"}).returncode < 0


def test_a_study_gives_the_same_rows_however_it_is_run(monkeypatch):
    assert riemprox(*COMMAND, "--out", "one").exit_code == 0
    one = rows("one")
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})
    assert len(one) == 12 and one["error"].max() < 0.2 and one["F"].round(6).nunique() == 6
    assert riemprox(*COMMAND, "--jobs", "2", "--out", "two").exit_code == 0
    killed("cut")
    Path("built.log").unlink()
    assert "6 of 12 runs were finished" in riemprox(*COMMAND, "--out", "cut").stderr
    assert "4 1" not in Path("built.log").read_text()
    for folder in ("two", "cut"):
        pd.testing.assert_frame_equal(rows(folder), one)
    Path("cluster.py").write_text(
        "import json, own_model, riemprox as rp\nfrom mpi4py.futures import MPIPoolExecutor\n"
        "if __name__ == '__main__':\n    rp.register('model', 'recovery', own_model.recovery)\n"
        "    with MPIPoolExecutor() as pool:\n        print(json.dumps(rp.compare('study.toml', executor=pool).rows))"
    )
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        "3",
        sys.executable,
        "-m",
        "mpi4py.futures",
        "cluster.py",
    ]
    found = json.loads(subprocess.run(command, capture_output=True, timeout=120).stdout)
    assert [(row["F"], row["iterations"]) for row in found] == list(zip(one["F"], one["iterations"], strict=True))
    summary = pd.read_csv("one/summary.csv")
    assert np.allclose(summary["error sd"], one.groupby(["model.size", "method"], sort=False)["error"].std())
    assert all(Path("one", name).read_bytes()[1:4] == b"PNG" for name in ("profile.png", "convergence.png"))
    assert b"/FontFile2" in Path("one/convergence.pdf").read_bytes()
    assert pd.read_csv("one/curves.csv").groupby(["method", "model.size", "seed"]).ngroups == 12
    assert "numpy" in json.loads(Path("one/environment.json").read_text())["versions"]


def test_a_run_that_fails_is_a_row():
    Path("study.toml").write_text(CONFIG.replace("[4, 6]", "[2, 4]"))
    done = riemprox(*COMMAND, "--out", "out")
    assert done.exit_code == 1 and "3 of 3" in done.stdout
    assert rows("out")["reason"].fillna("").tolist() == ["ValueError: too small"] * 6 + [""] * 6


def test_a_config_cannot_name_code_and_a_bug_has_its_own_status():
    Path("code.toml").write_text('plugin = "own_model.py"\n' + CONFIG)
    assert "Unknown key" in riemprox("compare", "code.toml").stderr and not Path("built.log").exists()
    Path("bug.toml").write_text('model = { name = "buggy" }')
    assert riemprox("run", "bug.toml", "--plugin", "own_model.py").exit_code == 3


def test_a_hook_without_its_mark_is_named():
    Path("unmarked.py").write_text(Path("own_model.py").read_text() + "\ndef riemprox_solvers(): ...")
    done = riemprox("plugins", "--plugin", "unmarked.py")
    assert done.exit_code == 0 and "riemprox_solvers is ignored" in done.stderr


def test_a_model_declares_its_data_arguments():
    np.savetxt("A.csv", np.eye(3) * 2, delimiter=",")
    np.savetxt("b.csv", [2.0, 4.0, 6.0])
    for name in ("lasso", "undeclared"):
        Path(f"{name}.toml").write_text(f'model = {{ name = "{name}", a = "A.csv", b = "b.csv" }}')
    assert riemprox("run", "lasso.toml", "--plugin", "own_model.py", "--out", "out").exit_code == 0
    assert np.allclose(rp.load("out/result.npz").x, [1, 2, 3])
    assert "data_arguments" in riemprox("run", "undeclared.toml", "--plugin", "own_model.py").stderr


def test_a_huge_grid_is_refused_with_its_size():
    with pytest.raises(rp.InputError, match="2,000,000,000 runs"):
        rp.compare(pca(), solver=["auto", "manpg"], seed=range(10**9))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))])
def test_a_problem_or_a_function_goes_to_any_executor(pool):
    def make(n=5):
        return rp.Problem(Sphere(n), lambda x: -(np.arange(n) * x * x).sum(), rp.penalties.L1(0.1))

    grid = {"solver": ["amanpg", "auto"], "seed": range(2), "penalty.alpha": [0.0, 0.01]}
    with pool(2) as executor:
        found, sized = rp.compare(make(), executor=executor, **grid), rp.compare(make, n=[3, 4], executor=executor)
    assert [row["F"] for row in found.rows] == pytest.approx([-4] * 4 + [-3.99] * 4)
    assert [row["F"] for row in sized.rows] == pytest.approx([-1.9, -2.9])
    first, second, third = (result.history["objective"][0] for result in list(found.values())[:3])
    assert first == second != third


@pytest.mark.parametrize("name", ["amanpg_table", "rpg_oblique", "rpg_stiefel"])
def test_the_papers_configs_run(name):
    with pytest.warns(rp.ConvergenceWarning):
        found = rp.compare(ROOT / f"examples/{name}.toml", seed=[0], max_iter=2)
    assert len(found) == len(found.rows) >= 4


def test_a_result_plots_its_convergence():
    result = rp.solve(pca())
    assert np.array_equal(result.plot().lines[0].get_ydata(), result.history["stationarity"])
