"""`max_time` and Ctrl-C hold within two gradients. The clock here is one that each evaluation advances."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Stiefel

import riemprox as rp
from riemprox._base import deadline
from riemprox._run import clock as clock_module
from riemprox._run import limits
from riemprox.penalties import L1, Box, Composed
from support import factor_data, orthonormality, quietly

GRADIENT, COST = 1.0, 0.3
DATA = factor_data()
FORMS = {
    "smooth": (Stiefel(24, 2), None),
    "l1": (Stiefel(24, 2), L1(0.5)),
    "light l1": (Stiefel(24, 2), L1(1e-9)),
    "composed": (Stiefel(24, 2), Composed(L1(0.2), np.diff(np.eye(24), axis=0))),
    "simplex": (Euclidean(24, 2), Box(0, None) + Composed(Box(1, 1), anp.sum)),
}


class Clock:
    def __init__(self, monkeypatch, interrupt_at=np.inf):
        self.now, self.interrupt_at = 0.0, interrupt_at
        for module in (limits, clock_module, deadline):
            monkeypatch.setattr(module, "perf_counter", lambda: self.now)

    def spend(self, seconds):
        self.now += seconds
        if self.now > self.interrupt_at:
            self.now, self.interrupt_at = self.interrupt_at, np.inf
            raise KeyboardInterrupt

    def problem(self, form):
        def cost(x):
            self.spend(COST)
            return -np.sum((DATA @ x) ** 2)

        def gradient(x):
            self.spend(GRADIENT - COST)
            return -2 * DATA.T @ (DATA @ x)

        return rp.Problem(FORMS[form][0], cost, FORMS[form][1], gradient=gradient)


@pytest.mark.parametrize("limit", [2.5, 11.1, 47.3, 90.7, 150.2, 260.9])
@pytest.mark.parametrize("interrupted", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_limit_holds_within_two_gradients(form, interrupted, limit, monkeypatch):
    clock = Clock(monkeypatch, limit if interrupted else np.inf)
    result = quietly(clock.problem(form), tol=1e-14, max_time=None if interrupted else limit, n_starts=3)
    assert clock.now <= limit + 2 * GRADIENT
    finished = clock.now > limit - limits.TO_MEASURE or (
        form == "smooth" and result.converged and result.counts["starts"] > 1
    )
    assert result.status is (rp.Status.INTERRUPTED if interrupted else rp.Status.MAX_TIME) or finished
    assert result.objective == pytest.approx(clock.problem(form).objective(result.x))
    assert form == "simplex" or orthonormality(result.x) < 1e-10


def test_the_ending_fits_within_the_limit(monkeypatch):
    monkeypatch.setattr(Clock, "spend", lambda self, seconds: setattr(self, "now", self.now + seconds / 1000))
    clock = Clock(monkeypatch)
    result = quietly(clock.problem("composed"), "subgradient", tol=1e-14, max_time=0.5, max_iter=10**6)
    assert result.status is rp.Status.MAX_TIME and 0.3 < clock.now <= 0.501 and result.stationarity > 0


def test_zeros_are_exact_even_with_no_time_for_the_check(monkeypatch):
    result = quietly(Clock(monkeypatch).problem("l1"), "manpg", max_time=60)
    assert result.status is rp.Status.MAX_TIME and result.sparsity > 0.2 and np.isnan(result.stationarity)
