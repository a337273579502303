"""Sparse CCA: the estimator, the command and the model."""

import json
import warnings
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse
from sklearn.utils.estimator_checks import check_estimator
from typer.testing import CliRunner

import riemprox as rp
from riemprox._cli import app

pytestmark = pytest.mark.filterwarnings("ignore:With so many features")


def planted(m=120, p=15, q=10, seed=0):
    """Features 0 to 2 of both tables share one factor, and 3 to 5 a weaker one."""
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((m, p)), rng.standard_normal((m, q))
    for start, strength in ((0, 2.0), (3, 1.2)):
        shared = strength * rng.standard_normal((m, 1))
        x[:, start : start + 3] += shared
        y[:, start : start + 3] += shared
    return x, y


def classical(x, y):
    return np.sort(np.cos(linalg.subspace_angles(x - x.mean(axis=0), y - y.mean(axis=0))))[::-1]


@pytest.mark.parametrize("n_nonzero", [None, 2])
def test_it_passes_scikit_learns_checks(n_nonzero):
    with warnings.catch_warnings(action="ignore"):
        check_estimator(rp.SparseCCA(n_nonzero=n_nonzero))


def test_without_sparsity_it_is_classical():
    x, y = planted()
    x = np.c_[x, x[:, 0] - 2 * x[:, 1]]
    for n_nonzero in (None, 99):
        cca = rp.SparseCCA(4, n_nonzero=n_nonzero).fit(x, y)
        assert cca.correlations_ == pytest.approx(classical(x, y)[:4]) and cca.ridge_ == 0
        expected = np.eye(8) + np.diag(cca.correlations_, 4) + np.diag(cca.correlations_, -4)
        assert np.allclose(np.cov(np.hstack(cca.transform(x, y)).T), expected)


@pytest.mark.parametrize(("shape", "n_nonzero"), [((120, 15, 10), 3), ((100, 400, 150), 3), ((200, 12, 12), "auto")])
def test_planted_features_are_found_and_hold_in_new_samples(shape, n_nonzero):
    cca = rp.SparseCCA(2, n_nonzero=n_nonzero).fit(*planted(*shape))
    for weights in (cca.x_weights_, cca.y_weights_):
        assert [np.flatnonzero(column).tolist() for column in weights.T] == [[0, 1, 2], [3, 4, 5]]
    assert cca.correlations_[0] > cca.correlations_[1] and cca.score(*planted(*shape, seed=1)) > 0.84


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([None, 2, (4, 3)]), st.sampled_from([(60, 8, 7), (25, 40, 9)]))
def test_correlations_do_not_change_with_how_the_tables_are_written(seed, n_nonzero, shape):
    (x, y), rng = planted(*shape, seed), np.random.default_rng(seed)
    expected, names = rp.SparseCCA(2, n_nonzero=n_nonzero).fit(x, y).correlations_, [f"s{i}" for i in range(len(x))]
    x = (np.c_[x[:, 1], x, np.full(len(x), 0.1)] + 1e4) * 10.0 ** rng.integers(-6, 7, x.shape[1] + 2)
    frames = (
        pd.DataFrame(x, names).iloc[::-1],
        pd.DataFrame(np.c_[y, -y[:, 0]], names).sample(frac=1, random_state=seed),
    )
    assert rp.SparseCCA(2, n_nonzero=n_nonzero).fit(*frames).correlations_ == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_selection_of_numbered_rows_is_matched_unless_it_was_numbered_again():
    x, y = map(pd.DataFrame, np.random.default_rng(0).standard_normal((2, 40, 3)))
    kept = y.sample(30, random_state=0)
    fit = rp.SparseCCA().set_output(transform="pandas").fit(x, kept)
    assert np.allclose(fit.correlations_, rp.SparseCCA().fit(x.loc[kept.index].values, kept.values).correlations_)
    pd.testing.assert_frame_equal(fit.transform(x, kept)[0], fit.transform(x).loc[sorted(kept.index)])
    with pytest.raises(rp.InputError, match="cannot be matched by name"):
        fit.fit(x, kept.reset_index(drop=True))


def test_a_ridge_and_samples_that_are_left_out_are_announced():
    x, y = (pd.DataFrame(each).add_prefix("s", axis=0) for each in planted(30, 40, 8))
    with pytest.warns(UserWarning) as caught:
        assert rp.SparseCCA(1).fit(x, y.drop("s4")).ridge_ > 0
    assert "'s4'" in str(caught[0].message) and "ridge" in str(caught[1].message)
    for bad, message in ((y.add_prefix("t", axis=0), "no sample name in common"), (y.values[1:], "29 samples")):
        with pytest.raises(rp.InputError, match=message):
            rp.SparseCCA().fit(x, bad)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_model_centres_and_ignores_idle_features(form):
    x, y = planted()
    untidy = np.c_[x * np.geomspace(1, 1e3, 15) + 5, np.full(120, 0.1)]
    for table in (untidy, np.c_[untidy, 3 * x[:, 0]]):
        result = rp.solve(rp.model("sparse_cca", x=form(table), y=y + 9, n_components=1, alpha=0))
        assert -result.objective == pytest.approx(classical(x, y)[0])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = (
        pd.DataFrame(each).add_prefix("s-", axis=0).add_prefix(side) for each, side in zip(planted(), "gm", strict=True)
    )
    x.assign(kind=["a", "b"] * 60).to_csv("x.csv")
    y.iloc[:1:-1].to_csv("y.csv")
    y.T.rename(columns=lambda name: name.replace("-", ".")).to_csv("dotted.csv")
    y.T.to_csv("turned.csv")
    return x, y


