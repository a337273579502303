"""The searches along a step, against the functions that they search."""

import numpy as np
import pytest
from pymanopt.manifolds import Sphere
from scipy import optimize

import riemprox as rp
from riemprox.penalties import L1
from riemprox.toolkit._searches import along_envelope, along_step


@pytest.mark.parametrize("seed", range(4))
def test_a_step_is_halved_to_the_first_length_that_meets_armijos_rule(seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0, 100, 8)
    problem = rp.Problem(Sphere(8), lambda x: weights @ x**2, L1(0.1))
    run = rp.Run(problem)
    point = run.at(problem.geometry.random_point(rng))
    step = rp.TangentDual(run, run.request(point, 1.0)).exact()

    def moved(length):
        z = point.x + length * step.direction
        return z / np.linalg.norm(z)

    lengths = 0.5 ** np.arange(30)
    falls = np.array([point.objective - problem.objective(moved(length)) for length in lengths])
    expected = lengths[falls >= 0.3 * lengths * step.energy][0]
    trial, length = along_step(run, point, step, 0.3, 0.5, 30)
    assert length == expected < 1
    assert np.allclose(trial.x, moved(expected))
    assert along_step(run, point, step, 0.3, 0.5, 1) == (point, 0.0)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_along_an_envelope_ends_where_its_slope_vanishes(seed):
    rng = np.random.default_rng(seed)
    v = rng.standard_normal(30)
    moved = 5 * rng.standard_normal(30)

    def slope(length):
        """The envelope of l1 is Huber's function, whose gradient is a clipping."""
        return -20 + length + (np.clip((v + length * moved) / 0.1, -1, 1) - np.clip(v / 0.1, -1, 1)) @ moved

    length = along_envelope(L1(1.0), v, moved, 0.1, -20.0, 1.0)
    assert abs(slope(length)) <= 0.01 * 20
    assert length == pytest.approx(optimize.brentq(slope, 0, 1), rel=0.1)
