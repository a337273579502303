"""The ridge, groups, covariates, intervals and p-values of sparse CCA. `benchmarks/claims.py` has the rates."""

import json
import pickle
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from typer.testing import CliRunner

import riemprox as rp
from claims import planted_draw, suppressor_draw, two_tables, unrelated
from riemprox._cli import app

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_chosen_ridge_keeps_a_block_together_and_still_finds_a_suppressor():
    chosen, with_none = np.mean([planted_draw((80, (40, 30), 5, 2.0), seed) for seed in range(3)], axis=0)
    assert chosen == 1 > with_none and suppressor_draw(0) == [1, 1]


def test_too_few_samples_for_folds_get_the_fixed_ridge():
    with pytest.warns(UserWarning, match="correlate perfectly"):
        assert rp.SparseCCA(1, n_nonzero=2).fit(*two_tables(np.random.default_rng(0), 8, (9, 9), 2, 1)).ridge_ == 4 / 12


def test_repeated_visits_flatter_only_if_they_are_said_to_be_independent():
    (x, y), arguments = unrelated(np.random.default_rng(0), sizes=[4] * 20)
    cca = rp.SparseCCA(1, n_nonzero=5)
    assert cca.cross_validate(x, y, groups=np.arange(80), n_repeats=2).intervals[0, 0] > 0.2
    assert cca.permutation_test(x, y, groups=np.arange(80), n_permutations=19) == [0.05]
    with pytest.warns(UserWarning, match="20 sets of near copies"):
        assert cca.cross_validate(x, y, n_repeats=2).intervals[0, 0] < 0
    with pytest.warns(UserWarning, match="20 sets of near copies"):
        assert cca.permutation_test(x, y, n_permutations=19) > 0.1
    low, high = cca.cross_validate(x, y, **arguments, n_repeats=2).intervals[0]
    assert low < 0 < high and cca.permutation_test(x, y, **arguments, n_permutations=19) > 0.1
    assert not hasattr(cca, "n_features_in_")


def test_the_interval_holds_the_correlation_of_new_samples():
    x, y = two_tables(np.random.default_rng(0), 5100, (12, 10), 3, 0.8)
    cca = rp.SparseCCA(1, n_nonzero=3)
    found = cca.cross_validate(x[:100], y[:100])
    low, high = found.intervals[0]
    assert low < cca.fit(x[:100], y[:100]).score(x[100:], y[100:]) < high < low + 0.35
    assert np.corrcoef(found.x_scores.T, cca.transform(x[:100]).T)[0, 1] > 0.95


def test_only_the_planted_pairs_are_significant_even_if_the_count_is_short():
    rng = np.random.default_rng(1)
    first, second = two_tables(rng, 120, (12, 10), 8, 2.0), two_tables(rng, 120, (6, 6), 3, 1.0)
    cca = rp.SparseCCA(3, n_nonzero=3)
    found = cca.permutation_test(*map(np.hstack, zip(first, second, strict=True)), n_permutations=39)
    assert found[:2].tolist() == [0.025, 0.025] and found[2] > 0.1


def test_the_rest_of_a_long_block_is_no_evidence_of_a_second_pair():
    cca, draws = rp.SparseCCA(2, n_nonzero=3), (unrelated(np.random.default_rng(k), pair=15)[0] for k in range(60))
    assert np.mean([cca.permutation_test(*tables, n_permutations=4)[1] for tables in draws]) > 0.52  # 0.6 by chance


def test_classical_p_values_agree_with_the_correlations_own_test():
    from scipy.stats import pearsonr

    x, y = two_tables(np.random.default_rng(3), 40, (1, 1), 1, 0.5)
    expected = pearsonr(x[:, 0], y[:, 0]).pvalue
    assert rp.SparseCCA().permutation_test(x, y, n_permutations=499)[0] == pytest.approx(expected, abs=0.05)


