"""Missing values, weights, counts by held-out variance, and stability."""

import json
import warnings
import xml.etree.ElementTree as ET
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.utils.estimator_checks import check_estimator
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app


def planted(m=200, n=40, seed=0):
    """Two blocks of six features."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((m, n))
    data[:, :6] += 2.0 * rng.standard_normal((m, 1))
    data[:, 6:12] += 1.4 * rng.standard_normal((m, 1))
    return data


def with_gaps(data, share=0.3):
    return np.where(np.random.default_rng(5).random(data.shape) < share, np.nan, data)


def riemprox(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("wish", [{"n_nonzero": 6}, {"n_nonzero": 6, "scale": True}, {"alpha": 1.5}])
def test_missing_cells_cost_neither_the_supports_nor_the_variance(wish):
    data = planted() * (np.geomspace(1e-3, 1e3, 40) if wish.get("scale") else 1) + 1e5
    whole, fit = (rp.SparsePCA(2, missing="fit", **wish).fit(each) for each in (data, with_gaps(data)))
    assert np.array_equal(np.abs(fit.components_) > 0.1, np.abs(whole.components_) > 0.1)
    assert fit.explained_variance_ == pytest.approx(whole.explained_variance_, rel=0.1)
    for each in (fit, whole):
        assert np.corrcoef(each.transform(with_gaps(data))[:, 0], whole.transform(data)[:, 0])[0, 1] > 0.97


def test_masked_cells_and_empty_rows_and_columns():
    data = with_gaps(planted(), 0.05)
    data[3], data[:, 20], data[1:, 21] = np.nan, np.nan, np.nan
    masked = np.ma.masked_equal(np.nan_to_num(data, nan=-999), -999)
    with pytest.raises(rp.InputError, match='missing="fit"'):
        rp.SparsePCA(1).fit(masked)
    with pytest.warns(UserWarning, match="2 constant"):
        fit = rp.SparsePCA(1, n_nonzero=6, missing="fit").fit(masked)
    assert np.flatnonzero(fit.components_).tolist() == [*range(6)] and abs(fit.transform(masked)[3, 0]) < 0.1


def test_fitting_missing_values_passes_scikit_learns_checks():
    with warnings.catch_warnings(action="ignore"):
        check_estimator(rp.SparsePCA(1, n_nonzero=2, missing="fit"))


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.sampled_from([{"n_nonzero": 4}, {"alpha": 0.3, "scale": True}, {"n_nonzero": "auto"}, {"missing": "fit"}]),
    st.sampled_from([np.asarray, sparse.csr_array]),
)
def test_whole_weights_equal_repeated_rows(seed, wish, form):
    data, weights = planted(30, 14, seed), np.random.default_rng(seed).integers(0, 4, 30)
    data = with_gaps(data, 0.1) if "missing" in wish else np.maximum(data - 0.3, 0)
    weighted = rp.SparsePCA(2, tol=1e-8, **wish).fit(form(data), sample_weight=weights)
    repeated = rp.SparsePCA(2, tol=1e-8, **wish).fit(form(np.repeat(data, weights, axis=0)))
    for name in ("components_", "explained_variance_", "mean_", "scale_"):
        assert np.allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-6), name


def test_bad_weights_are_refused_and_small_ones_are_relative():
    data = planted()
    for weights, message in ((np.ones(3), "200 samples"), (-np.ones(200), "nonnegative"), (np.zeros(200), "is zero")):
        with pytest.raises(rp.InputError, match=message):
            rp.SparsePCA(1).fit(data, sample_weight=weights)
    fits = [rp.SparsePCA(1).fit(data, sample_weight=weights) for weights in (None, np.full(200, 1 / 200))]
    assert fits[0].explained_variance_ == pytest.approx(fits[1].explained_variance_)


def test_a_matrix_that_is_still_on_disk(tmp_path):
    anndata.AnnData(sparse.csr_matrix(np.maximum(planted(), 0))).write_h5ad(tmp_path / "a.h5ad")
    backed = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    assert np.flatnonzero(rp.SparsePCA(1, n_nonzero=6).fit(backed.X).components_).tolist() == [*range(6)]


def test_auto_sorts_its_components_and_cuts_one_that_no_short_list_holds():
    rng = np.random.default_rng(0)
    data = 0.3 * rng.standard_normal((20, 400)) + 0.5 * rng.standard_normal((20, 1))
    data[:, :3] += 4 * rng.standard_normal((20, 1))
    fit = rp.SparsePCA(2, n_nonzero="auto").fit(data)
    assert sorted(fit.n_nonzero_) == [3, 100] and fit.explained_variance_[0] > fit.explained_variance_[1]
    assert [curve.chosen for curve in fit.curves_] == list(fit.n_nonzero_) and max(c.wanted for c in fit.curves_) > 300


def test_planted_features_are_stable_and_noise_is_not():
    found = rp.SparsePCA(2, n_nonzero=6).fit(planted()).stability(planted(), 10)
    assert found[:12].min() > 0.9 and found[12:].max() < 0.1
    noise = np.random.default_rng(0).standard_normal((60, 200))
    assert np.mean(rp.SparsePCA(1, n_nonzero=10).fit(noise).stability(noise, 12) > 0.5) < 0.02


def test_the_command_fits_gaps_and_reports_truly(tmp_path):
    data, out = np.exp(planted(80, 30) / 2 + 5), tmp_path / "out"
    pd.DataFrame(with_gaps(data, 0.15)).add_prefix("p").to_csv(path := tmp_path / "a.csv", index=False)
    options = ["-k", 2, "--nonzeros", "auto", "--normalize", "--log", "--stability", 3, "--missing", "fit"]
    found = riemprox("spca", path, *options, "--out", out)
    features, report = pd.read_csv(out / "features.csv", index_col=0), (out / "report.html").read_text()
    assert features["stability"].to_dict() == found["stability"] and features["stability"]["p0"] == 1
    assert len(pd.read_csv(out / "stability.csv")) == 30 and pd.read_csv(out / "curves.csv")["chosen"].sum() == 2
    assert "--nonzeros auto" in report and rp.__version__ in report and "own units" not in report
    assert all(ET.parse(figure).findall(".//{*}text") for figure in out.glob("figures/*.svg"))
    assert len(list(out.glob("figures/*.svg"))) == 6
    projected = riemprox("project", out, path, "--missing", "fit")["scores"]
    assert np.allclose(projected, pd.read_csv(out / "scores.csv", index_col=0))


def test_project_fits_gaps_for_a_fit_that_had_none(tmp_path):
    for name, values in (("whole", planted()), ("gaps", with_gaps(planted(), 0.2))):
        np.save(tmp_path / f"{name}.npy", values)
    riemprox("spca", tmp_path / "whole.npy", "-k", 1, "--nonzeros", 6, "--out", tmp_path / "out")
    truth = pd.read_csv(tmp_path / "out/scores.csv")["PC1"].to_numpy()
    found = (riemprox("project", tmp_path / "out", tmp_path / "gaps.npy", "--missing", way) for way in ("fit", "mean"))
    fitted, filled = (np.linalg.norm(np.ravel(each["scores"]) - truth) for each in found)
    assert fitted < 0.6 * filled


def test_project_keeps_the_base_and_the_width_of_a_libsvm_fit(tmp_path):
    rows = [{0: 1.0, 1: 2.0, 3: 1.0}, {1: 5.0, 2: 1.0}, {0: 3.0, 2: 4.0}, {1: 1.0, 3: 2.0}]
    for name, chosen in (("all", rows), ("one", rows[1:2])):
        Path(tmp_path, name).write_text(
            "".join(f"1 {' '.join(f'{k}:{v}' for k, v in row.items())}\n" for row in chosen)
        )
    riemprox("spca", tmp_path / "all", "-k", 1, "--alpha", 0, "--out", tmp_path / "out")
    (score,) = riemprox("project", tmp_path / "out", tmp_path / "one")["scores"]
    assert score == pytest.approx([pd.read_csv(tmp_path / "out/scores.csv")["PC1"][1]])


def test_estimated_counts_get_the_warning_of_raw_ones(tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "a.npy", rng.poisson(np.geomspace(0.5, 5000, 200), (6, 200)) * rng.uniform(0.9, 1.1, (6, 200)))
    assert "raw counts" in riemprox("spca", tmp_path / "a.npy")["warnings"][0]
