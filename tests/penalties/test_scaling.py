"""A number times a penalty."""

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean

import riemprox as rp
from riemprox import penalties as P


class Shrink:
    def value(self, x):
        return np.abs(x).sum()

    def prox(self, v, step):
        return v - np.clip(v, -step, step)


PENALTIES = [P.L1(0.5), P.L21(1.0), P.Group(1.0, [0, 0, 1, 1]), P.ElasticNet(1.0, 0.5), P.NonnegativeL1(1.0)]
PENALTIES += [P.Nuclear(1.0), P.Max(1.0), P.LInf(1.0), P.Quantile(1.0, 0.3), P.MCP(1.0), P.SCAD(1.0), P.Box(0, 1)]
PENALTIES += [P.L1(0.2) + P.L21(1.0), P.Composed(P.L1(1.0), np.diff(np.eye(4), axis=0)) + Shrink()]
TARGET = np.random.default_rng(0).normal(size=(4, 2))


@pytest.mark.parametrize("penalty", PENALTIES, ids=lambda penalty: type(penalty).__name__)
def test_a_factor_on_the_penalty_is_its_reciprocal_on_the_cost(penalty):
    scaled = rp.solve(rp.Problem(Euclidean(4, 2), lambda x: ((x - TARGET) ** 2).sum(), np.float64(0.6) * penalty))
    plain = rp.solve(rp.Problem(Euclidean(4, 2), lambda x: ((x - TARGET) ** 2).sum() / 0.6, penalty))
    assert np.allclose(scaled.x, plain.x, atol=1e-4) and scaled.objective == pytest.approx(0.6 * plain.objective)


@pytest.mark.parametrize("seed", range(6))
def test_a_prox_that_takes_one_step_length_converges_in_a_sum(seed):
    target, fused = np.random.default_rng(seed).normal(size=(4, 2)), P.Composed(P.L1(1.0), np.diff(np.eye(4), axis=0))
    own, bundled = (
        rp.solve(rp.Problem(Euclidean(4, 2), lambda x: ((x - target) ** 2).sum() / 0.6, fused + g), max_iter=120)
        for g in (Shrink(), P.L1(1.0))
    )
    assert own.objective == pytest.approx(bundled.objective, rel=1e-6)


def test_a_bundled_penalty_stays_what_it_is():
    assert type(0.1 * P.L1(2.0)) is P.L1 and (P.L1(2.0) / 4).alpha == 0.5 and (0 * P.L1(2.0)).vanishes


@pytest.mark.parametrize("penalty", [P.MCP(1.0), P.SCAD(1.0)])
def test_a_scaled_concave_penalty_meets_the_contract(penalty):
    rp.testing.check_penalty(0.4 * penalty)


def test_a_factor_of_zero_keeps_a_constraint():
    assert (0 * P.Box(0, 1)).value(np.array([2.0])) == np.inf and (0 * P.MCP(1.0)).value(np.ones(2)) == 0


@pytest.mark.parametrize(("factor", "words"), [(-1, "concave"), (np.nan, "finite"), (np.ones(2), "one finite number")])
def test_other_factors_are_refused(factor, words):
    with pytest.raises(rp.InputError, match=words):
        factor * P.L1(1.0)