def test_few_groups_are_said_to_limit_the_p_value():
    x, y = two_tables(np.random.default_rng(0), 30, (3, 3), 3, 3.0)
    with pytest.warns(UserWarning, match="only 6 ways"):
        assert rp.SparseCCA(1).permutation_test(x, y, np.arange(30) // 10, n_permutations=99) > 0.08


def test_covariates_give_the_partial_correlations_and_apply_to_new_samples():
    (x, y), arguments = unrelated(np.random.default_rng(0), adjusted=True)
    frame = pd.DataFrame(arguments["covariates"])
    design = np.c_[frame["age"], pd.get_dummies(frame["site"], dtype=float)]
    left = [table - design @ np.linalg.lstsq(design, table)[0] for table in (x[:, :4], y[:, :3])]
    explained = 1e6 + 3 * frame["age"]  # nothing is left of this feature but rounding
    x, y, frame["age"] = np.c_[x[:, :4], explained], y[:, :3], 1e9 + 1e3 * frame["age"]
    cca = pickle.loads(pickle.dumps(rp.SparseCCA(3).fit(x[:, :4], y, covariates=frame)))
    assert cca.correlations_ == pytest.approx(np.cos(linalg.subspace_angles(*left))[::-1])
    scores = cca.transform(x[:5, :4], covariates=frame[["site", "age"]][:5])
    assert np.allclose(scores, (left[0] / cca.x_scale_ @ cca.x_weights_)[:5])
    assert not rp.SparseCCA(3).fit(x, y, covariates=design).x_weights_[4].any()
    for bad, words in (
        (None, "Give them here too"),
        (frame.assign(site="z"), "no 'site' of 'z'"),
        (frame["age"], "had"),
    ):
        with pytest.raises(rp.InputError, match=words):
            cca.transform(x[:, :4], covariates=bad)


def test_a_shared_covariate_is_no_pair():
    tables, arguments = unrelated(np.random.default_rng(1), adjusted=True)
    cca = rp.SparseCCA(1, n_nonzero=3, ridge=0.5)
    assert cca.cross_validate(*tables, **arguments, n_repeats=2).intervals[0, 0] < 0
    assert cca.permutation_test(*tables, **arguments, n_permutations=19) > 0.1
    assert cca.fit(*tables, groups=np.arange(60)).correlations_ > 0.8


def test_groups_and_covariates_follow_the_rows_that_are_matched():
    (x, y), arguments = unrelated(np.random.default_rng(2), sizes=[3] * 15, adjusted=True)
    x, y, z = (pd.DataFrame(each).add_prefix("s", axis=0) for each in (x, y, arguments["covariates"]))
    cca, groups = rp.SparseCCA(1, n_nonzero=2), pd.Series(arguments["groups"], x.index)
    expected = cca.fit(x[2:], y[2:], groups=groups.values[2:], covariates=z.values[2:]).correlations_
    with pytest.warns(UserWarning, match="left out"):
        assert cca.fit(x, y[:1:-1], groups=groups[::-1], covariates=z[::-1]).correlations_ == pytest.approx(expected)


def test_labels_that_nearly_match_are_never_taken_by_position():
    x, y = (pd.DataFrame(each).rename("s{}".format) for each in two_tables(np.random.default_rng(0), 30, (3, 3), 1, 1))
    age, cca = x[0] + y[1], rp.SparseCCA(1)
    expected = cca.fit(x, y, covariates=age).correlations_
    assert cca.fit(x, y, covariates=age[::-1].rename(str.upper)).correlations_ == pytest.approx(expected)
    with pytest.raises(rp.InputError, match="no row for 's3'"):
        cca.fit(x, y, covariates=age[::-1].rename({"s3": "t3"}))


def test_dates_are_numbers_and_stay_dates():
    x, y = two_tables(np.random.default_rng(0), 30, (3, 3), 1, 1)
    expected = rp.SparseCCA(1).fit(x, y, covariates=np.arange(30)).correlations_
    cca = rp.SparseCCA(1).fit(x, y, covariates=pd.date_range("2020", periods=30).date)
    assert cca.correlations_ == pytest.approx(expected)
    with pytest.raises(rp.InputError, match="was a time"):
        cca.transform(x, covariates=np.arange(30))


@pytest.mark.parametrize(("strength", "low", "high"), [(0, -0.3, 0.3), (3, 0.8, 1)])
def test_a_group_can_be_its_own_covariate(strength, low, high):
    rng, site = np.random.default_rng(0), np.arange(120) // 12
    x, y = (each + 5 * np.sin(site)[:, None] for each in two_tables(rng, 120, (8, 8), 3, strength))
    found = rp.SparseCCA(1, n_nonzero=3).cross_validate(x, y, groups=site, covariates=site.astype(str), n_repeats=1)
    assert low < found.correlations[0] < high


REFUSED = {
    "shape": {"groups": [1, 2]},
    "one group": {"groups": [0] * 20},
    "missing.*sample 3": {"groups": [1, 2, 1, None] * 5},
    "missing or infinite": {"covariates": [np.inf] * 20},
    "tell all 20 samples apart": {"covariates": np.eye(20)},
    "category of its own for 18": {"covariates": [f"2020-01-{max(day, 2):02}" for day in range(1, 21)]},
    "not its name": {"covariates": "age"},
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_bad_design_is_refused(words):
    with pytest.raises(rp.InputError, match=words):
        rp.SparseCCA().fit(*two_tables(np.random.default_rng(0), 20, (3, 3), 1, 1), **REFUSED[words])


def test_progress_is_shown_when_asked_for(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    tables = two_tables(np.random.default_rng(0), 30, (4, 4), 1, 1)
    for wanted in (False, True):
        rp.SparseCCA(1, progress=wanted).permutation_test(*tables, n_permutations=9)
        assert ("Permutations for pair 1" in capsys.readouterr().err) == wanted


@pytest.mark.parametrize("in_a_sheet", [False, True])
def test_the_command_takes_groups_and_covariates_and_reports_the_evidence(in_a_sheet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables, arguments = unrelated(np.random.default_rng(0), sizes=[3] * 15, adjusted=True)
    x, y = (pd.DataFrame(table).add_prefix("s", axis=0).add_prefix("f") for table in tables)
    about = pd.DataFrame(arguments["covariates"] | {"person": arguments["groups"]}, x.index)
    about[::-1].to_csv("sheet.csv")
    (x if in_a_sheet else x.join(about[["age", "person"]])).to_csv("x.csv")
    (y if in_a_sheet else y.join(about["site"])).to_csv("y.csv")
    words = "cca x.csv y.csv -k 1 --nonzeros 3 --group-by person --adjust age,site --permutations 19 --json --out out"
    found = json.loads(CliRunner().invoke(app, words + " --samples sheet.csv" * in_a_sheet).stdout)
    cca = rp.SparseCCA(1, n_nonzero=3)
    assert np.allclose(found["intervals"], cca.cross_validate(*tables, **arguments).intervals)
    assert found["p_values"] == cca.permutation_test(*tables, **arguments, n_permutations=19).tolist()
    row, page = pd.read_csv("out/correlations.csv").iloc[0], Path("out/report.html").read_text()
    assert f"{row['lower']:.2f} to {row['upper']:.2f}" in page and f">{row['p_value']:.3g}<" in page
    assert len(ET.parse("out/figures/held_out_scores.svg").findall(".//{*}title")) == 45
    assert len([ET.parse(path) for path in Path("out/figures").iterdir()]) == 5
