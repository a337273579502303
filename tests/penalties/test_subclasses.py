"""What a subclass, or a penalty with no prox, gets by default."""

import numpy as np
import pytest

import riemprox as rp
from riemprox import penalties as P
from riemprox import testing


@pytest.mark.parametrize("parent", [P.Max, P.LInf, P.Spectral])
def test_a_subclass_that_overrides_the_value_can_keep_the_prox(parent):
    class Raised(parent):
        def value(self, x):
            return super().value(x) + 1

    assert not Raised(0.5).provides("envelope")
    testing.check_penalty(Raised(0.5))


def test_a_penalty_that_only_splits_has_the_chain_rules_subgradient():
    matrix = np.random.default_rng(0).standard_normal((4, 3))

    class Own(rp.Penalty):
        def value(self, x):
            return np.abs(matrix @ x).sum()

        def split(self):
            return P.Composed(P.L1(1.0), matrix).split()

    x = np.array([1.0, -2.0, 0.5])
    assert np.allclose(Own().subgradient(x), matrix.T @ np.sign(matrix @ x))
