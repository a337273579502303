"""The examples that hold a paper's experiments, each by one command, at a small size."""

import re
from pathlib import Path

import numpy as np
import pytest

import riemprox as rp
from studies.small import compare
from support import ROOT


def shrunk(name, changes):
    text = re.sub(r"(?m)^seed = .*", "seed = [0, 1]", (ROOT / "examples" / name).read_text())
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


def test_table_1_of_the_amanpg_paper(without_figures):
    config = shrunk("amanpg_table.toml", {"[40, 3000]": "[8, 40]", "[2.0, 2.5, 3.0]": "[0.5]"})
    assert compare(config, "--out", "out").exit_code == 0
    study = rp.Comparison.load("out")
    for soc, *others in (study.rows[:5], study.rows[5:]):
        assert [row["status"] for row in others] == ["converged"] * 4
        assert soc["status"] == "target" and soc["F"] <= soc["target"] == max(row["F"] for row in others) + 1e-7
    assert r"method & iter. & CPU sec. & $F$ & stat. & zeros & variance & solved" in Path("out/table.tex").read_text()


def test_robust_completion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    second = '    { "model.shape" = [150, 200], "model.rank" = 4, "model.outliers" = 0.1 },\n'
    config = shrunk("robust_completion.toml", {"[100, 100]": "[50, 50]", "= 3,": "= 2,", second: ""})
    assert compare(config, "--out", "out").exit_code == 0
    study = rp.Comparison.load("out")
    assert [row["status"] for row in study.rows] == ["converged", "converged", "target"] * 2
    for curve in study.curves.values():
        assert curve["recovery_error"][0] > 0.1 and curve["recovery_error"][-1] == pytest.approx(0, abs=1e-6)
        assert np.diff(curve["gradients"]).min() >= 0
    figures = {path.stem for path in Path("out").glob("*.pdf")}
    assert figures == {"convergence", "metrics", "profile", "gradient_profile"}
