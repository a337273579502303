import csv
import json
import shutil
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app
from support import ROOT, factor_data, python

COUNTS = np.random.default_rng(0).poisson(np.geomspace(0.5, 900, 30) * np.linspace(0.5, 2, 20)[:, None])
FRAME = pd.DataFrame(COUNTS, [f"s{i}" for i in range(20)]).add_prefix("g")


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("counts.csv")


def riemprox(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def scores(folder):
    return pd.read_csv(f"{folder}/scores.csv", index_col=0)


def test_from_a_counting_tools_table_to_groups():
    shutil.copytree(ROOT / "examples", "examples")
    assert "raw counts" in riemprox("spca examples/counts.txt").stderr
    done = riemprox(
        "spca examples/counts.txt --normalize --log --samples examples/samples.csv -k 2 --nonzeros 16 --out out"
    )
    sides = scores("out").groupby("condition")["PC1"].agg(["min", "max"])
    assert "Warning" not in done.stderr and (sides["min"] * sides["max"] > 0).all() and sides["min"].prod() < 0
    ranked = pd.read_csv("out/features.csv")["feature"]
    assert ranked[:16].str.match("UP|DOWN").all() and len(ranked) <= 32
    assert all(
        text in Path("out/report.html").read_text() for text in ("Plain PCA", "Heat map", "unit length", "treated <")
    )


def test_preparation_matches_numpy_on_dense_and_sparse_data():
    sparse.save_npz("counts.npz", sparse.csr_array(COUNTS))
    prepared = np.log1p(COUNTS / COUNTS.sum(axis=1, keepdims=True) * COUNTS.sum() / 20)
    for name in ("counts.csv", "counts.npz"):
        riemprox(f"spca {name} --normalize --log -k 2 --nonzeros 5 --out out --force")
        assert np.allclose(scores("out"), rp.SparsePCA(2, n_nonzero=5).fit_transform(prepared), atol=1e-6)


def test_project_matches_features_by_name():
    riemprox("spca counts.csv --normalize --log --scale --out fit")
    FRAME.sample(frac=1, axis=1, random_state=0).assign(extra=5, note=["1"] * 19 + ["x"]).to_csv("shuffled.csv")
    FRAME.T.to_csv("turned.csv")
    FRAME[:1].to_csv("one.csv")
    for name in ("shuffled", "turned", "one"):
        assert riemprox(f"project fit {name}.csv --out {name}").exit_code == 0
        pd.testing.assert_frame_equal(scores(name), scores("fit")[: len(scores(name))])
    FRAME.drop(columns="g7").to_csv("short.csv")
    assert "missing 1 of the fit's 30 features: 'g7'" in riemprox("project fit short.csv").stderr
    Path("fit/fit.npz").unlink()
    assert "means and scales are missing" in riemprox("project fit counts.csv").stderr


@pytest.mark.parametrize("source", ["grouped.csv", "counts.csv --samples sheet.csv", "cells.h5ad"])
def test_group_names_stay_text(source):
    names = ["01", "1.0", "<b>x</b>", "=A1"] * 5 if "grouped" not in source else ["01", "1.0", "007", "1e3"] * 5
    FRAME.assign(batch=names).to_csv("grouped.csv")
    pd.DataFrame({"batch": names}, FRAME.index)[::-1].to_csv("sheet.csv")
    anndata.AnnData(FRAME, obs=pd.DataFrame({"batch": names}, FRAME.index)).write_h5ad("cells.h5ad")
    assert json.loads(riemprox(f"spca {source} --color-by batch --out out --json").stdout)["shape"] == [20, 30]
    with open("out/scores.csv") as stream:
        assert [row[-1].lstrip("'") for row in csv.reader(stream)] == ["batch", *names]
    assert "<b>x" not in Path("out/report.html").read_text()


def test_a_covariance_gives_the_fit_of_its_samples():
    frame = pd.DataFrame(factor_data()).add_prefix("g")
    frame.cov().where(np.tri(24, dtype=bool)).to_csv("triangle.csv")
    frame.corr().to_csv("square.csv")
    document = json.loads(riemprox("spca triangle.csv --covariance --nonzeros 3,8,5 --json --out out").stdout)
    assert [each["nonzeros"] for each in document["components"]] == [3, 8, 5]
    assert document["explained_variance_ratio"] == pytest.approx(
        rp.SparsePCA(n_nonzero=[3, 8, 5]).fit(frame).explained_variance_ratio_
    )
    assert (
        "--covariance" in riemprox("spca square.csv").stderr
        and "square" in riemprox("spca counts.csv --covariance").stderr
    )


def test_one_feature_or_sample_that_is_a_component_is_named_as_drop_takes_it():
    data = factor_data()
    np.savetxt("id.txt", np.c_[np.arange(40) * 1e4, data])
    assert "--drop feature:1" in riemprox("spca id.txt --keep 1").stderr
    assert "Warning" not in riemprox("spca id.txt --drop feature:1").stderr
    np.savetxt("outlier.txt", data * np.r_[1, 1, 50, np.ones(37)][:, None])
    assert "--drop sample:3" in riemprox("spca outlier.txt --nonzeros 9").stderr
    assert "39 samples x 24 features" in riemprox("spca outlier.txt --drop sample:3").stderr


def test_a_doubt_stops_the_command_only_if_a_component_rests_on_it():
    frame = pd.DataFrame(20 * factor_data()).add_prefix("g")
    frame.assign(site=np.random.default_rng(0).integers(1, 4, 40)).to_csv("a.csv", index=False)
    harmless = riemprox("spca a.csv -k 1 --nonzeros 3")
    assert harmless.exit_code == 0 and "'site'" in harmless.stderr and "Warning" not in harmless.stderr
    frame.assign(step=500 * np.arange(40)).to_csv("a.csv", index=False)
    frame.to_csv("b.csv", index=False)
    for line in ("spca a.csv -k 1 --nonzeros 3 --out no", "cca a.csv b.csv --out no"):
        stopped = riemprox(line)
        assert (
            stopped.exit_code == 2 and "--drop step, or --keep step" in stopped.stderr and not list(Path().glob("no/*"))
        )
    assert riemprox("spca a.csv -k 1 --nonzeros 3 --keep step --out fit").exit_code == 0
    assert riemprox("project fit a.csv --out again").exit_code == 0
    pd.testing.assert_frame_equal(scores("again"), scores("fit"))
    frame.mask(frame > 5, -999).assign(step=1).to_csv("coded.csv", index=False)
    assert "--na=-999" in riemprox("project fit coded.csv").stderr
    model = {"name": "sparse_pca", "n_components": 1, "alpha": 0.1}
    with pytest.raises(rp.InputError, match="--keep step"):
        rp.run({"model": model | {"data": {"file": "a.csv"}}})
    assert len(rp.run({"model": model | {"data": {"file": "a.csv", "keep": ["step"], "standardize": True}}}).x) == 25


def test_fits_and_files_with_no_names_meet_by_position():
    np.save("a.npy", data := factor_data())
    np.savetxt("a.txt", data)
    pd.DataFrame(data).add_prefix("s", axis=0).to_csv("named.csv", header=False)
    for fitted in ("a.npy", "a.txt", "named.csv"):
        riemprox(f"spca {fitted} -k 2 --out fit --force")
        for new in ("a.npy", "a.txt", "named.csv"):
            assert riemprox(f"project fit {new} --out new --force").exit_code == 0
            assert np.allclose(scores("new"), scores("fit"))


def test_numbered_samples_are_paired_rightly_when_they_are_columns_beside_names():
    data = factor_data()
    pd.DataFrame(data.T).add_prefix("g", axis=0).to_csv("x.csv", header=False)
    pd.DataFrame(data[:, :6]).add_prefix("h").to_csv("y.csv", index=False)
    done = riemprox("cca x.csv y.csv -k 1 --nonzeros 2 --x-options=--features-in-rows --drop sample:5 --out out")
    assert done.exit_code == 0 and scores("out").select_dtypes(float).corr().iloc[0, 1] > 0.95


def test_auto_finds_the_number_of_planted_features():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data = rng.standard_normal((100, 50))
        data[:, :5] += rng.standard_normal((100, 1))
        found += [*rp.SparsePCA(1, n_nonzero="auto", scale=bool(seed % 2)).fit(data).n_nonzero_]
    assert sum(abs(count - 5) <= 2 for count in found) >= 9, found
    assert "auto chose" in riemprox("spca counts.csv -k 2 --nonzeros auto").stderr


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_estimator_says_where_the_nan_is(form):
    data = factor_data()
    data[[3, 9], 5] = np.nan
    with pytest.raises(rp.InputError, match=r"2 NaN .* row 3, column 5"):
        rp.SparsePCA().fit(form(data))


def test_a_null_sample_name_in_parquet():
    FRAME.set_axis([None, *FRAME.index[1:]]).to_parquet("null.parquet")
    assert riemprox("spca null.parquet --out out").exit_code == 0 and len(scores("out")) == 20


def test_a_plain_analysis_loads_no_large_library_that_it_has_no_use_for():
    done = python("-X", "importtime", "-m", "riemprox", "spca", "counts.csv", "--json")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "numpy" in loaded
    assert not loaded & {"pandas", "sklearn", "matplotlib"}
