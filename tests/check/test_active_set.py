"""The bound on a proximal problem's forward error, and what else spares a check its products."""

from collections import Counter

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Positive

import riemprox as rp
from riemprox._check import active_set, diagonal, second_order
from riemprox._check.check import Candidate
from riemprox._check.verdict import check_for, judge
from riemprox._evaluation.evaluator import Evaluator
from riemprox.penalties import MCP, Box, Huber, LInf, Max, Spectral
from riemprox.toolkit._lipschitz import Estimates, scale_at
from riemprox.toolkit._scaling import diagonal_scaling

SHAPE = (20, 6)


def check_of(problem, x, tol=1e-5):
    run = Evaluator(problem, tol, Counter())
    run.start = run.at(np.asfortranarray(x))
    return check_for(run, Estimates(run)), run.start


def regression(penalty, seed, condition=3.0, decades=0.0):
    """Its design has this condition number, before its columns get units that span so many decades."""
    rng = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(rng.standard_normal((40, SHAPE[0])), full_matrices=False)
    design = left * np.geomspace(1, 1 / condition, SHAPE[0]) @ right * np.logspace(0, decades, SHAPE[0])
    seen = design @ rng.standard_normal(SHAPE) + 0.1 * rng.standard_normal((40, SHAPE[1]))
    return rp.Problem(Euclidean(*SHAPE), lambda x: anp.sum((design @ x - seen) ** 2) / 2, penalty)


PENALTIES = [Box(-1, 1), Huber(0.3), MCP(0.02), Max(2.0), LInf(2.0), Spectral(2.0)]


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize(("condition", "decades"), [(3, 0), (30, 0), (3, 2)])
def test_the_bound_takes_the_side_of_the_whole_newton_step(penalty, condition, decades):
    problem = regression(penalty, 0, condition, decades)
    x = rp.solve(problem, tol=1e-4).x
    whole = rp.stationarity(problem, x)
    for tol in (whole / 3, 3 * whole):
        check, point = check_of(problem, x, tol)
        stationarity = check.measure(Candidate(point)).stationarity
        assert (stationarity <= tol) == (whole <= tol)
        assert stationarity > min(whole / 2, tol)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_a_well_conditioned_answer_takes_few_products(penalty):
    found = rp.solve(regression(penalty, 1))
    assert found.converged and found.counts["hessian_products"] < 95


def bowl(curvatures):
    """Its minimum is at ones. Also returns its axes."""
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((len(curvatures),) * 2))[0]
    hessian = axes.T * curvatures @ axes
    pull = hessian.sum(axis=1)
    return rp.Problem(Euclidean(len(axes)), lambda x: x @ hessian @ x / 2 - pull @ x, Box(-5, 5)), axes


def test_a_weak_direction_that_the_gradient_hardly_shows_is_not_missed(monkeypatch):
    monkeypatch.setattr(active_set, "GLIMPSE", 1.0)  # so that it rests on the bound alone
    problem, axes = bowl(np.append(2e-3, np.linspace(0.9, 1, 59)))
    check, point = check_of(problem, 1 + 1.2e-3 * axes[0] + 1.2e-4 * axes[30], 1e-4)
    answer = check.measure(Candidate(point))
    assert answer.residuals.backward < 1e-4 < answer.stationarity


def test_no_point_is_refused_for_slopes_that_are_rounding():
    problem, _ = bowl(np.geomspace(1e-3, 1, 60))
    check, point = check_of(problem, np.ones(60), 1e-15)
    assert check.measure(Candidate(point)).stationarity <= 1e-15


def test_a_recorded_iterate_has_its_scales_found_once(monkeypatch):
    problem = regression(Huber(0.3), 1)
    check, point = check_of(problem, rp.solve(problem).x)
    found = []
    monkeypatch.setattr(diagonal, "diagonal_scaling", lambda *given: found.append(1) or diagonal_scaling(*given))
    check.measure(check.polish(check.run.at(point.x, check.run.smooth.rough())))
    assert len(found) == 1


