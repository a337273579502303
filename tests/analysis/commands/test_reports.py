"""Effect sizes, gene symbols, and figures whose labels can be read."""

import json
import re
import subprocess
import sys
import xml.etree.ElementTree as ET
from itertools import combinations
from pathlib import Path

import anndata
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath
from scipy import stats
from typer.testing import CliRunner

from riemprox._cli import app
from riemprox.analysis.commands.associations import Associations
from riemprox.analysis.commands.reports.figure import drawing
from riemprox.analysis.commands.reports.labels import FONT_SIZE, telling
from riemprox.analysis.commands.reports.palette import Palette
from riemprox.analysis.commands.reports.plots import Arrow, arrows, bars, biplot, scatter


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


@pytest.mark.parametrize(("line", "other"), [("spca x.csv", "cca"), ("cca x.csv y.csv", "commands.spca")])
def test_a_command_loads_only_what_it_needs(line, other):
    """matplotlib and scikit-learn would each add much to the time of a small analysis."""
    write_tables(12, 5, "s{}")
    code = f"""
import sys
from riemprox._cli import app
words = "{line} -k 2 --samples sheet.csv".split()
app([*words, "--json"], standalone_mode=False)
assert not {{"matplotlib", "jinja2"}} & set(sys.modules)
app([*words, "--out", "out"], standalone_mode=False)
assert not {{"sklearn", "matplotlib.pyplot", "riemprox.analysis.{other}"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert Path("out/figures/biplot.svg").exists() and Path("out/figures/associations.svg").exists()


def test_odd_names_stay_text_and_no_setting_changes_a_byte():
    names = [
        "$a^{b$",
        "_hidden",
        "<b>&amp;",
        "\u57fa\u56e0",
        "\u0915\u093f",
        r"\$1.2345",
        'id="x" ' + "long" * 30,
        "a\x01",
    ]
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((8, 8)), [f"{name}." for name in names], names)
    table.to_csv("x.csv")
    pd.DataFrame({"$x$": names[:2] * 4}, table.index).to_csv("sheet.csv")
    written = []
    for settings in ({}, {"text.usetex": True, "font.size": 30, "svg.image_inline": False, "axes.grid": True}):
        with matplotlib.rc_context(settings):
            done = CliRunner().invoke(app, "spca x.csv -k 2 --alpha 0 --samples sheet.csv --out out --force")
        assert done.exit_code == 0 and "Warning" not in done.stderr, done.output
        written.append({file: file.read_bytes() for file in [Path("out/report.html"), *Path().glob("out/*/*.svg")]})
    assert written[0] == written[1]
    for figure in ("heat_map", "loadings", "biplot"):
        shown = {text.strip() for text in ET.parse(f"out/figures/{figure}.svg").getroot().itertext()}
        assert {*names[:-1], "a\ufffd"} <= shown
    page = Path("out/report.html").read_text()
    assert all(
        link.startswith(("#", "data:image/png")) for link in re.findall(r'(?:href="|src="|url\()(.*?)[")]', page)
    )
    ids = re.findall(r'<[^<>]* id="(.*?)"', page)
    assert len(ids) == len(set(ids))


@pytest.mark.filterwarnings("error")
def test_extreme_and_constant_values_are_drawn():
    rows = np.arange(30)
    pd.DataFrame(np.random.default_rng(0).standard_normal((30, 3)), [f"s{i}" for i in rows]).add_prefix("g").to_csv(
        "x.csv"
    )
    sheet = {"huge": np.r_[rows[2:], 1.79e308, -1.79e308], "tiny": 1e-310 * rows, "close": 1e15 + rows / 8}
    pd.DataFrame(sheet, [f"s{i}" for i in rows]).to_csv("sheet.csv")
    assert "Warning" not in CliRunner().invoke(app, "spca x.csv -k 2 --scale --samples sheet.csv --out out").stderr
    assert Path("out/report.html").read_text().count("<details") == 3
    with drawing():
        flat = biplot(Palette(["a", "b"], None), np.zeros((2, 2)), [Arrow("g", 0, 0, "k")], "PC1", "PC2")
        assert ">g<" in flat.shapes and "nan" not in str(flat)
        assert ">none<" in bars("none", [], np.zeros(0)).shapes


def test_a_point_is_drawn_where_the_axes_say():
    with drawing():
        picture = scatter(Palette(["a", "b"], None), np.array([0.0, 4.0]), np.array([100.0, 400.0]), "x", "y")
    root = ET.fromstring(f'<svg xmlns:xlink="xlink">{picture.shapes}</svg>')
    ticks = {g.findtext("g/text"): g.find("g/g/use") for g in root.iter("g") if g.find("g/g/use") is not None}
    x, y = next(sample[:2] for sample in picture.samples if sample[-1] == "b")
    assert (x, picture.height - y) == pytest.approx((float(ticks["4"].get("x")), float(ticks["400"].get("y"))), abs=0.1)


def boxes(node, left=0.0, top=0.0):
    """Of each text, as matplotlib sets it in DejaVu Sans, which is among the widest fonts."""
    for child in node:
        if child.tag.endswith("}g"):
            shift = re.fullmatch(r"translate\((.*) (.*)\)", child.get("transform", ""))
            x, y = map(float, shift.groups()) if shift else (0, 0)
            yield from boxes(child, left + x, top + y)
        if not child.tag.endswith("}text"):
            continue
        font = FontProperties(family="DejaVu Sans", size=FONT_SIZE)
        width = TextToPath().get_text_width_height_descent(child.text, font, ismath=False)[0]
        before = width * {"start": 0, "middle": 0.5, "end": 1}[re.search(r"text-anchor: (\w+)", child.get("style"))[1]]
        x, y = left + float(child.get("x")), top + float(child.get("y"))
        if child.get("transform", "").startswith("rotate(-90"):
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
