"""Effect sizes, gene symbols, and figures whose labels can be read."""

import json
import subprocess
import sys
import xml.etree.ElementTree as ET
from itertools import combinations
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath
from scipy import stats
from typer.testing import CliRunner

from riemprox._cli import app
from riemprox.analysis.commands.associations import Associations
from riemprox.analysis.commands.reports.canvas import FONT_SIZE, telling
from riemprox.analysis.commands.reports.plots import arrows


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def riemprox(line):
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def effects(score, categories=(), **columns):
    given = [(name, list(map(str, cells))) for name, cells in columns.items()]
    found = Associations.of(["PC1"], score[:, None], given, categories)
    return {each["column"]: each for each in found.document()}, found.left_out


def test_effect_sizes_are_those_of_an_analysis_of_variance_and_of_spearman():
    rng = np.random.default_rng(0)
    batch, age = rng.integers(5, size=60), rng.uniform(20, 80, 60).round(1)
    score = (batch == 2) * 3 - age / 20 + rng.standard_normal(60)
    cells = np.char.replace(age.astype(str), ".", ",").astype(object)
    cells[:4] = "", "NA", "unknown", "inf"
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(age * 10, "D")
    found, _ = effects(score, text=[f"b{k}" for k in batch], batch=batch, age=cells, day=days.strftime("%d.%m.%Y"))
    f = stats.f_oneway(*(score[batch == k] for k in range(5))).statistic
    for name in ("text", "batch"):
        assert found[name]["variance_explained"] == pytest.approx((f - 1) / (f + 55 / 4))
    assert found["text"]["correlation"] is None and found["age"]["samples"] == 56
    assert found["age"]["correlation"] == pytest.approx(stats.spearmanr(age[4:], score[4:]).statistic)
    assert found["day"]["correlation"] == pytest.approx(stats.spearmanr(age, score).statistic)


def test_many_groups_explain_nothing_by_chance_and_empty_columns_are_named():
    score, rows = np.random.default_rng(0).standard_normal(2000), np.arange(2000)
    found, left_out = effects(
        score,
        ["Litter"],
        pairs=[f"p{i // 2}" for i in rows],
        litter=rows // 3,
        padded=["1", "001"] * 1000,
        ids=[f"s{i}" for i in rows],
        species=["mouse", ""] * 1000,
        dose=["1", "1.0"] * 1000,
        empty=[""] * 2000,
        rare=["a", "b"] + ["NA"] * 1998,
    )
    assert found["pairs"]["variance_explained"] < 0.08 and found["litter"]["groups"] == 667
    assert found["padded"]["groups"] == 2
    assert list(left_out) == ["ids", "species", "dose", "empty", "rare"]


@pytest.mark.parametrize(("file", "drop"), [("a.h5ad", ""), ("a.zarr", "--drop c3")])
def test_every_column_of_an_anndata_is_compared(file, drop):
    rng = np.random.default_rng(0)
    depth = rng.gamma(9, size=40)
    obs = pd.DataFrame(
        {"depth": depth, "cluster": pd.Categorical(np.arange(40) % 20), "kept": depth > 9},
        [f"c{i}" for i in range(40)],
    )
    obs["visits"] = pd.array([None, 1, 2, 3] * 10, dtype="Int64")
    data = anndata.AnnData(depth[:, None] + rng.standard_normal((40, 8)), obs=obs)
    data.write_h5ad(file) if file.endswith("h5ad") else data.write_zarr(file)
    riemprox(f"spca {file} -k 1 {drop} --out out")
    found = pd.read_csv("out/associations.csv", index_col=0)
    score = pd.read_csv("out/scores.csv", index_col=0)["PC1"]
    assert found.loc["depth", "correlation"] == pytest.approx(score.corr(obs["depth"], "spearman"))
    assert found["groups"].dropna().to_dict() == {"cluster": 20, "kept": 2, "visits": 3}
    assert found.loc["visits", "samples"] == len(score) - 10


def test_arrows_end_at_correlations():
    values, scores = np.random.default_rng(0).gamma(2, size=(2, 20, 2))
    found = [(each.x, each.y) for each in arrows(["a", "b"], values, scores)]
    assert np.allclose(found, np.corrcoef(values.T, scores.T)[:2, 2:])


def test_long_names_keep_what_tells_them_apart():
    assert telling(["plate_one_A12_L001", "plate_one_A13_L001"], 50) == ["\u2026A12\u2026", "\u2026A13\u2026"]
    assert telling(["plate_1", "plate_2"], 100) == ["plate_1", "plate_2"]


