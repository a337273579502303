"""The model `matrix_completion`: its inputs, its errors, and its minima."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import riemprox as rp

rng = np.random.default_rng(0)
TRUTH = rng.integers(-2, 3, (14, 2)) @ rng.integers(-2, 3, (2, 11)) * 1.0
KNOWN = rng.random(TRUTH.shape) < 0.8
ROWS, COLUMNS = np.nonzero(KNOWN)
VALUES = TRUTH[KNOWN]
LINES = np.c_[ROWS, COLUMNS, VALUES]
STORED = sparse.coo_array((VALUES, (ROWS, COLUMNS)))
FORMS = {
    "coo": STORED,
    "csc matrix": sparse.csc_matrix(STORED),
    "whole numbers": STORED.astype(np.int8),
    "nan": np.where(KNOWN, TRUTH, np.nan),
    "none": np.where(KNOWN, TRUTH, None).tolist(),
    "mask": np.ma.array(np.where(KNOWN, TRUTH, 99), mask=~KNOWN),
    "lines": LINES,
    "lines in any order": rng.permutation(LINES).tolist(),
    "frame": pd.DataFrame({"row": ROWS, "column": COLUMNS, "value": VALUES}),
}
LOSSES = {"squares": lambda r: r**2 / 2, "l1": np.abs, "huber": lambda r: special.huber(0.5, r)}


def completion(observed, **options):
    return rp.model("matrix_completion", observed=observed, **{"rank": 2} | options)


def product(x):
    return x[0] * x[1] @ x[2]


def rank_two(matrix):
    u, s, vt = np.linalg.svd(matrix)
    return u[:, :2], s[:2], vt[:2]


POINT = rank_two(rng.standard_normal(TRUTH.shape))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_entries_with_their_zeros(form):
    assert not VALUES.all()
    assert completion(FORMS[form]).objective(POINT) == pytest.approx(np.sum((product(POINT) - TRUTH)[KNOWN] ** 2) / 2)


@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_and_the_metrics(loss):
    problem = completion(STORED, loss=loss, delta=0.5)
    errors = (product(POINT) - TRUTH)[KNOWN]
    assert problem.objective(POINT) == pytest.approx(LOSSES[loss](errors).sum())
    expected = {"rms_error": np.sqrt(np.mean(errors**2)), "median_error": np.median(abs(errors))}
    assert problem.metrics(POINT) == pytest.approx(expected)


def test_with_all_entries_the_minimum_is_the_truncated_svd():
    data = TRUTH + np.random.default_rng(1).standard_normal(TRUTH.shape)
    for options in ({}, {"loss": "huber", "delta": 100.0}):
        result = rp.solve(completion(sparse.csr_array(data), **options), x0=POINT, max_iter=300)
        assert np.allclose(product(result.x), product(rank_two(data)), atol=1e-3)


def test_l1_recovers_the_matrix_among_wild_entries():
    wild = LINES.copy()
    wild[::30, 2] += 20
    assert np.allclose(product(rp.solve(completion(wild, loss="l1"), max_iter=300).x), TRUTH, atol=1e-4)


@pytest.mark.parametrize("loss", ["l1", "huber"])
def test_exact_entries_are_fitted_at_once(loss):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        matrix = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 15))
        result = rp.solve(completion(np.where(rng.random(matrix.shape) < 0.7, matrix, np.nan), loss=loss), max_iter=30)
        assert np.allclose(product(result.x), matrix, atol=1e-8)
        assert result.iterations <= 10


def test_a_larger_shape_leaves_the_callers_matrix_alone():
    given = sparse.csr_array(STORED)
    assert product(completion(given, shape=(15, 13)).start()).shape == (15, 13)
    assert given.shape == TRUTH.shape
    assert np.array_equal(given.data, VALUES)


@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_empty_rows_and_columns_do_not_change_the_rest(loss):
    noisy = LINES + [0, 0, 0.1] * np.random.default_rng(1).standard_normal(LINES.shape)
    expected = product(rp.solve(completion(noisy, loss=loss), max_iter=300).x)
    found = product(rp.solve(completion(noisy * [1, 10, 1] + [1, 1, 0], loss=loss), max_iter=300).x)
    assert np.allclose(found[1:, 1::10], expected, atol=1e-3)
    assert not found[0].any()


def test_a_start_may_have_entries_in_empty_rows():
    problem = completion(LINES + np.array([1, 1, 0]), loss="l1")
    start = rank_two(np.pad(TRUTH + 0.1, (1, 0), constant_values=1))
    result = rp.solve(problem, x0=start)
    assert np.allclose(product(result.x), np.pad(TRUTH, (1, 0)), atol=1e-5)
    assert rp.stationarity(problem, start) > 0.01


@pytest.mark.parametrize("loss", LOSSES)
def test_an_exact_fit_with_empty_rows_and_columns_converges_and_leaves_them_empty(loss):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        matrix = np.outer(rng.integers(1, 5, 9), rng.integers(1, 5, 7)) / 2
        rows, columns = np.nonzero(rng.random(matrix.shape) < 0.75)
        lines = np.c_[rows + 1, 10 * columns + 1, matrix[rows, columns]]
        result = rp.solve(completion(lines, rank=1, loss=loss), max_iter=300)
        assert np.allclose(product(result.x)[0], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("observed", "options", "cause"),
    [
        (STORED, {"loss": "l2"}, "loss must be one of"),
        (STORED, {"loss": "huber", "delta": 0}, "delta"),
        (STORED, {"rank": 0}, "rank"),
        (STORED, {"rank": 1.5}, "rank"),
        (STORED, {"rank": 11}, "below both sides"),
        (STORED, {"shape": (13, 11)}, "at least"),
        (STORED, {"shape": 20}, "two sides"),
        (STORED, {"shape": (20.5, 20)}, "side in shape"),
        (0 * STORED, {}, "no entry but zero"),
        (1j * STORED, {}, "real"),
        (1j * FORMS["nan"], {}, "real"),
        (np.where(KNOWN, np.inf, np.nan), {}, "finite"),
        (np.full((5, 4), np.nan), {}, "no entry"),
        (TRUTH, {}, "If its zeros are unknown"),
        (FORMS["nan"][:, :3], {}, "three columns as a sparse one"),
        (np.r_[LINES, LINES[:2]], {}, "2 of the observed entries repeat"),
        (LINES - [1, 0, 0], {}, "whole numbers from zero"),
        (LINES - [0, -0.5, 0], {}, "whole numbers from zero"),
        (np.zeros((0, 3)), {}, "shape"),
        ([["ann", "film", 3]], {}, "numbers"),
        ([[0, 1, 2], [1, 2]], {}, "numbers"),
        (None, {}, "shape"),
    ],
)
def test_bad_input_is_named(observed, options, cause):
    with pytest.raises(rp.InputError, match=cause):
        completion(observed, **options)
