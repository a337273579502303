import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Sphere

import riemprox as rp
from riemprox.penalties import L1, Box, Composed
from support import quietly

WEIGHTS = np.arange(1.0, 21)


def rayleigh(lower_bound):
    return rp.Problem(Sphere(20), lambda x: WEIGHTS @ x**2, lower_bound=lower_bound)


def version(result, path):
    result.save(path)
    return np.load(path)["format_version"]


def test_a_proof_is_reported_and_stored(tmp_path):
    result = rp.solve(rayleigh(lambda x: 1.0))
    assert result.is_global and "globally" in result.message and "lower bound" in str(result)
    assert result.stationarity == pytest.approx(1 - 1 / result.objective, abs=1e-15)
    assert version(result, tmp_path / "a") == 4 and version(rp.solve(rayleigh(None)), tmp_path / "b") == 1
    for stored in (rp.load(tmp_path / "a"), pickle.loads(pickle.dumps(result))):
        assert stored.lower_bound == 1 and stored.is_global
    assert rp.load(tmp_path / "b").lower_bound is None and rp.commands.summary(result)["is_global"]


@pytest.mark.parametrize("stop", [{"target": 2.0}, {"max_gradients": 3}])
def test_the_statuses_of_the_same_format_are_stored_in_it(stop, tmp_path):
    result = quietly(rayleigh(None), **stop)
    assert version(result, tmp_path / "a") == 4 and rp.load(tmp_path / "a").status == next(iter(stop))


@pytest.mark.parametrize(("bound", "reported"), [(0.5, 0.5), (None, None), (-np.inf, None), (np.nan, None)])
def test_a_loose_bound_leaves_the_usual_check(bound, reported):
    result = rp.solve(rayleigh(lambda x: bound))
    assert result.converged and not result.is_global and result.lower_bound == reported


def test_a_degenerate_minimum_ends_once_its_objective_has_settled():
    def flat(**more):
        problem = rp.Problem(Euclidean(3), lambda x: 1 + anp.sum((x - 1) ** 4), lipschitz=12, **more)
        return quietly(problem, "manpg", x0=np.zeros(3), max_iter=5000)

    asked = []
    proved = flat(lower_bound=lambda x: asked.append(x) or 1.0)
    assert proved.is_global and proved.iterations < 2000 and len(asked) < 5 and not flat().converged


def test_a_run_at_its_limit_gets_a_bound_and_may_pass_by_it():
    result = quietly(rayleigh(lambda x: 1.0), max_iter=1)
    assert result.status == "max_iter" and result.lower_bound == 1 and not result.is_global
    quartic = rp.Problem(Euclidean(3), lambda x: 1 + anp.sum((x - 1) ** 4), lower_bound=lambda x: 1.0)
    assert rp.solve(quartic, x0=np.full(3, 1.01), max_iter=0).is_global


def test_a_false_bound_proves_nothing():
    with pytest.warns(UserWarning, match="lower_bound 1.5 is wrong"):
        result = rp.solve(rayleigh(lambda x: 1.5))
    assert result.objective == pytest.approx(1) and result.lower_bound is None and not result.is_global


def test_a_point_that_misses_its_constraints_is_not_proved():
    problem = rp.Problem(Euclidean(3), lambda x: x @ x, Composed(Box(3, 3), anp.sum), lower_bound=lambda x: 3.0)
    result = rp.solve(problem)
    assert result.is_global and result.violation < 1e-12
    assert not quietly(problem, x0=np.array([3**0.5, 0, 0]), max_iter=0, finish=False).converged


def test_a_proved_answer_has_exact_zeros():
    centre = np.array([3.0, 0.2, -2.0])
    problem = rp.Problem(Euclidean(3), lambda x: anp.sum((x - centre) ** 2) / 2, L1(1.0), lower_bound=lambda x: 4.02)
    result = rp.solve(problem, "admm")
    assert result.is_global and result.x[1] == 0
    assert rp.solve(problem.with_penalty(L1(0.1))).lower_bound is None


def test_a_stage_by_stage_problem_is_proved_at_its_end():
    class Twice(rp.StagedProblem):
        def stages(self, x0):
            return (yield rayleigh(None), x0).x

        def conditions(self, x):
            return [(rayleigh(None), x)]

    assert rp.solve(Twice(Sphere(20), lambda x: WEIGHTS @ x**2, lower_bound=lambda x: 1.0)).is_global


def test_what_is_no_bound_is_refused():
    with pytest.raises(rp.InputError, match="must be a function"):
        rayleigh(1.0)
    with pytest.raises(rp.InputError, match="number or None"):
        rp.solve(rayleigh(lambda x: x))