def cca(*words):
    return CliRunner().invoke(app, ["cca", *words], catch_exceptions=False)


def test_the_command_matches_by_name_and_writes_its_report(files):
    done = cca("x.csv", "y.csv", "--nonzeros", "3,4", "--color-by", "kind", "--drop", "g9,m8", "--out", "out", "--json")
    found, (x, y) = json.loads(done.stdout), files
    expected = rp.SparseCCA(2, n_nonzero=(3, 4)).fit(x.drop(columns="g9")[2:], y.drop(columns="m8")[2:])
    assert found["correlations"] == pytest.approx(expected.correlations_) and "'s-0', 's-1'" in found["warnings"][0]
    assert found["correlations"][0] > found["cross_validated_correlations"][0] > 0.85
    assert np.allclose(pd.read_csv("out/y_weights.csv", index_col=0), expected.y_weights_)
    assert (
        list(pd.read_csv("out/scores.csv").iloc[0, [0, -1]]) == ["s-2", "a"]
        and len(pd.read_csv("out/features.csv")) > 10
    )
    report = Path("out/report.html").read_text()
    assert "riemprox cca x.csv y.csv --nonzeros 3,4" in report and rp.__version__ in report
    assert len(ET.parse("out/figures/scores.svg").findall(".//{*}circle")) == 2 * 118 + 2


def test_each_file_can_be_read_its_own_way(files):
    expected = classical(*(each.values for each in files))[:2]
    for words in (["turned.csv"], ["dotted.csv", "--y-options=--features-in-rows"]):
        assert json.loads(cca("x.csv", *words, "--nonzeros", "all", "--json").stdout)["correlations"] == pytest.approx(
            expected
        )
    for words, message in ((["--drop", "nothing"], "Unknown column"), (["--x-options=-k 3"], "for one file alone")):
        done = cca("x.csv", "y.csv", *words)
        assert done.exit_code == 2 and message in done.stderr


@pytest.mark.parametrize("flags", ["--drop nothing", "--columns 'no*'", "--names nothing", "--drop '*1,nothing'"])
def test_a_name_that_is_given_for_one_file_must_be_in_it(files, flags):
    done = cca("x.csv", "y.csv", f"--y-options={flags}")
    assert done.exit_code == 2 and "Cannot read y.csv: Unknown column" in done.stderr


def test_a_name_that_is_given_for_both_files_may_be_in_one(files):
    x, y = files
    done = cca("x.csv", "y.csv", "--drop", y.columns[0], "--json")
    assert [shape[1] for shape in json.loads(done.stdout)["shapes"]] == [x.shape[1], y.shape[1] - 1]


IDS = 1000 + 3 * np.arange(120)


@pytest.mark.parametrize(
    ("x_keys", "y_keys", "flags"),
    [
        ({"mouse": IDS}, {"mouse": IDS}, []),
        ({"mouse": IDS}, {"mouse": IDS}, ["--drop", "mouse"]),
        ({"id": IDS}, {"cage": IDS}, []),
        ({"id": IDS}, {"id": 1.0 * IDS}, []),
        ({"well": [f"w{i}" for i in IDS], "donor": [f"d{i}" for i in IDS]}, {"who": [f"d{i}" for i in IDS]}, []),
        ({"": range(120)}, {"": range(120)}, []),
    ],
)
def test_a_column_that_both_files_have_matches_their_rows(files, x_keys, y_keys, flags):
    x, y = (table.reset_index(drop=True) for table in files)
    pd.DataFrame(x_keys).join(x).to_csv("x.csv", index=False)
    pd.DataFrame(y_keys).join(y).sample(frac=1, random_state=0).to_csv("y.csv", index=False)
    found = json.loads(cca("x.csv", "y.csv", "--nonzeros", "all", "--json", *flags).stdout)
    assert found["correlations"] == pytest.approx(classical(x.values, y.values)[:2]) and not found["warnings"]


def test_the_rows_own_numbers_do_not_stand_in_for_names_that_differ(files):
    for table, name in zip(files, "xy", strict=True):
        table.add_prefix(name, axis=0).reset_index(names="sample").to_csv(f"{name}.csv")
    assert "no sample name in common" in cca("x.csv", "y.csv").stderr


def test_unrelated_tables_do_not_correlate_in_held_out_samples(tmp_path):
    for seed in (0, 1):
        np.save(tmp_path / f"{seed}.npy", np.random.default_rng(seed).standard_normal((60, 80)))
    found = json.loads(cca(str(tmp_path / "0.npy"), str(tmp_path / "1.npy"), "-k", "1", "--json").stdout)
    assert found["correlations"][0] > 0.8 and abs(found["cross_validated_correlations"][0]) < 0.3
    assert "chance" in found["warnings"][0] and "paired by position" in " ".join(found["notes"])


def test_a_config_matches_rows_by_name(files):
    model = {"name": "sparse_cca", "x": "x.csv", "y": "y.csv", "n_components": 1, "alpha": 0.0}
    assert -rp.run({"model": model}).objective == pytest.approx(classical(*(each.values[2:] for each in files))[0])
