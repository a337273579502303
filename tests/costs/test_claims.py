"""What a cost declares lapses in a subclass that changes what it rests on."""

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Stiefel

import riemprox as rp
from riemprox.costs import Smooth, SquaredDistance, Variance

DATA = np.random.default_rng(0).standard_normal((20, 5))
BY_DIFFERENCES = Smooth().hessian_precision


class Tilted:
    def evaluate(self, x):
        value, gradient = super().evaluate(x)
        return value + x.sum(), lambda: gradient() + 1


class Same(Variance):
    pass


class TiltedVariance(Tilted, Variance):
    pass


class TiltedDistance(Tilted, SquaredDistance):
    pass


class WithHessian(TiltedVariance):
    def hessian(self, x, direction):
        return Variance.hessian(self, x, direction)


class WithRoughHessian(WithHessian):
    exact_hessian = False
    hessian = WithHessian.hessian


def test_a_hessian_is_exact_only_for_the_cost_that_defined_it():
    assert Same(DATA).hessian_precision == WithHessian(DATA).hessian_precision == Smooth.precision < BY_DIFFERENCES
    assert SquaredDistance(Euclidean(5), DATA).hessian_precision == Smooth.precision
    for cost in (TiltedVariance(DATA), WithRoughHessian(DATA), TiltedDistance(Euclidean(5), DATA)):
        assert cost.hessian_precision == BY_DIFFERENCES


def test_dssal1_works_on_the_data_only_if_that_is_the_whole_cost():
    def solved(kind):
        start, lipschitz = Variance(DATA).minimizers(2)
        problem = rp.Problem(Stiefel(5, 2), kind(DATA), rp.penalties.L1(1.0), lipschitz=lipschitz, start=start)
        return rp.solve(problem, "dssal1", max_iter=5, warn=False).x

    assert np.array_equal(solved(Same), solved(Variance))
    with pytest.raises(rp.IncompatibleError, match="the sparse_pca model"):
        solved(TiltedVariance)


def test_a_cost_has_its_own_hessian_wherever_that_is_defined_until_it_lapses():
    class Curved:
        def hessian_at(self, x):
            return lambda direction: 2 * direction

    class Mixed(Curved, Smooth):
        pass

    assert Same.own_hessian and WithHessian.own_hessian and Mixed.own_hessian
    assert not (Smooth.own_hessian or TiltedVariance.own_hessian or TiltedDistance.own_hessian)
