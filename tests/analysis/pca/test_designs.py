"""Sparse PCA with groups, covariates, outliers and censored gaps, and its choice of the number of components."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from typer.testing import CliRunner

import riemprox as rp
from claims import blocks, precision, spoilt
from riemprox._cli import app

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def planted(sizes=(6,), strengths=(1.5,), samples=120, features=40, seed=0):
    return blocks(np.random.default_rng(seed), samples, features, sizes, strengths)[0]


def support(pca):
    return np.flatnonzero(pca.components_.any(axis=0)).tolist()


@pytest.mark.parametrize("wish", [{"n_nonzero": 4}, {"n_nonzero": 4, "scale": True}, {}, {"alpha": 0.5}], ids=str)
def test_auto_finds_a_weak_block_beside_a_long_strong_one(wish):
    assert rp.SparsePCA("auto", **wish).fit(planted((14, 4), (5.0, 0.9))).n_components_ == 2


def test_what_a_small_block_of_large_features_leaves_is_no_component():
    table = planted((3,), samples=400) * np.where(np.arange(40) < 3, 5, 1)
    assert rp.SparsePCA("auto", n_nonzero=3).fit(table).n_components_ == 1


def test_auto_says_so_where_there_is_none():
    noise = planted((), ()) * np.geomspace(1, 5, 40)
    with pytest.warns(UserWarning, match="no components to report"):
        pca = rp.SparsePCA("auto", n_nonzero=5).fit(noise)
    assert pca.components_.shape == (0, 40) and pca.transform(noise).shape == (120, 0) and pca.score(noise) == 0
    assert np.allclose(pca.inverse_transform(pca.transform(noise)), noise.mean(axis=0))


def test_repeated_visits_do_not_pass_for_components():
    groups = np.arange(80) // 4
    table, pca = planted((), (), 20)[groups] + planted((), (), 80, seed=1) / 3, rp.SparsePCA("auto", n_nonzero=8)
    with pytest.warns(UserWarning) as caught:
        assert pca.fit(table[:, :20]).n_components_ == 0
    assert "20 sets of near copies" in str(caught[0].message)
    with pytest.warns(UserWarning, match="no components"):
        pca.fit(table[:, :20], groups=groups)
    pca = rp.SparsePCA(1, n_nonzero=5).fit(table)
    with pytest.warns(UserWarning, match="near copies"):
        assert pca.stability(table, 10).max() < 0.5
    assert pca.stability(table, 10, groups=np.arange(80)).max() > 0.7
    assert pca.stability(table, 10, groups=groups).max() < 0.5


def test_folds_hold_out_whole_groups():
    groups = np.arange(80) // 4
    table, pca = planted((), (), 20)[groups] + planted((), (), 80, seed=1) / 3, rp.SparsePCA(1, n_nonzero="auto")
    honest = pca.fit(table, groups=groups).curves_[0].variances.max()
    with pytest.warns(UserWarning, match="near copies"):
        assert pca.fit(table).curves_[0].variances.max() == pytest.approx(honest)
    assert pca.fit(table, groups=np.arange(80)).curves_[0].variances.max() > 1.3 * honest


def test_stability_does_not_flatter_noise_of_large_variance():
    table = planted() * np.where(np.arange(40) >= 37, 3, 1)
    pca = rp.SparsePCA(2, n_nonzero=6).fit(table)
    found = pca.stability(table, 20)
    assert {37, 38, 39} < set(support(pca)) and found[:6].min() > 0.7 and found[6:].max() < 0.5


def test_stability_sees_through_the_effects_of_held_out_groups():
    person = np.arange(120) // 6
    table = planted() + 9 * planted((), (), 20, seed=1)[person]
    design = {"groups": person, "covariates": person.astype(str)}
    assert rp.SparsePCA(1, n_nonzero=6).fit(table, **design).stability(table, **design)[:6].min() > 0.9


def test_a_lone_spike_that_has_no_limits_is_still_pointed_out():
    with pytest.warns(UserWarning, match="no usual range"):
        rp.SparsePCA(1, n_nonzero=3, robust=True).fit(np.c_[planted(), 900 * np.eye(120)[7]])


def with_batches(table):
    rng, batch = np.random.default_rng(5), np.arange(len(table)) % 3
    effects = 4 * rng.standard_normal((3, table.shape[1]))
    return table + effects[batch], np.array(list("abc"))[batch]


@pytest.mark.parametrize("form", ["dense", "sparse", "gaps", "auto"])
def test_covariates_are_regressed_out_of_the_fit_and_of_new_samples(form):
    table, batch = with_batches(planted())
    centred = table - pd.DataFrame(table).groupby(batch).transform("mean").values
    expected = rp.SparsePCA(1, n_nonzero=6).fit(centred)
    gaps = np.where(np.random.default_rng(0).random(table.shape) < 0.03, np.nan, table)
    given = {"sparse": sparse.csr_array(table), "gaps": gaps}.get(form, table)
    pca = rp.SparsePCA(1, n_nonzero="auto" if form == "auto" else 6, missing="fit" if form == "gaps" else "error")
    scores = pca.fit_transform(given, covariates=batch)
    again = pickle.loads(pickle.dumps(pca)).transform(given[:2], covariates=batch[:2])
    assert np.allclose(scores, expected.transform(centred), atol=2 if form == "gaps" else 1e-6)
    assert support(pca) == support(expected) and np.allclose(again, scores[:2])
    assert pca.stability(given, 3, covariates=batch)[:6].min() == 1


def test_a_weight_counts_as_copies_in_the_regression_too():
    (table, batch), weights = with_batches(planted()), 1 + np.arange(120) % 4
    weighted = rp.SparsePCA(1, n_nonzero=6).fit(table, sample_weight=weights, covariates=batch)
    copied = rp.SparsePCA(1, n_nonzero=6).fit(np.repeat(table, weights, axis=0), covariates=np.repeat(batch, weights))
    assert np.allclose(weighted.components_, copied.components_)


@pytest.mark.parametrize("kind", ["3% of samples wild", "1% of cells wild"])
def test_outliers_are_pointed_out_and_withstood(kind):
    table = spoilt(np.random.default_rng(1), planted(samples=300, features=100), kind)
    with pytest.warns(UserWarning, match=r"samples \(rows.*carry.*robust=True"):
        assert precision(rp.SparsePCA(1, n_nonzero=6).fit(table).components_, 6) < 0.5
    pca = rp.SparsePCA(1, n_nonzero=6, robust=True).fit(table + 1e6)
    assert support(pca) == list(range(6)) and f"{pca.n_limited_cells_} cell(s)" in pca.result_.message
    assert pca.n_limited_cells_ > 250 and np.abs(pca.transform(table + 1e6)).max() < 4 * pca.explained_variance_**0.5


@pytest.mark.parametrize("cells", [12, 30])
def test_a_rare_cell_type_is_no_outlier_but_spikes_in_one_feature_are(cells):
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.1, (1000, 50))
    counts[:cells, :8] += rng.poisson(9, (cells, 8))
    assert support(rp.SparsePCA(1, n_nonzero=8).fit(counts)) == list(range(8))
    counts[-cells:, 20] = 999
    with pytest.warns(UserWarning, match=r"samples \('cell9\d\d'"):
        rp.SparsePCA(1, n_nonzero=8).fit(
            pd.DataFrame(counts).rename("cell{}".format), sample_weight=np.arange(1000) > 99
        )


def test_a_weight_counts_as_copies_in_the_limits_too():
    table, batch = with_batches(spoilt(np.random.default_rng(1), planted(), "1% of cells wild"))
    weights, pca = np.where(table[:, 0] > 0, 5, 1), rp.SparsePCA(1, n_nonzero=6, robust=True)
    weighted = pca.fit(table, sample_weight=weights, covariates=batch).components_
    copied = pca.fit(np.repeat(table, weights, axis=0), covariates=np.repeat(batch, weights)).components_
    assert np.allclose(weighted, copied)


def test_running_out_of_time_is_not_taken_for_an_answer(tmp_path):
    with pytest.warns(UserWarning) as caught:
        pca = rp.SparsePCA("auto", n_nonzero="auto", max_time=0).fit(planted())
    assert "while components were being tested" in str(caught[-1].message)
    assert pca.n_nonzero_.tolist() == [4] and not pca.result_.converged
    with pytest.warns(rp.ConvergenceWarning) as caught:
        pca.stability(planted(), 9)
    assert "1 of the 9 resamples" in str(caught[-1].message)
    np.save(tmp_path / "a.npy", planted())
    done = command(f"spca {tmp_path}/a.npy -k auto --nonzeros auto --max-time 0 --json --out {tmp_path}/out")
    assert done.exit_code == 1 and "stand above" not in done.output


def test_samples_that_are_shifted_in_many_features_are_drawn_in():
    table = planted((20,), (0.5,), 300, 100)
    table[:9, 20:] += 50
    pca = rp.SparsePCA(1, n_nonzero=20, robust=True).fit(table)
    assert precision(pca.components_, 20) >= 0.95 and 9 <= pca.n_limited_samples_ < 20


def test_wild_samples_do_not_spoil_the_regression():
    table, batch = with_batches(planted((6,), (1.0,), 300))
    table[:27:3, 10:] += 1e3
    assert support(rp.SparsePCA(1, n_nonzero=6, robust=True).fit(table, covariates=batch)) == list(range(6))


def test_limits_keep_counts_that_are_mostly_zero_and_their_sparsity():
    counts = np.maximum(np.round(planted(samples=300) - 0.7), 0)
    dense, thin = (rp.SparsePCA(1, n_nonzero=6, robust=True).fit(form(counts)) for form in (np.array, sparse.csr_array))
    assert support(dense) == list(range(6)) and np.allclose(dense.components_, thin.components_)
    assert dense.n_limited_cells_ < 0.01 * counts.size


@pytest.mark.parametrize("where", ["a block", "every feature", "unrelated features"])
def test_censored_gaps_get_a_warning_and_random_ones_do_not(where):
    table, pca = planted(samples=200), rp.SparsePCA(1, n_nonzero=6, missing="fit")
    columns = {"a block": np.arange(40) < 6, "every feature": True, "unrelated features": np.arange(40) > 25}[where]
    low = (table < np.quantile(table, 0.4, axis=0)) & columns
    pca.fit(np.where(np.random.default_rng(0).permuted(low, axis=0), np.nan, table))
    with pytest.warns(UserWarning, match="do not look random"):
        pca.fit(np.where(low, np.nan, table))


def command(words):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def test_project_applies_the_covariates_limits_and_codes_of_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, batch = with_batches(spoilt(np.random.default_rng(0), planted(), "3% of samples wild"))
    table[7, 2] = np.nan
    frame = pd.DataFrame(table).add_prefix("s", axis=0).add_prefix("g").assign(batch=np.arange(120) % 3)
    frame.to_csv("all.csv", na_rep="-99")
    frame[8::-1].to_csv("new.csv", na_rep="-99")
    words = "spca all.csv -k auto --nonzeros 6 --robust --na=-99 --missing fit --json --adjust batch"
    assert "batch:category" in command(words).stderr
    found = json.loads(command(f"{words}:category --out fit").stdout)
    pca = rp.SparsePCA(1, n_nonzero=6, robust=True, missing="fit")
    expected = pca.fit_transform(table, covariates=batch)
    assert np.allclose(pd.read_csv("fit/scores.csv", index_col=0), expected) and not found["warnings"]
    assert f"{pca.n_limited_cells_} cell(s)" in " ".join(found["notes"])
    assert np.allclose(
        json.loads(command("project fit new.csv --missing fit --json").stdout)["scores"], expected[8::-1]
    )
    assert {path.stem for path in Path("fit/figures").iterdir()} == {
        "scores",
        "heat_map",
        "variance",
        "loadings",
        "associations",
    }
    assert "standard deviations from the mean" in Path("fit/figures/heat_map.svg").read_text()
    frame.drop(columns="batch").to_csv("bare.csv")
    assert "need theirs" in command("project fit bare.csv --missing fit").stderr


def test_the_command_writes_nothing_for_noise(tmp_path):
    np.save(tmp_path / "noise.npy", planted((), ()))
    done = command(["spca", str(tmp_path / "noise.npy"), "-k", "auto", "--json", "--out", str(tmp_path / "out")])
    assert done.exit_code == 0 and json.loads(done.stdout)["components"] == [] and not list(tmp_path.glob("out/*"))
