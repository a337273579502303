"""A solver tells the run of its multipliers on the iterates, and writes nothing into it."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt import manifolds as m

import riemprox as rp
from riemprox_solvers._default.hand_over import with_hand_over


def started(problem, x):
    run = rp.Run(problem)
    run.start = run.at(x)
    return run


@pytest.mark.parametrize("name", ["alm", "admm", "sadmm", "radmm"])
def test_the_subgradient_travels_on_the_iterate(name):
    """The least of `|x - (3, 0)|^2 / 2 + |2 x_0 - 2 x_1| / 2` is at (2, 1), where the outer penalty's slope is 1/2."""
    penalty = rp.penalties.Composed(rp.penalties.L1(0.5), np.array([[2.0, -2.0]]))
    run = started(rp.Problem(m.Euclidean(2), lambda x: ((x[0] - 3) ** 2 + x[1] ** 2) / 2, penalty), np.zeros(2))
    *_, last = itertools.islice(rp.component("solver", name).iterate(run), 100)
    assert last.dual == pytest.approx([0.5], abs=1e-4)
    assert run.dual is None and run.multiplier is None


def test_the_manifolds_multiplier_travels_on_the_iterate():
    run = started(rp.Problem(m.Sphere(3), lambda x: anp.sum(np.arange(1, 4) * x**2)), np.ones(3) / 3**0.5)
    *_, last = itertools.islice(rp.component("solver", {"name": "alm", "memory": 0}).iterate(run), 100)
    assert run.geometry.normal(last.point.x, last.multiplier) == pytest.approx(last.point.gradient, abs=1e-6)
    assert run.multiplier is None


@pytest.mark.parametrize(("raises", "methods"), [(True, {"alm"}), (False, set())])
def test_newtons_steps_follow_an_error_at_a_bound_but_not_an_end_where_the_cost_fails(raises, methods):
    problem = rp.Problem(m.Euclidean(2), lambda x: anp.sum(x - anp.log(x)), rp.penalties.Box(0, None))
    run = started(problem, np.full(2, 3.0))

    def first_order(point):
        with np.errstate(divide="ignore"):
            at_bound = run.at(0 * point.x)
            assert at_bound.cost == np.inf
        if raises:
            yield rp.Iterate(at_bound, at_bound.gradient_norm)

    assert {item.method for item in itertools.islice(with_hand_over(run, first_order), 3)} == methods
