"""What a run does after it is stopped. Work is counted in calls of the problem's parts, and never timed."""

from collections import Counter

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import SpecialOrthogonalGroup, Sphere, Stiefel, SymmetricPositiveDefinite

import riemprox as rp
from riemprox._base import deadline
from riemprox._evaluation.jacobian import Jacobian
from riemprox._run import clock, limits
from riemprox.penalties import L1, Box, Composed, Spectral
from support import orthonormality, quietly


def normals(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


def spectral():
    target = normals(50, 50) / 50**0.5
    return rp.Problem(SpecialOrthogonalGroup(50), None, Composed(Spectral(1.0), lambda x: x - target))


def dictionary():
    signals = normals(600, 20)
    return rp.Problem(Stiefel(20, 20), None, Composed(L1(1.0), lambda x: signals @ x))


def precision():
    sample = np.corrcoef(normals(100, 150))
    return rp.Problem(SymmetricPositiveDefinite(100), lambda x: anp.sum(sample * x) - anp.linalg.slogdet(x)[1], L1(0.1))


def constrained():
    """It has curved constraints, and too many entries for a search of multipliers."""
    rows = normals(20, 900)
    weights = normals(900)
    constraint = Composed(Box(None, 0.05), lambda x: rows @ x + (rows @ x) ** 2)
    return rp.Problem(Sphere(900), lambda x: weights @ x, L1(0.5) + constraint)


def stopped(problem, way, at_stop=lambda: None):
    def callback(progress):
        if progress.iteration < 4:
            return False
        at_stop()
        if way == "INTERRUPTED":
            raise KeyboardInterrupt
        return way == "CALLBACK"

    result = quietly(problem, seed=0, callback=callback, max_iter=4 if way == "MAX_ITER" else 100)
    assert result.status.name == way
    return result


@pytest.fixture
def still_clock(monkeypatch):
    """So that only counted work can end anything."""
    now = [0.0]
    for module in (limits, clock, deadline):
        monkeypatch.setattr(module, "perf_counter", lambda: now[0])
    return now


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def count(owner, name):
        method = getattr(owner, name)

        def counted(*arguments):
            counts[name] += 1
            return method(*arguments)

        monkeypatch.setattr(owner, name, counted)

    count(rp.Run, "hessian")
    count(Jacobian, "push")
    return counts


@pytest.mark.parametrize("way", ["CALLBACK", "MAX_ITER", "INTERRUPTED"])
@pytest.mark.parametrize("case", [spectral, dictionary, precision])
def test_a_short_run_has_a_short_ending(case, way, calls, still_clock):
    result = stopped(case(), way, calls.clear)
    assert 0 < calls.total() < 200
    assert result.stationarity > 1e-3
    assert result.objective < result.history["objective"][0]


@pytest.mark.parametrize("way", ["CALLBACK", "MAX_ITER", "INTERRUPTED"])
def test_constraints_are_not_given_up_for_it(way, still_clock):
    result = stopped(constrained(), way)
    assert result.objective < np.inf
    assert result.violation < 1e-10


@pytest.mark.parametrize("way", ["CALLBACK", "MAX_ITER", "INTERRUPTED"])
def test_nor_are_the_zeros_of_a_prox(way, still_clock):
    data = normals(30, 4000)
    result = stopped(rp.Problem(Stiefel(4000, 5), lambda x: -anp.sum((data @ x) ** 2) / 30, L1(1.0)), way)
    assert np.mean(result.x == 0) > 0.2
    assert orthonormality(result.x) < 1e-12


@pytest.mark.parametrize("iterations", [10, 20, 40])
@pytest.mark.parametrize("is_constrained", [False, True])
def test_polishing_does_not_undo_the_run(iterations, is_constrained):
    data = normals(100, 1000)
    penalty = L1(0.1) + Composed(L1(0.1), lambda x: x[1:] - x[:-1])
    if is_constrained:
        penalty = penalty + Composed(Box(0, 0), lambda x: anp.sum(x, axis=0))
    problem = rp.Problem(Stiefel(1000, 4), lambda x: -anp.sum((data @ x) ** 2) / 100, penalty)
    assert quietly(problem, seed=0, max_iter=iterations).objective < -30


def test_after_ctrl_c_the_constraints_come_before_the_check(still_clock, monkeypatch):
    hessian = rp.Run.hessian

    def slow_hessian(*arguments):
        still_clock[0] += 1.0
        return hessian(*arguments)

    monkeypatch.setattr(rp.Run, "hessian", slow_hessian)
    result = stopped(constrained(), "INTERRUPTED")
    assert result.objective < np.inf
    assert result.violation < 1e-10


def test_the_ending_is_repeatable():
    first = stopped(dictionary(), "MAX_ITER")
    second = stopped(dictionary(), "MAX_ITER")
    assert np.array_equal(first.x, second.x)
    assert first.stationarity == second.stationarity
    assert orthonormality(first.x) < 1e-12


def test_a_check_that_is_cut_short_does_not_pass(monkeypatch):
    """The run's own check is never due, so only that of its ending can find the minimum."""
    monkeypatch.setattr("riemprox._run.schedule.Schedule.due", lambda *_: False)
    problem = precision()
    monkeypatch.setattr(limits, "_FREE_ENTRIES", 1e7)
    assert rp.solve(problem, x0=np.eye(100), max_iter=30).status is rp.Status.CONVERGED
    monkeypatch.setattr(limits, "_FREE_ENTRIES", 0.0)
    monkeypatch.setattr(limits, "_SHARE", 0.01)
    result = quietly(problem, x0=np.eye(100), max_iter=30)
    assert result.status is rp.Status.MAX_ITER
    assert np.isnan(result.stationarity)
