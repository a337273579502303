"""Max, LInf and Quantile in whole problems."""

import cvxpy as cp
import numpy as np
import pytest
from pymanopt import manifolds as m

import riemprox as rp
from riemprox.penalties import Composed, LInf, Max, Quantile


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize(
    ("penalty", "model"),
    [
        (LInf(2.0), lambda r: 2 * cp.norm_inf(r)),
        (Quantile(1.0, 0.8), lambda r: cp.sum(cp.maximum(0.8 * r, -0.2 * r))),
        (Max(1.0) + Quantile(0.3, 0.0), lambda r: cp.max(r) + 0.3 * cp.sum(cp.neg(r))),
    ],
)
def test_regression_by_the_largest_residual_and_by_quantiles(penalty, model, offset):
    rng, x = np.random.default_rng(1), cp.Variable(4)
    a, b = np.c_[np.ones(60), rng.normal(size=(60, 3)) * [1e3, 1, 1e-3]], rng.normal(size=60)
    best = cp.Problem(cp.Minimize(model(b - a @ x))).solve(cp.CLARABEL)
    problem = rp.Problem(m.Euclidean(4), None, Composed(penalty, lambda x: b + offset - a @ x))
    result = rp.solve(problem)
    assert result.objective == pytest.approx(best, rel=1e-6) and rp.stationarity(problem, result.x) < 1e-4
    assert np.allclose(result.multipliers[0] @ (a / np.abs(a).max(axis=0)), 0, atol=1e-4)


def test_the_largest_modulus_of_complex_numbers():
    rng, z = np.random.default_rng(0), cp.Variable(3, complex=True)
    a, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((9, 3), (9,)))
    best = cp.Problem(cp.Minimize(cp.max(cp.abs(a @ z - b)))).solve(cp.CLARABEL)
    result = rp.solve(rp.Problem(m.ComplexEuclidean(3), None, Composed(LInf(1.0), lambda z: a @ z - b)))
    assert result.objective == pytest.approx(best, rel=1e-6) and np.abs(result.multipliers[0]).sum() == pytest.approx(1)


@pytest.mark.parametrize("penalty", [Max(1.0), Quantile(1.0, 0.3)])
def test_an_order_has_no_meaning_for_complex_numbers(penalty):
    with pytest.raises(rp.IncompatibleError, match="no meaning"):
        rp.Problem(m.ComplexEuclidean(3), None, penalty)
