"""`newton_cg` corrects the steps of any prox, and not only those of a penalty with a support."""

import cvxpy as cp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Stiefel

import riemprox as rp
from instances import gaussian
from riemprox import penalties

RNG = np.random.default_rng(0)
DESIGN = RNG.standard_normal((30, 12)) + RNG.standard_normal((30, 1))
RESPONSES = DESIGN @ RNG.standard_normal((12, 4))


class Ball:
    """A constraint that does not declare itself one."""

    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 5 + 1e-12 else np.inf

    def prox(self, v, step):
        return v / max(np.linalg.norm(v) / 5, 1.0)


#: Each penalty, with its term and its constraints in CVXPY.
CASES = {
    "box": (penalties.Box(-1, 1), lambda x: (0, [cp.abs(x) <= 1])),
    "huber": (penalties.Huber(2.0), lambda x: (cp.sum(cp.huber(x)), [])),
    "linf": (penalties.LInf(20.0), lambda x: (20 * cp.max(cp.abs(x)), [])),
    "nuclear": (penalties.Nuclear(20.0), lambda x: (20 * cp.normNuc(x), [])),
    "simplex": (penalties.Simplex(3.0), lambda x: (0, [x >= 0, cp.sum(x, axis=0) == 3])),
    "a user's constraint": (Ball(), lambda x: (0, [cp.norm(x, "fro") <= 5])),
}


@pytest.mark.parametrize("name", CASES)
def test_the_default_reaches_the_minimum_in_fewer_iterations_than_momentum(name):
    penalty, in_cvxpy = CASES[name]
    problem = rp.Problem(
        Euclidean(12, 4),
        lambda x: np.sum((DESIGN @ x - RESPONSES) ** 2) / 2,
        penalty,
        gradient=lambda x: DESIGN.T @ (DESIGN @ x - RESPONSES),
        start=penalty.prox(np.zeros((12, 4)), 1.0),
    )
    x = cp.Variable((12, 4))
    term, constraints = in_cvxpy(x)
    least = cp.Problem(cp.Minimize(cp.sum_squares(DESIGN @ x - RESPONSES) / 2 + term), constraints).solve(cp.CLARABEL)
    result = rp.solve(problem)
    assert result.converged and result.config["solver"]["name"] == "newton_cg" and not result.hand_overs
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result.iterations < 0.6 * rp.solve(problem, "amanpg").iterations


def test_a_penalty_with_only_a_prox_never_gets_single_precision():
    class InDouble:
        def value(self, x):
            assert x.dtype == float
            return np.abs(x).sum()

        def prox(self, v, step):
            assert v.dtype == float
            return v - np.clip(v, -step, step)

    assert rp.solve(rp.Problem(Stiefel(400, 3), rp.costs.Variance(gaussian(20, 400, 1)), InDouble())).converged
