"""Turning each feature by a phase, and mixing the samples by a unitary matrix, changes nothing but the phases."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import riemprox as rp
from riemprox import testing

RNG = np.random.default_rng(0)
REAL = RNG.standard_normal((12, 30)) / 12**0.5
PHASES = np.exp(2j * np.pi * RNG.random(30))
COMPLEX = unitary_group.rvs(12, random_state=0) @ REAL * PHASES


@pytest.mark.parametrize("solver", ["auto", "amanpg", "arpg"])
@pytest.mark.parametrize("penalty", ["l1", "l21"])
def test_it_agrees_with_real_data(solver, penalty):
    shared = {"n_components": 2, "alpha": 1.0, "penalty": penalty}
    real, turned = (rp.model("sparse_pca", data=data, **shared) for data in (REAL, COMPLEX))
    expected, found = rp.solve(real, solver), rp.solve(turned, solver)
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)
    assert np.array_equal(found.x == 0, expected.x == 0) and found.sparsity > 0
    assert np.allclose(found.x.conj().T @ found.x, np.eye(2), atol=1e-10)
    assert turned.metrics(found.x) == pytest.approx(real.metrics(expected.x), rel=1e-4)


def test_a_covariance_gives_the_same():
    forms = {"data": COMPLEX}, {"covariance": COMPLEX.conj().T @ COMPLEX}
    first, second = (rp.solve(rp.model("sparse_pca", n_components=2, alpha=0.5, **form)) for form in forms)
    assert first.objective == pytest.approx(second.objective)
    testing.check_model("sparse_pca", data=COMPLEX[:2], n_components=3, alpha=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"covariance": COMPLEX.T @ COMPLEX}, "Hermitian"),
        ({"covariance": -COMPLEX.conj().T @ COMPLEX}, "semidefinite"),
        ({"data": COMPLEX, "deflation": True}, "no n_features or deflation"),
        ({"data": COMPLEX[:, :1]}, "only 1 features"),
        ({"data": COMPLEX * np.nan}, "NaN"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(rp.InputError, match=cause):
        rp.model("sparse_pca", n_components=2, alpha=0.5, **arguments)
