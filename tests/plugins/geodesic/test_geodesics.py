"""Each base manifold's geodesics, against pymanopt's distance and against differences."""

import pickle

import numpy as np
import pymanopt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds

import riemprox as rp
from riemprox import testing
from riemprox.manifolds import Power
from riemprox.penalties import TotalVariation

BASES = [
    manifolds.Euclidean(3),
    manifolds.Euclidean(2, 2),
    manifolds.Sphere(2),
    manifolds.Sphere(5),
    manifolds.Sphere(2, 3),
    manifolds.ComplexCircle(1),
    manifolds.ComplexCircle(3),
    *map(manifolds.SpecialOrthogonalGroup, (2, 3, 4, 5)),
    *map(manifolds.SymmetricPositiveDefinite, (2, 3, 4)),
    manifolds.PoincareBall(3),
    *map(rp.manifolds.Hyperboloid, (1, 3)),
]
every_base = pytest.mark.parametrize("base", BASES, ids=str)


@every_base
def test_conformance(base):
    testing.check_geodesics(base)


class Wrong(rp.geodesics.Geodesics):
    manifold_class = manifolds.Positive

    def displacement(self, x, y):
        return (y - x).reshape(len(x), -1)


def test_conformance_can_fail(own_registry):
    rp.register("geodesics", "wrong", Wrong)
    with pytest.raises(AssertionError, match="dist"):
        testing.check_geodesics(manifolds.Positive(2, 2))


@every_base
def test_second_derivatives_and_the_jacobian(base):
    power = Power(base, (2, 3))
    problem, rng = rp.Problem(power, None, TotalVariation(1.0, power)), np.random.default_rng(0)
    geometry, inner = problem.geometry, problem.g.split().inner
    here = inner.at(x := geometry.random_point(rng))
    u, v = rng.standard_normal(here.value.shape), geometry.project(x, rng.standard_normal(x.shape))
    ahead, behind = (inner.at(geometry.nearest(x + step * v, x)) for step in (1e-4, -1e-4))
    assert np.allclose(inner.jacobian(x) @ v.ravel(), (ahead.value - behind.value).ravel() / 2e-4, 1e-4, 1e-5)
    if here.bend:
        expected = geometry.project(x, ahead.pull(u) - behind.pull(u)) / 2e-4
        assert np.linalg.norm(geometry.project(x, here.bend(u)(v)) - expected) < 2e-2 * np.linalg.norm(expected)


HALF_TURNS = [np.diag(signs) for signs in ([-1.0, -1], [-1.0, 1, -1], [-1.0, 1, -1, 1], [-1.0, -1, -1, -1, 1])]


@pytest.mark.parametrize("turn", HALF_TURNS, ids=len)
def test_a_half_turn_has_a_geodesic(turn):
    base = manifolds.SpecialOrthogonalGroup(len(turn))
    geodesics, x = rp.geodesics.of(base), rp.Problem(base, None).start()[None]
    path, length = geodesics.geodesic(*map(geodesics.compact, (x, x @ turn))), np.pi * (turn < 0).sum() ** 0.5
    middle, end = (geodesics.expanded(path.at(np.array([share]))) for share in (0.5, 1.0))
    assert path.lengths == pytest.approx(length) and np.allclose(end, x @ turn)
    assert base.dist(x[0], middle[0]) == pytest.approx(length / 2) == base.dist(x[0] @ turn, middle[0])


@given(st.floats(-16, 0), st.booleans())
def test_the_sphere_keeps_its_digits_at_both_ends(exponent, opposite):
    angle = np.pi - 10**exponent if opposite else 10**exponent
    x, y = np.array([[0.0, 1, 0]]), np.array([[np.sin(angle), np.cos(angle), 0]])
    path = rp.geodesics.of(manifolds.Sphere(3)).geodesic(x, y)
    assert path.lengths == pytest.approx(angle, rel=1e-12, abs=0)
    assert np.vdot(path.at(np.array([0.25])), x) == pytest.approx(np.cos(angle / 4), abs=1e-8)


def test_pymanopt_optimizes_on_a_power():
    power = Power(manifolds.Sphere(3), (2, 2))
    target = rp.Problem(power, None).start(1)
    cost = pymanopt.function.autograd(power)(lambda x: -(x * target).sum())
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0)
    found = optimizer.run(pymanopt.Problem(power, cost), initial_point=rp.Problem(power, None).start(2)).point
    assert power.dim == 8 and power.dist(found, target) < 1e-5


@every_base
def test_a_power_has_a_sound_geometry(base):
    testing.check_geometry(Power(base, (2, 3)))


def test_a_problem_can_be_pickled():
    power = Power(manifolds.SpecialOrthogonalGroup(3), 4)
    problem = rp.Problem(power, None, TotalVariation(1.0, power))
    value = problem.objective(x := problem.start())
    assert pickle.loads(pickle.dumps(problem)).objective(x) == value
