"""Matrix completion with a known answer."""

import numpy as np
import pytest
from scipy import sparse

import riemprox as rp


def test_the_recovery_error_is_relative_for_a_matrix_and_for_its_factors():
    rng = np.random.default_rng(0)
    left = rng.standard_normal((9, 2))
    right = rng.standard_normal((2, 7))
    truth = left @ right
    observed = np.where(rng.random((9, 7)) < 0.8, truth, np.nan)
    observed[0] = np.nan
    u, s, vt = np.linalg.svd(truth)
    for given in (truth, (left, right), (u[:, :2], s[:2], vt[:2])):
        problem = rp.model("matrix_completion", observed=observed, rank=2, truth=given)
        for error in (0.5, 1e-11):
            found = problem.metrics((u[:, :2], (1 + error) * s[:2], vt[:2]))
            assert found["recovery_error"] == pytest.approx(error, rel=1e-3)


def test_an_l1_fit_recovers_a_planted_matrix_where_squares_do_not():
    errors = {}
    for loss in ("l1", "squares"):
        problem = rp.model("planted_completion", shape=[30, 40], rank=2, oversampling=6, outliers=0.05, loss=loss)
        errors[loss] = problem.metrics(rp.solve(problem, max_iter=60, warn=False).x)["recovery_error"]
    assert errors["l1"] < 1e-4 and errors["squares"] > 0.1


def test_the_planted_entries_have_their_number_and_size():
    """At zero, the objective is half the sum of the known entries' squares."""
    problem = rp.model("planted_completion", shape=[300, 300], rank=20, oversampling=2, outliers=0.1, noise=1.0)
    u, s, vt = problem.start(0)
    expected = 2 * 20 * (600 - 20) * (1 + 1 + 0.1 * 10**2) / 2
    assert problem.objective((u, 1e-12 * s, vt)) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": 5}, "two sides"),
        ({"rank": 9}, "below both sides"),
        ({"outliers": 2}, "at most 1"),
        ({"oversampling": 50}, "asks for 850 entries"),
    ],
)
def test_an_impossible_instance_is_refused(options, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.model("planted_completion", **{"shape": [9, 9], "rank": 1, "oversampling": 2} | options)


@pytest.mark.parametrize("truth", [np.ones((3, 3)), (np.ones((4, 1)), np.ones((2, 4))), np.zeros((4, 4))])
def test_a_truth_that_does_not_fit_is_refused(truth):
    with pytest.raises(rp.InputError, match="truth"):
        rp.model("matrix_completion", observed=sparse.eye_array(4), rank=1, truth=truth)
