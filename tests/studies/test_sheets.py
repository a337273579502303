"""A study opens from the files that it wrote."""

import json
import shutil
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import riemprox as rp
from studies.small import MODEL_TOML, compare

CONFIG = r"""
[compare]
seed = [0, 1]
"solver.rho" = [20.0]
setting = [{ "model.alpha" = 0.2, "model.data.gaussian" = [6, 7] }, { "model.n_components" = 99 }]
method = [
    { solver = "amanpg", label = "=1, \"α\"", latex = '$\alpha$' },
    { solver = "admm", stop = { target = ["=1, \"α\""], margin = 1e-3 } },
    { solver = "manpg", label = "1.0", stop = { max_gradients = 3 } },
]
[report]
columns = ["F", "variance", "work", "cpu_seconds"]
digits = { F = 4 }
"""  # noqa: RUF001


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The folder, and what the command said of its study. Half of its runs fail."""
    folder = tmp_path_factory.mktemp("study")
    with chdir(folder), patch("riemprox.studies.plots.KINDS", {}):
        done = compare(MODEL_TOML + CONFIG, "--out", "out", "--json")
    return folder / "out", json.loads(done.stdout)


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original[0], tmp_path / "out"))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_loaded_study_is_the_one_that_ran(original, folder):
    document = original[1]
    study = rp.Comparison.load(str(folder))
    assert {row["status"] for row in study.rows} == {"converged", "target", "max_gradients", "error"}
    assert study.rows == document["runs"] and study.summary() == document["summary"]
    assert study.to_latex() == (folder / "table.tex").read_text()
    assert [(label, result.objective) for label, result in study.items()] == [
        (each["label"], each["objective"]) for each in document["results"]
    ]
    for row in study.rows[:6]:
        curve = study.curves[study.label(row)]
        assert len({len(column) for column in curve.values()}) == 1
        assert (curve["variance"][-1], curve["gradients"][-1]) == (row["variance"], row["work"])


def test_tables_and_figures_need_no_results(folder):
    for path in folder.glob("*.npz"):
        path.unlink()
    study = rp.Comparison.load(folder)
    assert not study.keys() and study.to_latex() == (folder / "table.tex").read_text()
    assert np.isfinite(study.plot(y="variance", against="gradients").axes[0].lines[0].get_ydata()).all()


def test_the_result_of_another_run_is_left_out(folder, caplog):
    shutil.copy(folder / "result-2.npz", folder / "result-1.npz")
    assert len(rp.Comparison.load(folder)) == 5 and "result-1.npz is not the result of" in caplog.text


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("runs.csv", ",", ";"),
        ("runs.csv", "converged,", "converged"),
        ("runs.csv", ",0.2,", ",0.20,"),
        ("curves.csv", "method", "solver"),
        ("study.json", "report", "other"),
    ],
)
def test_a_changed_file_is_not_misread(folder, name, old, new):
    edit(folder / name, old, new)
    with pytest.raises(rp.InputError, match="is not as riemprox wrote it"):
        rp.Comparison.load(folder)


def test_blank_lines_change_nothing(original, folder):
    edit(folder / "runs.csv", "\n", "\n \n")
    assert rp.Comparison.load(folder).rows == original[1]["runs"]


def test_a_folder_with_no_study_is_refused(tmp_path):
    with pytest.raises(rp.InputError, match=r"has no runs\.csv"):
        rp.Comparison.load(tmp_path / "absent")


@pytest.mark.parametrize("name", ["target", "work"])
def test_an_earlier_releases_metric_is_not_taken_for_a_new_column(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "release/31264f1/finished", tmp_path / "out")
    before = rp.Comparison.load(folder)
    edit(folder / "runs.csv", "variance", name)
    after = rp.Comparison.load(folder)
    assert [row[f"metric.{name}"] for row in after.rows] == [row["variance"] for row in before.rows]
    assert [row[name] for row in after.rows] == [row[name] for row in before.rows]


def test_a_study_from_python_opens_from_its_resume_folder(without_figures):
    text = MODEL_TOML + 'compare = { solver = ["manpg", "amanpg"], seed = [0, 1] }'
    Path("study.toml").write_text(text)
    study = rp.compare("study.toml", resume="kept")
    loaded = rp.Comparison.load("kept")
    assert (loaded.rows, loaded.curves, loaded.to_latex()) == (study.rows, study.curves, study.to_latex())
    assert [each.config for each in loaded.values()] == [each.config for each in study.values()]
    assert "4 of 4 runs were finished" in compare(text, "--out", "kept").stderr
    assert rp.Comparison.load("kept").rows == study.rows and not Path("kept/.finished-runs").exists()
