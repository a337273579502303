"""Each manifold's own metric, against differences and pymanopt."""

import numpy as np
import pytest
from pymanopt import manifolds as m

import riemprox as rp
from every_manifold import EVERY
from riemprox._problem.geometries import geometry_of

GEOMETRIES = [geometry_of(manifold).factored() for manifold in EVERY]


def name(geometry):
    return type(geometry.manifold).__name__


def drawn(geometry, count):
    rng = np.random.default_rng(3)
    chart = geometry.chart(geometry.random_point(rng))
    chart = chart.moved(0.1 * chart.gradient(rng.standard_normal(geometry.shape)))[0]
    return chart, *rng.standard_normal((count, *geometry.shape))


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=name)
def test_coordinates_and_gradients_are_adjoint(geometry):
    chart, force, other = drawn(geometry, 2)
    coordinates = chart.gradient(other)
    assert np.vdot(chart.gradient(force), coordinates) == pytest.approx(np.vdot(force, chart.vector(coordinates)))
    assert np.allclose(chart.coordinates(chart.vector(coordinates)), coordinates)


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=name)
def test_a_step_stays_on_the_manifold_and_has_the_gradients_slope(geometry):
    problem = rp.Problem(geometry.manifold, lambda *arrays: 0.0)
    chart, force = drawn(geometry, 1)
    weights = np.random.default_rng(4).standard_normal(problem.geometry.shape)

    def cost(x):
        return np.vdot(weights, problem.geometry.pack(geometry.unpack(x)))

    step = chart.gradient(force)
    far = chart.moved(min(chart.longest(step), 3.0) * step)[0].x
    assert geometry.contains(far) and geometry.distance(far) < 1e-12 * np.linalg.norm(far)
    moved = (cost(chart.moved(1e-6 * step)[0].x) - cost(chart.moved(-1e-6 * step)[0].x)) / 2e-6
    straight = (cost(chart.x + 1e-6 * chart.vector(step)) - cost(chart.x - 1e-6 * chart.vector(step))) / 2e-6
    assert moved == pytest.approx(straight, rel=1e-5)


@pytest.mark.parametrize(
    "manifold", [m.SymmetricPositiveDefinite(4), m.Positive(3, 2), m.PoincareBall(3), rp.manifolds.Hyperboloid(3)]
)
def test_the_metric_is_pymanopts(manifold):
    chart, force = drawn(geometry_of(manifold), 1)
    gradient = manifold.euclidean_to_riemannian_gradient(chart.x, force)
    assert np.allclose(chart.vector(chart.gradient(force)), gradient)


@pytest.mark.parametrize("geometry", [each for each in GEOMETRIES if each.horizontal(drawn(each, 0)[0].x)], ids=name)
def test_the_horizontal_part_leaves_out_just_the_rotations(geometry):
    chart, u, v = drawn(geometry, 2)
    horizontal = geometry.horizontal(chart.x)
    assert np.allclose(horizontal(horizontal(u)), horizontal(u)) and not np.allclose(horizontal(u), u)
    assert np.vdot(horizontal(u), v) == pytest.approx(np.vdot(u, horizontal(v)))
    # What it takes away is the direction of a nearby point of the orbit.
    turn = u - horizontal(u)
    near = geometry.retract(chart.x, 1e-6 * turn)
    assert np.linalg.norm(geometry.project(chart.x, turn) - turn) < 1e-10
    assert np.linalg.norm(horizontal(near - chart.x)) < 1e-10
