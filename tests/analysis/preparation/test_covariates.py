"""Least squares on covariates with many categories, against dense least squares on a column for each."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import riemprox as rp
from riemprox.analysis.preparation.adjustment import Adjustment, without, without_unseen_effects
from riemprox.analysis.preparation.frames import coded

LAYOUTS = {
    "numbers": lambda i, rng: {},
    "few": lambda i, rng: {"a": i % 3, "b": i // (len(i) // 5)},
    "litters": lambda i, rng: {"a": i // 4, "sex": rng.integers(2, size=len(i))},
    "nested": lambda i, rng: {"a": i // 4, "b": i // 12, "site": i // 100},
    "chained": lambda i, rng: {"a": i // 6, "b": (i + 3) // 6},
    "crossed": lambda i, rng: {"a": i // 4, "b": rng.permutation(i) // 6},
    "three": lambda i, rng: {"a": i // 8, "b": rng.permutation(i) // 8, "c": rng.permutation(i) // 10},
}


def sheet(layout, samples=300):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(LAYOUTS[layout](np.arange(samples), rng), range(samples)).astype(str)
    return frame.assign(age=rng.standard_normal(samples), dose=np.arange(samples) // 4 * 0.01), rng


def dummies(frame):
    return pd.get_dummies(frame, dtype=float).assign(one=1.0).to_numpy()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_effects_are_those_of_least_squares_with_weights_and_gaps(layout):
    frame, rng = sheet(layout)
    covariates, matrix = coded(frame, None, 300)[0], dummies(frame)
    values, weights = rng.standard_normal((300, 3)), rng.uniform(1, 3, 300)
    values[rng.random(300) < 0.2, 1] = np.nan
    shares = np.c_[np.ones((300, 2)), rng.uniform(0.1, 1, 300)]
    left = values - Adjustment.of(values, covariates, weights, shares).effects(covariates)
    for j in range(3):
        seen = ~np.isnan(values[:, j])
        roots = np.sqrt(weights * shares[:, j])[seen]
        fit = matrix[seen] @ np.linalg.lstsq(matrix[seen] * roots[:, None], values[seen, j] * roots, 1e-10)[0]
        assert np.ptp(left[seen, j] - (values[seen, j] - fit)) < 1e-8
    assert covariates.rank == np.linalg.matrix_rank(matrix) - 1


@pytest.mark.parametrize("whole_groups", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_held_out_rows_lose_just_the_effects_that_cannot_be_estimated(layout, whole_groups):
    frame, rng = sheet(layout)
    held = (rng.random(25) < 0.3).repeat(12) if whole_groups else rng.random(300) < 0.3
    matrix, values = dummies(frame), rng.standard_normal((held.sum(), 2))
    _, sizes, axes = np.linalg.svd(matrix[~held])
    patterns, sizes, _ = np.linalg.svd(matrix[held] @ axes[np.count_nonzero(sizes > 1e-9) :].T, full_matrices=False)
    patterns = patterns[:, sizes > 1e-9]
    found = without_unseen_effects(values, coded(frame, None, 300)[0], held)
    assert np.allclose(found, values - patterns @ (patterns.T @ values), atol=1e-7)


@pytest.mark.parametrize("layout", ["litters", "nested", "chained", "crossed", "three"])
def test_what_thousands_of_categories_explain_wholly_becomes_constant(layout):
    frame, rng = sheet(layout, 12_000)
    covariates = coded(frame, None, 12_000)[0]
    effects = [rng.standard_normal(12_000)[frame[name].astype(int)] for name in frame.columns[:-2]]
    values = np.c_[sum(effects) + frame["age"], rng.standard_normal(12_000)]
    left = without(values, Adjustment.of(values, covariates).effects(covariates), np.finfo(float).eps)
    assert np.ptp(left[:, 0]) == 0 and left[:, 1].std() > 0.5
    assert np.ptp(pd.Series(left[:, 1]).groupby(frame["a"]).mean()) < 1e-9


def test_memory_grows_with_the_samples_and_not_with_their_square():
    frame, rng = sheet("crossed", 8000)
    values = rng.standard_normal((8000, 6))
    pca = rp.SparsePCA(1, n_nonzero="auto")
    pca.fit(values[:100])
    tracemalloc.start()
    pca.fit(values, groups=frame["a"], covariates=frame).stability(values, 1, groups=frame["a"], covariates=frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # a column for each category would take 213 MB
