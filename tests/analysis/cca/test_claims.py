"""Sparse CCA claims only what holds: choices inside folds, no pair on a few samples, and a count for each table."""

import itertools
import pickle

import anndata
import numpy as np
import pandas as pd
import pytest

import riemprox as rp
from claims import two_tables
from riemprox.analysis.cca.choice import Choice
from riemprox.analysis.cca.permutation import _compared, _exchangeable
from riemprox.analysis.cca.samples import Samples
from riemprox.analysis.cca.wish import Wish
from riemprox.analysis.preparation.design import Design
from riemprox.analysis.preparation.frames import coded

pytestmark = pytest.mark.filterwarnings("error")


def selected(cca):
    return [np.flatnonzero(weights[:, 0]).tolist() for weights in (cca.x_weights_, cca.y_weights_)]


@pytest.mark.parametrize("n_nonzero", [3, "auto"])
def test_a_fold_has_no_say_in_what_is_chosen_for_it(n_nonzero):
    rng, wish = np.random.default_rng(0), Wish(1, n_nonzero)
    design = Design(None, coded(rng.standard_normal(40), None, 40)[0])
    x, y = two_tables(rng, 40, (10, 8), 0, 0)
    folds, choices = [np.arange(40) % 5 == k for k in range(5)], []
    for _ in range(4):
        x[folds[0]], y[folds[0]] = two_tables(rng, 8, (10, 8), 2, 5.0)
        samples = Samples([x, y], design)
        choices.append(Choice(samples, samples.views(wish), wish).without_each(folds))
    assert all(each[0] == choices[0][0] for each in choices)
    assert any(each[1:] != choices[0][1:] for each in choices)


def test_cross_validation_does_not_use_the_ridge_that_all_samples_chose():
    tables, cca = two_tables(np.random.default_rng(0), 30, (12, 12), 0, 0), rp.SparseCCA(1, n_nonzero=3)
    with_that_ridge = rp.SparseCCA(1, n_nonzero=3, ridge=cca.fit(*tables).ridge_).cross_validate(*tables, n_repeats=2)
    assert abs(cca.cross_validate(*tables, n_repeats=2).correlations - with_that_ridge.correlations) > 1e-3


def test_choosing_in_each_permutation_keeps_the_test_exact():
    values = np.random.default_rng(0).standard_normal((20, 6)) * np.arange(1, 7)
    found = [_compared(np.roll(values, k, axis=0))[0] for k in range(20)]
    assert sorted(found) == pytest.approx(np.arange(1, 21) / 20)


def test_what_is_permuted_keeps_the_levels_of_the_groups():
    rng, groups = np.random.default_rng(0), np.arange(60) // 4
    errors = rng.standard_normal((15, 10))[groups] + 0.1 * rng.standard_normal((60, 10))
    covariates = coded(rng.standard_normal((60, 4)), None, 60)[0]
    residuals = covariates.regression.residuals(errors)
    found, errors = _exchangeable(residuals, Design(groups, covariates)), errors - errors.mean(axis=0)
    assert np.linalg.norm(found - errors) < 0.3 * np.linalg.norm(residuals - errors)
    assert np.allclose(covariates.regression.residuals(found), residuals)


def test_the_test_of_auto_finds_a_single_pair_of_features():
    tables = two_tables(np.random.default_rng(0), 60, (40, 40), 1, 1.3)
    assert rp.SparseCCA(1, n_nonzero="auto").permutation_test(*tables, n_permutations=19) == [0.05]
    assert rp.SparseCCA(1, n_nonzero=10, ridge=0.5).permutation_test(*tables, n_permutations=19) > 0.05


@pytest.mark.parametrize(("sizes", "strengths"), [((2, 25), (2.0, 0.6)), ((15, 1), (0.7, 2.0))])
def test_auto_chooses_a_count_for_each_table(sizes, strengths):
    rng = np.random.default_rng(1)
    shared = rng.standard_normal((250, 1))
    tables = [
        rng.standard_normal((250, 60)) + s * shared * (np.arange(60) < n) for n, s in zip(sizes, strengths, strict=True)
    ]
    assert rp.SparseCCA(1, n_nonzero="auto").fit(*tables).n_nonzero_ == pytest.approx(sizes, rel=0.25)