@pytest.mark.parametrize("curvature", [-1e-2, -1.0])
@pytest.mark.parametrize("penalty", [Max(3.0), Box(None, 5.0)], ids=str)
def test_a_saddle_on_the_active_set_is_seen(penalty, curvature):
    """Under `Max`, the way down moves the three largest entries together."""
    x = np.append(np.full(3, 5.0), np.linspace(1, 2, 47))
    slopes = -1.0 * (x == 5)
    down = slopes / 3**0.5 if penalty.homogeneous else np.eye(50)[7]
    hessian = np.diag(np.linspace(1, 3, 50))
    hessian += (curvature - down @ hessian @ down) * np.outer(down, down)
    problem = rp.Problem(Euclidean(50), lambda z: slopes @ (z - x) + (z - x) @ hessian @ (z - x) / 2, penalty)
    check, point = check_of(problem, x)
    answer = check.measure(Candidate(point))
    assert answer.stationarity < 1e-5
    assert judge(check, answer, point, 10).lower


def test_a_singular_system_wastes_few_products():
    design = np.random.default_rng(0).standard_normal((300, 400)) * np.geomspace(1, 1e-2, 300)[:, None]
    problem = rp.Problem(Euclidean(400), lambda x: anp.sum((design @ (x - 1)) ** 2), Box(-5, 5))
    check, point = check_of(problem, np.ones(400))
    assert check.measure(Candidate(point)).stationarity < 1e-5
    assert check.run.counts["hessian_products"] < 150


def test_scales_are_kept_while_polishing_makes_zeros_and_no_longer():
    problem = regression(Box(0, 1), 2)
    x = rp.solve(problem).x
    check, point = check_of(problem, np.where(x == 0, 1e-9, x))
    scaling = check._scales_at(point).scaling
    assert check._scales_at(check.run.at(x)).scaling is scaling
    assert check._scales_at(check.run.at(np.where(x == 0, 1e-3, x))).scaling is not scaling


def test_scales_are_not_kept_from_a_stand_in_or_on_an_open_set():
    problem = regression(Box(0, 1), 2)
    check, point = check_of(problem, np.full(SHAPE, 0.5))
    rough = check._scales_at(check.run.at(point.x, check.run.smooth.rough()))
    assert check._scales_at(point).scaling is not rough.scaling

    check, point = check_of(rp.Problem(Positive(2, 1), lambda x: anp.sum((x - 1) ** 2)), np.array([[1e-9], [2.0]]))
    assert check._scales_at(point).scaling is not check._scales_at(point).scaling


@pytest.mark.parametrize("quartic", [0.0, 1e-3])
def test_the_lipschitz_constant_is_found_again_only_if_the_hessian_has_changed(quartic):
    weights = np.linspace(1, 2, 50)
    problem = rp.Problem(Euclidean(50), lambda x: anp.sum(weights * x**2) + quartic * x[0] ** 4)
    check, point = check_of(problem, np.ones(50))
    run = check.run
    assert scale_at(run, point).lipschitz == pytest.approx(4, rel=0.03)
    before = run.counts["hessian_products"]
    assert scale_at(run, run.at(30 * point.x)).lipschitz == pytest.approx(max(4, 2 + 10800 * quartic), rel=0.03)
    assert (run.counts["hessian_products"] == before + 1) == (not quartic)


def test_what_is_left_to_gain_beside_a_flat_valley_is_no_way_down():
    problem = rp.Problem(Euclidean(2), lambda x: (x[0] + x[1] - 2) ** 2, Box(-5, 5))
    check, point = check_of(problem, np.array([1.0, 1 + 1e-7]))
    residuals = check.residuals(Candidate(point))
    assert not second_order._along(residuals, np.array([1.0, -1 - 1e-6]), 0.0).lower


@pytest.mark.parametrize(("penalty", "is_bounded"), [(Box(-1, 1), False), (LInf(2.0), True)], ids=str)
def test_a_slow_start_ends_the_bound_only_where_a_stronger_preconditioner_may_follow(penalty, is_bounded, monkeypatch):
    monkeypatch.setattr(active_set, "_LONGEST_GLIMPSE", 1)
    problem = regression(penalty, 0)
    check, point = check_of(problem, rp.solve(problem, tol=1e-8).x)
    assert bool(check.measure(Candidate(point)).residuals.spectrum) == is_bounded
