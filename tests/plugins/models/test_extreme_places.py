"""Distances, medians and total variation hold in any units, near a boundary, and in many dimensions."""

import tracemalloc

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, SymmetricPositiveDefinite

import riemprox as rp
from riemprox.penalties import Distance
from support import quietly

RNG = np.random.default_rng(4)
POINTS = RNG.standard_normal((11, 3)) ** 3
SAMPLES = RNG.standard_normal((7, 4, 12))
COVARIANCES, SPD = SAMPLES @ SAMPLES.mT, SymmetricPositiveDefinite(4)
ROTATION = np.linalg.qr(RNG.standard_normal((4, 4)))[0]


def weiszfeld(points):
    x = points.mean(axis=0)
    for _ in range(500):
        x = np.average(points, axis=0, weights=1 / np.linalg.norm(points - x, axis=1))
    return x


def median(manifold, data):
    return rp.solve(rp.model("median", manifold=manifold, data=data))


def squeezing(condition):
    """An isometry of the positive-definite matrices, which makes them nearly singular."""
    return ROTATION * [1, 1, 1, condition**-0.5]


@pytest.mark.parametrize("unit", [1e-300, 1e-170, 1e100, 1e300])
def test_a_median_in_any_units(unit):
    result, expected = median("euclidean", POINTS * unit), weiszfeld(POINTS)
    lengths = np.linalg.norm(POINTS - expected, axis=1)
    assert np.allclose(result.x / unit, expected, atol=1e-4)
    assert result.objective / unit == pytest.approx(lengths.sum())
    assert np.allclose(result.multipliers[0], (POINTS - expected) / lengths[:, None], atol=1e-3)


@pytest.mark.parametrize("unit", [1e-170, 1e100])
def test_total_variation_in_any_units(unit):
    plain, scaled = (
        rp.solve(rp.model("total_variation", manifold="euclidean", data=POINTS * each, alpha=0.5 * each))
        for each in (1.0, unit)
    )
    assert np.allclose(scaled.x / unit, plain.x) and np.allclose(scaled.multipliers[0] / unit, plain.multipliers[0])


@pytest.mark.parametrize("matrix", [squeezing(1e8), squeezing(1e9), 1e-120 * np.eye(4), 1e120 * np.eye(4)])
@pytest.mark.parametrize("model", [{"name": "median"}, {"name": "total_variation", "alpha": 0.3}])
def test_an_isometry_of_covariances_changes_no_answer(matrix, model):
    name, *_ = model.values()
    options = {key: value for key, value in model.items() if key != "name"} | {"manifold": SPD}
    plain, moved = (rp.solve(rp.model(name, data=m @ COVARIANCES @ m.T, **options)) for m in (np.eye(4), matrix))
    inverse = np.linalg.inv(matrix)
    assert np.allclose(inverse @ moved.x @ inverse.T, plain.x, atol=1e-3)
    assert moved.objective == pytest.approx(plain.objective, rel=1e-6)


def test_the_distance_between_covariances_that_lack_different_ranks():
    first, second = (ROTATION * values @ ROTATION.T for values in ([1, 1, 1, 1e-11], [1e-11, 1, 1, 1]))
    assert Distance(1.0, SPD, first).value(second) == pytest.approx(2**0.5 * np.log(1e11), rel=1e-5)


def test_covariances_that_are_singular_but_for_rounding_are_refused():
    matrix = squeezing(1e15)
    with pytest.raises(rp.InputError, match=r"data\[\d\] is (so near the boundary|not on)"):
        median(SPD, matrix @ COVARIANCES @ matrix.T)
    assert median(SPD, COVARIANCES * np.outer(*[[1, 1, 1, 1e-8]] * 2)).converged  # these are only in mixed units


def test_ones_own_problem_does_not_converge_where_it_cannot_be_checked():
    tiny = rp.Problem(Euclidean(3), None, Distance(1.0, Euclidean(3), POINTS * 1e-170))
    assert "squares underflow" in quietly(tiny, x0=POINTS[0] * 1e-170).message
    for condition in (1e11, 1e12):
        data = squeezing(condition) @ COVARIANCES @ squeezing(condition).T
        problem = rp.Problem(SPD, None, Distance(1.0, SPD, data))
        assert min(rp.stationarity(problem, each) for each in data) > 1e-2


def test_a_large_objective_is_not_unbounded():
    problem = rp.Problem(Euclidean(3), None, Distance(1e100, Euclidean(3), POINTS))
    assert np.allclose(rp.solve(problem, x0=POINTS[0]).x, weiszfeld(POINTS), atol=1e-4)


@pytest.mark.parametrize("manifold", ["euclidean", "sphere"])
def test_the_memory_of_a_median_grows_as_its_data_does(manifold):
    data = RNG.standard_normal((100, 600)) + 1
    data /= np.linalg.norm(data, axis=1, keepdims=True)
    median(manifold, data[:5])  # for its imports
    tracemalloc.start()
    x = median(manifold, data).x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    towards = data - x if manifold == "euclidean" else data - np.outer(data @ x, x)
    assert np.linalg.norm((towards / np.linalg.norm(towards, axis=1, keepdims=True)).mean(axis=0)) < 1e-4
    assert peak < 100 * data.nbytes