@pytest.mark.parametrize("rate", [0.005, 0.02, 0.04])
def test_rare_counts_that_meet_by_chance_are_no_pair(rate):
    rng = np.random.default_rng(2)
    rates = np.where(np.arange(250) < 15, 4, rate) * np.exp(0.35 * rng.standard_normal((200, 1)) * (np.arange(250) < 4))
    assert selected(rp.SparseCCA(1, n_nonzero=4).fit(*rng.poisson(rates, (2, 200, 250)))) == [[0, 1, 2, 3]] * 2


def test_features_that_vary_in_two_samples_get_no_weight_in_classical_cca():
    x, y = two_tables(np.random.default_rng(0), 50, (3, 3), 2, 1.0)
    rare = np.arange(50) < 2
    cca = rp.SparseCCA(1).fit(np.c_[x, rare], np.c_[y, rare])
    assert cca.correlations_ == pytest.approx(rp.SparseCCA(1).fit(x, y).correlations_)
    with pytest.raises(rp.InputError, match="more than two"):
        cca.fit(x, 1.0 * rare)


def test_a_rare_class_of_several_samples_is_still_a_pair():
    x, y = two_tables(np.random.default_rng(0), 200, (30, 30), 0, 0)
    x[:6, :3] += 12
    y[:6, :3] += 12
    assert selected(rp.SparseCCA(1, n_nonzero=3).fit(x, y)) == [[0, 1, 2]] * 2


def test_wild_cells_that_meet_do_not_hide_the_pair():
    x, y = two_tables(np.random.default_rng(0), 100, (30, 30), 4, 0.8)
    x[7, 10:14] = y[7, 20:24] = 30
    assert selected(rp.SparseCCA(1, n_nonzero=4).fit(x, y)) == [[0, 1, 2, 3]] * 2


@pytest.mark.parametrize(("n_nonzero", "rows"), [(None, [7]), (3, [7]), (3, [7, 30])])
def test_samples_that_carry_a_pair_are_set_aside(n_nonzero, rows):
    x, y = two_tables(np.random.default_rng(0), 80, (8, 8), 3, 0.8)
    expected = rp.SparseCCA(1, n_nonzero=n_nonzero).fit(np.delete(x, rows, 0), np.delete(y, rows, 0))
    x[rows] += 25
    y[rows] += 25
    with pytest.warns(UserWarning, match="set aside.*row 7"):
        cca = rp.SparseCCA(1, n_nonzero=n_nonzero).fit(x, y)
    assert cca.set_aside_.tolist() == rows and np.allclose(cca.x_weights_, expected.x_weights_)


def test_two_wild_samples_are_no_evidence():
    x, y = two_tables(np.random.default_rng(1), 60, (8, 8), 0, 0)
    x[:2] += 25
    y[:2] += 25
    cca = rp.SparseCCA(1, n_nonzero=3)
    found = cca.cross_validate(x, y, n_repeats=2)
    assert found.intervals[0, 0] < 0 < found.intervals[0, 1]
    assert cca.permutation_test(x, y, n_permutations=39) == cca.permutation_test(x[2:], y[2:], n_permutations=39)


