"""`riemprox project` for a fit of `cca`, its stored file, and the options `--stability` and `--max-time`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import riemprox as rp
from claims import two_tables
from riemprox._cli import app

FIT = "cca x.csv y.csv --nonzeros 3,2 --ridge 0.5 --x-options='--normalize --log' --adjust age,site --na=-9 --out fit"


def run(line):
    return CliRunner().invoke(app, line, catch_exceptions=False)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with 60 samples and their fit; and the tables of those and 20 more."""
    folder, rng = tmp_path_factory.mktemp("pairs"), np.random.default_rng(0)
    x, y = two_tables(rng, 80, (9, 6), 3, 1.0)
    names = [f"s{i}" for i in range(80)]
    x = pd.DataFrame(rng.poisson(40 * np.exp(x / 3)), names).add_prefix("gene")
    y = pd.DataFrame(y, names).add_prefix("lipid")
    about = pd.DataFrame({"age": rng.uniform(20, 80, 80), "site": rng.choice(["a", "b", "c"], 80)}, names)
    x.join(about["age"])[:60].to_csv(folder / "x.csv")
    y.join(about["site"])[:60].to_csv(folder / "y.csv")
    about.to_csv(folder / "sheet.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run(FIT).exit_code == 0
    return folder, x, y, about


@pytest.fixture
def tables(fitted, tmp_path, monkeypatch):
    shutil.copytree(fitted[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return fitted[1:]


def test_the_fitted_samples_get_their_scores_again(tables):
    done = run("project fit x.csv y.csv --out again")
    assert done.exit_code == 0 and "CC1: correlation" in done.stdout
    pd.testing.assert_frame_equal(pd.read_csv("again/scores.csv"), pd.read_csv("fit/scores.csv"))


def test_new_samples_are_prepared_as_in_the_fit_and_matched_by_name(tables):
    x, y, about = tables
    logs = np.log1p(x.div(x.sum(axis=1), axis=0) * x[:60].sum(axis=1).mean())
    cca = rp.SparseCCA(n_nonzero=(3, 2), ridge=0.5).fit(logs[:60], y[:60], covariates=about[:60])
    expected = cca.transform(logs[60:], y[60:], covariates=about[60:])
    x[60:].iloc[:, ::-1].assign(extra=7.5 + y["lipid0"]).to_csv("new_x.csv")
    y[:59:-1].T.to_csv("new_y.csv")
    found = json.loads(run("project fit new_x.csv new_y.csv --samples sheet.csv --json").stdout)
    assert np.allclose([found["x_scores"], found["y_scores"]], expected)
    assert np.mean(found["correlations"]) == pytest.approx(cca.score(logs[60:], y[60:], covariates=about[60:]))
    only_x, only_y = (json.loads(run(f"project fit new_{k}.csv --samples sheet.csv --json").stdout) for k in "xy")
    assert np.allclose(only_x["x_scores"], expected[0]) and "y_scores" not in only_x
    assert np.allclose(only_y["y_scores"], expected[1][::-1]) and "x_scores" not in only_y


def test_a_code_for_missing_values_is_remembered(tables):
    y = tables[1][60:].copy()
    y.iloc[0, 0] = -9
    y.to_csv("coded.csv")
    y.iloc[0, 0] = np.nan
    y.to_csv("empty.csv")
    done = run("project fit coded.csv --samples sheet.csv")
    assert done.exit_code == 2 and "Pass --missing mean" in done.stderr
    lines = (f"project fit {name}.csv --samples sheet.csv --missing mean --json" for name in ("coded", "empty"))
    assert np.allclose(*(json.loads(run(line).stdout)["y_scores"] for line in lines))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("x.csv", "adjusted for covariates"),
        ("y.csv x.csv", "missing 9 of the fit's 9 features"),
        ("x.csv y.csv --y-options='--drop lipid2'", "y.csv: The new data is missing 1"),
        ("x.csv y.csv --x-options=--log", "prepared as in the fit"),
        ("x.csv --x-options=--no-header", "two files"),
        ("x.csv y.csv --missing fit", "--missing"),
        ("x.csv y.csv --out fit", "already exists"),
    ],
)
def test_what_cannot_be_scored_is_refused(tables, words, message):
    done = run(f"project fit {words}")
    assert done.exit_code == 2 and message in done.stderr


def test_a_fit_that_is_damaged_too_new_or_absent_is_refused(tables):
    path = Path("fit/fit.npz")
    raw, arrays = path.read_bytes(), dict(np.load(path, allow_pickle=False))

    def refusal():
        done = run("project fit x.csv y.csv")
        assert done.exit_code == 2
        return done.stderr

    middle = len(raw) // 2
    for damaged in (b"", raw[:-30], raw[:middle] + bytes(200) + raw[middle + 200 :]):
        path.write_bytes(damaged)
        assert "damaged" in refusal()
    for changed in ({"x/mean": arrays["x/mean"][1:]}, {"header": np.array('{"kind": "fit of cca"}')}):
        np.savez(path, **arrays | changed)
        assert "damaged" in refusal()
    np.savez(path, **arrays | {"format_version": np.array(2)})
    assert "format version 2" in refusal()
    path.unlink()
    assert "riemprox cca --out" in refusal()


def test_a_fit_of_spca_takes_one_file(tables):
    assert run("spca y.csv -k 1 --out components").exit_code == 0
    done = run("project components y.csv y.csv")
    assert done.exit_code == 2 and "fit of spca" in done.stderr


def test_stability_is_in_the_tables_and_the_document(tables):
    x, y, _ = tables
    line = "cca x.csv y.csv -k 1 --nonzeros 4 --ridge 1 --drop age --json --out out"
    found = json.loads(run(f"{line} --stability 8").stdout)
    expected = rp.SparseCCA(1, n_nonzero=4, ridge=1).fit(x[:60], y[:60]).stability(x[:60], y[:60], 8)
    everything = pd.read_csv("out/stability.csv", index_col=0)["stability"]
    assert everything[[*x, *y]].tolist() == np.concatenate(expected).tolist()
    selected = pd.read_csv("out/features.csv", index_col=0)["stability"]
    assert selected.to_dict() == found["stability"]["x"] | found["stability"]["y"] == dict(everything[selected.index])
    assert found["pairs"][0]["y"]["top_features"][0]["stability"] == 1
    assert run(f"{line} --force").exit_code == 0 and not Path("out/stability.csv").exists()


def test_the_time_limit_keeps_the_pairs_and_claims_nothing(tables):
    done = run("cca x.csv y.csv --nonzeros 3 --max-time 0 --permutations 99 --stability 9 --json --out out")
    found = json.loads(done.stdout)
    assert done.exit_code == 1 and not found["converged"] and "time limit" in found["warnings"][-1]
    assert found["p_values"] is found["intervals"] is None and found["correlations"][0] > 0.5
    assert run("project out x.csv y.csv").exit_code == 0


def test_a_file_with_no_names_is_told_by_its_width(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in zip("xy", two_tables(np.random.default_rng(0), 30, (3, 5), 2, 1.0), strict=True):
        np.save(name, table)
    assert run("cca x.npy y.npy --out fit").exit_code == 0
    for name in "xy":
        found = json.loads(run(f"project fit {name}.npy --json").stdout)[f"{name}_scores"]
        assert np.allclose(found, pd.read_csv("fit/scores.csv").filter(like=f"{name}_"))


@pytest.mark.parametrize("preparation", ["--log", "--adjust age"])
def test_gaps_that_both_tables_share_do_not_make_them_correlate(preparation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    age = pd.Series(rng.uniform(0, 8, 200), name="age").add_prefix("s")
    age.to_csv("sheet.csv")
    for name in "xy":
        values = rng.standard_normal((200, 8))
        values = np.exp(6 + 2 * values) if preparation == "--log" else values + age.to_numpy()[:, None]
        values[:60][rng.random((60, 8)) < 0.9] = np.nan
        pd.DataFrame(values, age.index).add_prefix(name).to_csv(f"{name}.csv")
    done = run(f"cca x.csv y.csv -k 1 --nonzeros 6 --missing mean {preparation} --samples sheet.csv --json --out fit")
    found = json.loads(done.stdout)
    assert found["intervals"][0][0] < 0 and found["cross_validated_correlations"][0] < 0.2
    assert run("project fit x.csv y.csv --missing mean --samples sheet.csv --out again").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("again/scores.csv"), pd.read_csv("fit/scores.csv"))
