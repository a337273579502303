"""Folds, halves and permutations keep groups together, and near copies are noticed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_iris, load_wine

from riemprox._linalg.matrix import Matrix
from riemprox.analysis.preparation.copies import has_near_copies
from riemprox.analysis.preparation.folds import dealt, drawn, log_permutations, permuted

SIZES = st.lists(st.integers(1, 4), min_size=2, max_size=12)


def shuffled_groups(sizes, rng):
    return rng.permutation(np.repeat(7 * np.arange(len(sizes)), sizes))


@given(SIZES, st.integers(0, 2**31))
def test_a_group_is_never_divided_and_the_order_of_rows_does_not_matter(sizes, seed):
    groups = shuffled_groups(sizes, rng := np.random.default_rng(seed))
    keys, order = rng.random(len(groups)), rng.permutation(len(groups))
    places, half = dealt(keys, seed, groups), drawn(len(sizes) // 2, groups, len(groups), rng)
    assert len(set(places)) == len(set(zip(groups, places, half, strict=True))) == len(sizes)
    assert len(set(groups[half])) == len(sizes) // 2
    assert np.array_equal(dealt(keys[order], seed, groups[order]), places[order])


@given(SIZES, st.integers(0, 2**31), st.booleans())
def test_a_permutation_moves_whole_groups(sizes, seed, each_feature):
    groups = shuffled_groups(sizes, rng := np.random.default_rng(seed))
    rows = np.tile(np.arange(1.0, len(groups) + 1)[:, None], 3)
    found = np.abs(permuted(rows, groups, rng, each_feature=each_feature))
    for column in found.T:
        assert {tuple(column[groups == g]) for g in groups} == {tuple(rows[groups == g, 0]) for g in groups}
    assert each_feature or (found == found[:, :1]).all()


def test_the_permutations_are_as_many_as_is_said():
    groups, rng = np.array([0, 0, 1, 1, 2, 2, 3]), np.random.default_rng(0)
    seen = {permuted(np.arange(1.0, 8)[:, None], groups, rng).tobytes() for _ in range(300)}
    assert len(seen) == round(np.exp(log_permutations(groups, 7))) == 12


def has_copies(table):
    return has_near_copies(Matrix(table - table.mean(axis=0)))


@pytest.mark.parametrize(("people", "visits", "features"), [(25, 4, 40), (50, 2, 2000), (6, 20, 40), (8, 2, 100)])
def test_repeated_visits_and_batches_are_noticed(people, visits, features):
    rng = np.random.default_rng(0)
    table = np.repeat(rng.normal(size=(people, features)), visits, axis=0)
    assert has_copies((table + rng.normal(0, 0.5, table.shape)) * np.geomspace(1, 1e6, features))


def test_other_structure_raises_no_alarm():
    rng = np.random.default_rng(0)
    factor = 5 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 30))
    small = [rng.normal(size=shape) for shape in [(14, 6)] * 30 + [(5, 40)]]
    tables = [factor, rng.lognormal(size=(100, 50)), rng.poisson(1, (40, 2)) + 0.0, load_iris().data, load_wine().data]
    assert not any(map(has_copies, tables + small))