def write_tables(samples, features, name):
    """Genes in rows with their symbols, a second table, and a sheet. Each has a block for the treatment and the age."""
    rng = np.random.default_rng(0)
    names = [name.format(i) for i in range(samples)]
    treated, age = np.arange(samples) % 2, rng.normal(50, 10, samples)
    for file in ("x.csv", "y.csv"):
        values = rng.standard_normal((features, samples))
        values[: features // 2] += 9 * treated
        values[features // 2 :] += (age - 50) / 3
        table = pd.DataFrame(values, pd.Index([f"ENSG{j:011}" for j in range(features)], name="gene_id"), names)
        table.insert(0, "symbol", [name.format(j).upper() for j in range(features)])
        table.to_csv(file)
    sheet = {"<i>arm": np.array(["a", "b"])[treated], "age": age, "site": [name.format(i // 4) for i in range(samples)]}
    pd.DataFrame(sheet, names)[::-1].to_csv("sheet.csv")
    return treated


def test_both_commands_give_effects_and_symbols():
    treated = write_tables(40, 6, "<b>{}&")
    found = json.loads(riemprox("spca x.csv -k 2 --nonzeros 3 --samples sheet.csv --stability 2 --json --out pca"))
    table = pd.read_csv("pca/associations.csv").set_index(["column", "score"])["variance_explained"]
    r = np.corrcoef(pd.read_csv("pca/scores.csv")["PC1"], treated)[0, 1]
    assert table["<i>arm", "PC1"] == pytest.approx(1 - (1 - r**2) * 39 / 38) and table["age", "PC2"] > 0.8
    assert [each["variance_explained"] for each in found["associations"]] == pytest.approx(table.tolist())
    top = found["components"][0]["top_features"][0]
    assert top["alias"] == f"<B>{int(top['name'][4:])}&"
    assert list(pd.read_csv("pca/loadings.csv")) == ["feature", "PC1", "PC2"]
    printed = riemprox("cca x.csv y.csv -k 2 --nonzeros 3 --samples sheet.csv --stability 2 --out cca")
    assert "ENSG00000000001 (<B>1&)" in printed and "Stability" in Path("cca/report.html").read_text()
    assert set(pd.read_csv("cca/associations.csv")["score"]) == {"x_CC1", "x_CC2", "y_CC1", "y_CC2"}
    for folder in ("pca", "cca"):
        page = Path(folder, "report.html").read_text()
        assert "ENSG00000000001 (&lt;B&gt;1&amp;)" in page and "&lt;i&gt;arm" in page and "Biplot" in page
        assert not any(text in page for text in ("<B>", "<i>arm", "&<"))
        for file in ("features.csv", "stability.csv"):
            features = pd.read_csv(f"{folder}/{file}")
            assert features["alias"].tolist() == [f"<B>{int(name[4:])}&" for name in features["feature"]]


def test_the_commands_load_neither_matplotlib_nor_scikit_learn():
    """The first is only an extra, and the second would double the time of a small analysis."""
    write_tables(12, 5, "s{}")
    code = """
import sys
sys.modules.update(matplotlib=None, sklearn=None)
from riemprox._cli import app
for line in ("spca x.csv --out pca", "cca x.csv y.csv --out cca"):
    app([*line.split(), "-k", "2", "--samples", "sheet.csv"], standalone_mode=False)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert Path("pca/figures/biplot.svg").exists() and Path("cca/figures/associations.svg").exists()


def boxes(node, left=0.0, top=0.0):
    """Of each text, as matplotlib sets it in DejaVu Sans, which is among the widest fonts."""
    for child in node:
        if child.tag.endswith("}g") and "transform" in child.attrib:
            x, y = map(float, child.get("transform").removeprefix("translate(").removesuffix(")").split())
            yield from boxes(child, left + x, top + y)
        if not child.tag.endswith("}text"):
            continue
        font = FontProperties(family="DejaVu Sans", size=FONT_SIZE)
        width = TextToPath().get_text_width_height_descent(child.text, font, ismath=False)[0]
        before = width * {"start": 0, "middle": 0.5, "end": 1}[child.get("text-anchor")]
        x, y = left + float(child.get("x")), top + float(child.get("y"))
        if "transform" in child.attrib:
            yield x - 10, y + before - width, x + 2.5, y + before
        else:
            yield x - before, y - 10, x - before + width, y + 2.5


@pytest.mark.parametrize(
    ("samples", "features", "count", "name"),
    [(12, 5, 2, "s{}"), (40, 200, 40, "WWW MMM of a long name {0} that goes on {0}"), (200, 24, 12, "{}_Wm")],
)
def test_labels_neither_overlap_nor_leave_their_figure(samples, features, count, name):
    write_tables(samples, features, name)
    riemprox(f"spca x.csv -k 2 --nonzeros {count} --samples sheet.csv --color-by site --out pca")
    riemprox("cca x.csv y.csv -k 2 --nonzeros 5 --samples sheet.csv --out cca")
    figures = {file: ET.parse(file).getroot() for file in Path().glob("*/figures/*.svg")}
    assert len(figures) == 12
    for file, root in figures.items():
        found = np.array(list(boxes(root)))
        assert found.min() >= 0 and (found[:, 2:] <= [float(root.get("width")), float(root.get("height"))]).all(), file
        for a, b in combinations(found.tolist(), 2):
            assert min(a[2], b[2]) <= max(a[0], b[0]) or min(a[3], b[3]) <= max(a[1], b[1]), file
    # No feature's name is given up to make room.
    for figure, most in (("biplot", 12), ("heat_map", 60), ("loadings", 30)):
        texts = figures[Path(f"pca/figures/{figure}.svg")].findall(".//{*}text")
        assert sum(text.text.startswith("ENSG") for text in texts) == min(2 * count, most)
