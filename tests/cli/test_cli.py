import csv
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from support import BUNDLED, ROOT, factor_data, python

NAMES = ["<script>alert(1)</script>", "=SUM(A1)", "[bold]x[/oops]", "\x1b[31mred"] + [f"g{j}" for j in range(20)]


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(factor_data(), [f"@<b>{i}" for i in range(40)], NAMES).to_csv("data.csv")
    shutil.copy(ROOT / "examples/demo.toml", ".")


def riemprox(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_run_names_the_features_and_writes_the_result():
    done = riemprox("run demo.toml --out out")
    assert done.exit_code == 0 and "mean concave points" in done.stdout and "of variance" in done.stdout
    loadings = pd.read_csv("out/loadings.csv", index_col=0, float_precision="round_trip")
    assert np.array_equal(loadings, rp.load("out/result.npz").x)
    assert np.array_equal(loadings, rp.run("demo.toml").x)


@pytest.mark.parametrize(("line", "shape"), [("run demo.toml", [569, 30]), ("spca data.csv --alpha 0.01", [40, 24])])
def test_json_is_the_only_output(line, shape):
    done = python("-m", "riemprox", *line.split(), "--json", "--out", "out")
    document = json.loads(done.stdout)
    assert (done.returncode, document["converged"], document["shape"]) == (0, True, shape)
    assert document["objective"] == rp.load("out/result.npz").objective and document["iterations"] > 0
    assert f"{shape[0]} samples x {shape[1]} features" in done.stderr


def test_stopping_early_exits_1_and_still_writes(tmp_path):
    done = riemprox("spca data.csv --alpha 0.02 --max-iter 1 --out out")
    assert done.exit_code == 1 and "iteration limit" in done.stdout
    assert not rp.load("out/result.npz").converged and "Not converged" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "No such file"),
        ("run data.csv", "not valid TOML"),
        ("spca absent.csv", "No such file"),
        ("spca .", "directory"),
        ("spca data.csv -k 99", "only 24"),
        ("spca data.csv --alpha 1 --nonzeros 3", "at most one"),
        ("spca data.csv --alpha nan", "alpha must be"),
        ("spca data.csv --drop nothing", "Unknown column"),
        ("spca data.csv --out data.csv/deeper", "not a writable folder"),
    ],
)
def test_bad_input_exits_2_with_one_message(line, message):
    done = riemprox(line + " --json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.count("Error:") == 1 and message in done.stderr


def test_spca_agrees_with_the_estimator():
    document = json.loads(riemprox("spca data.csv -k 3 --nonzeros 5 --scale --json --out out").stdout)
    fit = rp.SparsePCA(3, n_nonzero=5, scale=True).fit(factor_data())
    assert document["explained_variance_ratio"] == pytest.approx(fit.explained_variance_ratio_)
    assert np.allclose(pd.read_csv("out/loadings.csv", index_col=0), fit.components_.T)
    assert np.allclose(pd.read_csv("out/scores.csv", index_col=0), fit.transform(factor_data()))


@pytest.mark.parametrize("components", [1, 3])
def test_names_stay_text(tmp_path, components):
    done = riemprox(f"spca data.csv -k {components} --nonzeros 9 --out out")
    assert all(name in done.stdout for name in NAMES[:3]) and "\x1b" not in done.stdout
    for name in ("loadings.csv", "scores.csv"):
        with open(f"out/{name}", newline="") as stream:
            assert not any(row[0][0] in "=@" for row in csv.reader(stream))
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, pairs: tags.extend([tag, *dict(pairs)]),
        texts.append,
    )
    parser.feed((tmp_path / "out/report.html").read_text())
    assert NAMES[0] in texts and "@<b>7" in texts and tags.count("circle") >= 40
    assert not {"script", "src", "href"} & set(tags)


def test_existing_output_needs_force(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/scores.csv").write_text("mine")
    refused = riemprox("spca data.csv --out out")
    assert refused.exit_code == 2 and "--force" in refused.stderr
    assert [(path.name, path.read_text()) for path in (tmp_path / "out").iterdir()] == [("scores.csv", "mine")]
    assert riemprox("spca data.csv --out out --force").exit_code == 0


def test_compare_prints_a_table_and_draws_a_plot(tmp_path):
    shutil.copy(ROOT / "examples/compare.toml", ".")
    done = riemprox("compare compare.toml --out out")
    assert done.stdout.split()[:6] == ["method", "F", "stationarity", "iterations", "seconds", "sparsity"]
    table = pd.read_csv("out/comparison.csv")
    assert done.exit_code == 0 and len(table) == 7 and np.ptp(table["F"]) < 1e-5
    assert (tmp_path / "out/convergence.png").read_bytes().startswith(b"\x89PNG")


def test_plugins_lists_names_and_options():
    listing = json.loads(riemprox("plugins --json").stdout)
    assert all(set(names) <= listing[kind].keys() for kind, names in BUNDLED.items())
    of_file = listing["source"]["file"]["options"].keys()
    assert {"label", "drop"} <= of_file and not {"path", "folder", "comm", "argument", "declared_as"} & of_file
    assert "safeguard_every = 5" in riemprox("plugins").stdout
