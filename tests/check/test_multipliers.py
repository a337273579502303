"""The multipliers that a result holds."""

import warnings

import numpy as np
import pytest
from pymanopt import manifolds as m

import riemprox as rp
from support import pca


@pytest.mark.parametrize("solver", ["auto", "manpg", "admm"])
def test_the_multiplier_of_a_plain_penalty_is_its_subgradient(solver, tmp_path):
    problem = pca()
    rp.solve(problem, solver).save(tmp_path / "result")
    result = rp.load(tmp_path / "result")
    x, (y,) = result.x, result.multipliers
    assert np.abs(y).max() <= 0.8 and np.array_equal(y[x != 0], 0.8 * np.sign(x[x != 0])) and result.violation == 0
    assert np.abs(problem.manifold.projection(x, problem.gradient(x) + y)).max() < 1e-4


def test_the_estimators_multipliers_follow_its_loadings():
    data = np.c_[np.ones(30), np.random.default_rng(0).normal(size=(30, 9))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = rp.SparsePCA(3, alpha=0.3).fit(data).result_
    assert np.array_equal(np.sign(result.multipliers[0])[result.x != 0], np.sign(result.x)[result.x != 0])


def test_with_no_penalty_there_is_no_multiplier():
    assert rp.solve(rp.Problem(m.Sphere(3), lambda x: x[0])).multipliers == []
