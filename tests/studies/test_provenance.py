"""A study's rows come from one version of the code and the data, and nothing finished is lost."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pymanopt.manifolds import Euclidean
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from riemprox.studies.definitions import Definitions
from riemprox.studies.study import Study

PLUGIN = """
import os
from pathlib import Path
import numpy as np, riemprox as rp
from pymanopt.manifolds import Euclidean
import eager

def shifted(*, seed, data, floor=0.0):
    import lazy
    if Path(f"at{seed}").exists():
        exec(Path(f"at{seed}").read_text())
    offset = seed + floor + data.sum() + (eager.shift() + lazy.SHIFT if seed else 0)
    return rp.Problem(Euclidean(2), lambda x: x @ x + offset, gradient=lambda x: 2 * x)

@rp.hookimpl
def riemprox_models():
    return {"shifted": shifted}
"""
CONFIG = 'model = { name = "shifted", data = "a.csv" }\ncompare = { solver = ["manpg"], seed = [0, 1, 2, 3] }'
FILES = {"own.py": PLUGIN, "eager.py": "def shift():\n    return 0", "lazy.py": "SHIFT = 0", "a.csv": "0,0\n0,0"}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch, own_registry):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("riemprox.studies.plots.KINDS", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in (FILES | {"study.toml": CONFIG}).items():
        Path(name).write_text(text)


def compare(*words, config="study.toml"):
    """As in a new process."""
    for name in [name for name in sys.modules if name in ("eager", "lazy") or name.startswith("riemprox_file_")]:
        del sys.modules[name]
    return CliRunner().invoke(app, ["compare", config, "--plugin", "own.py", "--out", "out", *words])


def cut_short():
    Path("at2").write_text("raise KeyboardInterrupt")
    assert "Interrupted after 2 of 4 runs" in compare().stdout
    assert "Unfinished: 2 runs" in Path("out/table.tex").read_text()
    Path("at2").unlink()


def objectives():
    return pd.read_csv("out/runs.csv")["F"].round(6).tolist()


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("eager.py", "0", "100", "eager.shift"),
        ("lazy.py", "0", "100", "lazy.SHIFT"),
        ("own.py", "if seed else", "+ 100 if seed else", "a plugin file"),
    ],
)
def test_runs_of_code_that_has_changed_are_done_again(file, old, new, named):
    cut_short()
    Path(file).write_text(Path(file).read_text().replace(old, new))
    assert named in compare().stderr and objectives() == [0, 101, 102, 103]


def test_a_comment_or_another_seed_costs_no_run_but_new_data_does():
    cut_short()
    Path("eager.py").write_text("# A comment.\n" + FILES["eager.py"])
    Path("study.toml").write_text(CONFIG.replace("3]", "3, 4]"))
    assert "2 of 5 runs were finished earlier" in compare().stderr and not Path("out/.finished-runs").exists()
    Path("out").rename("done")
    Path("study.toml").write_text(CONFIG)
    cut_short()
    Path("a.csv").write_text("0,0\n0,7")
    assert "a.csv" in compare().stderr.partition("Changed since")[2] and objectives() == [7, 8, 9, 10]


def test_a_study_stops_when_its_data_is_saved_under_it():
    Path("at1").write_text("Path('a.csv').write_text('0,0\\n0,7')")
    done = compare()
    assert done.exit_code == 2 and "a.csv changed while the study ran" in done.stderr
    Path("at1").unlink()
    Path("a.csv").write_text(FILES["a.csv"])
    assert "1 of 4 runs were finished earlier" in compare().stderr and objectives() == [0, 1, 2, 3]


def test_another_study_does_not_take_an_unfinished_ones_folder():
    cut_short()
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    Path("other.toml").write_text(CONFIG.replace('"a.csv"', '"a.csv", floor = 9.0'))
    done = compare(config="other.toml")
    assert done.exit_code == 2 and "--force" in done.stderr
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    assert compare("--force", config="other.toml").exit_code == 0 and objectives() == [9, 10, 11, 12]
    assert not Path("out/.finished-runs").exists()


def test_a_run_that_kills_its_worker_is_named_and_takes_no_other_with_it():
    Path("at1").write_text("os.kill(os.getpid(), 9)")
    done = compare("--jobs", "2")
    assert done.exit_code == 1 and "manpg seed=1 failed. Its process died (Killed" in done.stdout
    assert objectives() == pytest.approx([0, np.nan, 2, 3], nan_ok=True)
    Path("at1").unlink()
    assert "3 of 4 runs were finished earlier" in compare().stderr and objectives() == [0, 1, 2, 3]


def test_a_worker_does_not_run_a_module_that_was_edited_before_it_started():
    Path("at0").write_text(f"if os.getpid() == {os.getpid()}: Path('lazy.py').write_text('SHIFT = 100')")
    done = compare("--jobs", "2")
    assert done.exit_code == 2 and "The module lazy changed" in done.stderr


def offset(seed, by=0.0):
    return rp.Problem(Euclidean(2), lambda x: x @ x + seed + by, gradient=lambda x: 2 * x)


def test_a_users_pool_that_breaks_loses_one_run():
    def fatal(seed):
        return os._exit(7) if seed == 2 else rp.Problem(Euclidean(2), lambda x: x @ x)

    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        rows = rp.compare(fatal, solver=["manpg"], seed=range(3), executor=pool).rows
    assert [row["status"] for row in rows] == ["converged", "converged", "error"] and "status 7" in rows[2]["reason"]


STUDY = {"model": {"name": "own"}, "compare": {"solver": ["manpg"], "seed": [0, 1]}}


def resumed(config=STUDY):
    return rp.compare(config, resume="kept").rows


def test_a_run_in_which_the_process_keeps_dying_becomes_a_row():
    rp.register("model", "own", offset)
    journal = Study(STUDY, {}).journal(Path("kept"))
    never_left = [journal.running(0), journal.running(0)]
    for each in never_left:
        each.__enter__()
    assert [row["reason"] for row in resumed()] == ["Its process died each time that it was tried.", ""]
    assert [row["status"] for row in resumed()] == ["converged"] * 2


def test_a_registered_model_is_known_by_its_code_and_variables_but_not_by_its_counters():
    settings, calls = {"by": 0.0}, []

    def model(seed):
        calls.append(seed)
        return offset(seed, settings["by"] * seed)

    rp.register("model", "own", model)
    assert resumed() == resumed()
    settings["by"] = 10.0
    assert [round(row["F"]) for row in resumed()] == [0, 11]
    rp.register("model", "own", lambda seed: offset(seed, 20.0 * seed), replace=True)
    assert [round(row["F"]) for row in resumed()] == [0, 21]


def test_a_changed_solver_is_run_again_and_its_baselines_are_not():
    def solver(length):
        @dataclass(frozen=True)
        class Own(rp.Solver):
            def iterate(self, run):
                point = run.start
                while True:
                    yield (point := run.move(point, run.step(point, length)))

        return Own

    config, found = STUDY | {"compare": {"solver": ["manpg", "mine"]}}, []
    rp.register("model", "own", lambda: offset(1))
    for length in (0.9, 0.9, 0.5):
        rp.register("solver", "mine", solver(length), replace=True)
        found.append(resumed(config))
    assert found[0] == found[1] and found[1][0]["seconds"] == found[2][0]["seconds"]
    assert found[2][1]["iterations"] > found[1][1]["iterations"]


def test_what_a_model_reads_by_itself_shows_in_its_problem():
    rp.register("model", "own", lambda seed: offset(seed, float(Path("by").read_text())))
    for by in (1, 5):
        Path("by").write_text(str(by))
        assert [round(row["F"]) for row in resumed()] == [by, by + 1]


def test_cyclic_and_unpicklable_values_have_a_digest():
    cycle, lock = [], sys.stdout
    cycle.append(cycle)
    assert Definitions(lambda: (cycle, lock)).digests == Definitions(lambda: (cycle, lock)).digests != {}


@pytest.mark.parametrize("within_run", [True, False])
def test_ctrl_c_is_said_and_leaves_the_means_alone(within_run):
    def instance(seed):
        def gradient(x):
            if seed == 2 and x @ x < 1e-3:
                raise KeyboardInterrupt
            return 2 * x

        if seed == 2 and not within_run:
            raise KeyboardInterrupt
        return rp.Problem(Euclidean(2), lambda x: x @ x + seed, gradient=gradient, start=np.ones(2))

    with pytest.warns(rp.ConvergenceWarning) as caught:
        study = rp.compare(instance, solver=["manpg"], seed=range(5))
    assert any("after 2 of 5 runs" in str(each.message) for each in caught) and study.missing == 3
    assert [(line["runs"], line["F"]) for line in study.summary()] == [(2, pytest.approx(0.5))]