def test_one_person_does_not_carry_a_pair():
    x, y = two_tables(np.random.default_rng(0), 100, (6, 6), 0, 0)
    x[:5] += 15
    y[:5] += 15
    with pytest.warns(UserWarning, match="5 sample.* set aside"):
        assert rp.SparseCCA(1, n_nonzero=2).fit(x, y, groups=np.arange(100) // 5).correlations_ < 0.5


def test_stability_tells_planted_features_and_a_suppressor_from_noise():
    rng = np.random.default_rng(0)
    x, y = two_tables(rng, 150, (20, 15), 0, 0)
    signal, noise = rng.standard_normal((2, 150))
    x[:, 0], x[:, 1], y[:, :3] = signal + noise, noise + x[:, 1] / 5, signal[:, None] + y[:, :3] / 2
    cca = rp.SparseCCA(1, n_nonzero=(4, 5), ridge=0.1).fit(x, y)
    in_x, in_y = cca.stability(x, y, 20)
    assert min(*in_x[:2], *in_y[:3]) > 0.8 and max(*in_x[2:], *in_y[3:]) < 0.3
    with pytest.raises(rp.InputError, match="at least 6 samples"):
        cca.stability(x[:5], y[:5])


@pytest.fixture
def ticking(monkeypatch):
    """A clock that gains a second whenever it is read."""
    monkeypatch.setattr("riemprox._base.deadline.perf_counter", itertools.count().__next__)


def test_with_no_time_every_method_answers_and_warns():
    x, y = two_tables(np.random.default_rng(0), 60, (12, 10), 3, 1.5)
    cca = rp.SparseCCA(1, n_nonzero=3, max_time=0)
    with pytest.warns(rp.ConvergenceWarning, match="time limit") as caught:
        assert selected(cca.fit(x, y)) == [[0, 1, 2]] * 2
        assert cca.cross_validate(x, y).correlations > 0.7
        assert cca.permutation_test(x, y) == [1]
        assert np.isnan(cca.stability(x, y)[0]).all()
        assert cca.set_params(n_nonzero="auto").fit(x, y).correlations_ > 0.7
    assert len(caught) == 5
    with pytest.raises(rp.InputError, match="max_time"):
        cca.set_params(max_time=-1).fit(x, y)


def test_a_p_value_counts_only_the_permutations_that_were_made(ticking):
    cca = rp.SparseCCA(1, n_nonzero=3, ridge=0.5, max_time=100)
    with pytest.warns(rp.ConvergenceWarning) as caught:
        p_value = cca.permutation_test(*two_tables(np.random.default_rng(0), 60, (12, 10), 3, 1.5))[0]
    assert 0.005 < p_value < 0.2 and f"[{round(1 / p_value) - 1}] permutations" in str(caught[0].message)


def annotated(values, prefix):
    cells = pd.DataFrame(index=[f"cell{i}" for i in range(len(values))])
    return anndata.AnnData(values, cells, pd.DataFrame(index=[f"{prefix}{j}" for j in range(values.shape[1])]))


def test_an_anndatas_cells_and_genes_are_matched_by_name():
    rng = np.random.default_rng(0)
    a, b = two_tables(rng, 40, (5, 4), 2, 1.0)
    x, y, age = annotated(a, "gene"), annotated(b, "protein"), rng.standard_normal(40)
    ages, backwards = pd.Series(age, x.obs_names)[::-1], y[::-1].copy()
    expected = rp.SparseCCA(1, n_nonzero=2).fit(a, b, covariates=age)
    cca = pickle.loads(pickle.dumps(rp.SparseCCA(1, n_nonzero=2).fit(x, backwards, covariates=ages)))
    assert np.allclose(cca.x_weights_, expected.x_weights_)
    for other in (backwards[:, ::-1].copy(), backwards.to_df().iloc[:, ::-1]):
        turned = x[:, ::-1].copy(), other
        assert np.allclose(cca.transform(*turned, covariates=ages), expected.transform(a, b, covariates=age))
        assert cca.score(*turned, covariates=ages) == pytest.approx(expected.correlations_[0])
    found = cca.cross_validate(x, backwards, covariates=ages, n_repeats=1).correlations
    assert found == pytest.approx(expected.cross_validate(a, b, covariates=age, n_repeats=1).correlations)
    with pytest.raises(rp.InputError, match="Y lacks 1"):
        cca.transform(x, y[:, 1:].copy(), covariates=ages)


def test_a_random_state_is_drawn_from():
    tables = two_tables(np.random.default_rng(0), 30, (3, 3), 1, 1.0)

    def held_out(state):
        return rp.SparseCCA(1, random_state=state).cross_validate(*tables, n_repeats=1).correlations[0]

    assert held_out(np.random.RandomState(3)) == held_out(np.random.RandomState(3)) != held_out(0)
    assert held_out(0) == rp.SparseCCA(1).cross_validate(*tables, n_repeats=1).correlations[0]
