"""Rules of `alm`, each with a problem that stalls or takes far longer without it."""

from collections import Counter

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.scipy.special import logsumexp
from pymanopt.manifolds import ComplexCircle, Euclidean, Oblique, Sphere

import riemprox as rp
from instances import gaussian
from races.models import MODELS
from riemprox.penalties import L1, Box, Composed, LInf
from riemprox.toolkit._metric import Metric


@pytest.mark.parametrize(
    ("solver", "size", "distance", "seed"),
    [("auto", 12, 300, 2), ("auto", 30, 1000, 1), ("auto", 30, 1000, 2), ("alm", 30, 100, 0)],
)
def test_newton_steps_find_the_minimum_from_where_most_entries_have_saturated(solver, size, distance, seed):
    centre = distance * np.linspace(-3, 4, size)
    problem = rp.Problem(Euclidean(size), lambda x: logsumexp(anp.concatenate([x - centre, centre - x])))
    result = rp.solve(problem, solver, seed=seed, max_iter=300)
    assert result.converged and result.objective == pytest.approx(np.log(2 * size))


def race(name, scale, seed):
    return rp.model(name, **MODELS[name](np.random.default_rng(seed), scale))


def test_a_good_point_among_many_near_kinks_gets_a_multiplier_that_balances_it():
    result = rp.solve(race("spectral_clustering", 3, 3))
    assert result.converged and result.counts["inner_iterations"] < 45


def test_a_constraint_on_each_row_beside_l1_takes_few_products(monkeypatch):
    calls = Counter()
    product = Metric.penalty_product

    def counted(metric, direction):
        calls["all" if metric.free is None else "polishing"] += 1
        return product(metric, direction)

    monkeypatch.setattr(Metric, "penalty_product", counted)
    assert rp.solve(race("community_detection", 2, 2)).converged
    assert calls["polishing"] < 200 and calls["all"] < 1200


def test_a_term_whose_derivative_is_mostly_normal_keeps_up_with_the_others():
    arguments = MODELS["fair_pca"](np.random.default_rng(108), 1) | {"n_components": 7, "alpha": 0.15}
    assert rp.solve(rp.model("fair_pca", **arguments), max_iter=280).converged


def test_a_term_that_is_stationary_at_the_start_is_not_made_rigid():
    data = np.random.default_rng(0).standard_normal((30, 12))
    variances, axes = np.linalg.eigh(data.T @ data)
    enough = Composed(Box(0.8 * variances[-1], None), lambda x: x @ (data.T @ data) @ x)
    assert rp.solve(rp.Problem(Sphere(12), None, L1(1.0) + enough), "alm", x0=axes[:, -1]).iterations < 130


def test_a_constraint_that_the_manifold_implies_changes_nothing():
    target = gaussian(8, 1, 0)[:, 0]
    kept = np.sign(target) * np.maximum(np.abs(target) - 0.2, 0)
    penalty = L1(0.2) + Composed(Box(1, 1), lambda x: x @ x)
    result = rp.solve(rp.Problem(Sphere(8), lambda x: -target @ x, penalty), "alm")
    assert result.converged and np.allclose(result.x, kept / np.linalg.norm(kept), atol=1e-5)


def test_short_steps_along_curved_ties_do_not_drive_the_parameter_up():
    """The least coherence of 22 lines in five dimensions."""
    pairs = np.triu_indices(22, 1)
    problem = rp.Problem(Oblique(5, 22), None, Composed(LInf(1.0), lambda x: (x.T @ x)[pairs]))
    assert rp.solve(problem, max_iter=500).converged


def test_the_parameter_falls_again_where_steps_crawl():
    """The phases of 20 antennas, for the lowest side lobe."""
    nearest = np.exp(np.random.default_rng(33).uniform(np.log([8, 0.1]), np.log([64, 0.4])))[1]
    steering = np.exp(1j * np.pi * np.outer(np.linspace(nearest, 1, 80), np.arange(20)))
    problem = rp.Problem(ComplexCircle(20), None, Composed(LInf(1.0), lambda x: steering @ x))
    assert rp.solve(problem, max_iter=900).converged
