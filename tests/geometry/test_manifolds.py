import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as m

import riemprox as rp
from riemprox import testing
from support import kkt_residual

SUBSPACE = np.random.default_rng(0).standard_normal((8, 3))
SOLVED = [
    m.Euclidean(4, 3),
    m.Symmetric(4),
    m.SkewSymmetric(4),
    m.Sphere(7),
    m.Sphere(4, 3),
    m.SphereSubspaceIntersection(SUBSPACE),
    m.SphereSubspaceComplementIntersection(SUBSPACE),
    m.Oblique(5, 3),
    m.Stiefel(6, 3),
    m.Stiefel(5, 2, k=3),
    m.SpecialOrthogonalGroup(4),
]


def name(manifold):
    return type(manifold).__name__


def weighted_distance(shape, seed=0):
    rng = np.random.default_rng(seed)
    target, weights = rng.standard_normal(shape), rng.uniform(0.5, 2, shape)
    return lambda x: anp.sum(weights * (x - target) ** 2), lambda x: 2 * weights * (x - target)


def verify(manifold, x, gradient, alpha):
    assert np.allclose(manifold.retraction(x, manifold.zero_vector(x)), x, atol=1e-10)
    assert kkt_residual(x, gradient, alpha, lambda v: manifold.embedding(x, manifold.projection(x, v))) < 1e-6


@pytest.mark.parametrize("solver", ["auto", "amanpg", "arpg"])
@pytest.mark.parametrize("manifold", SOLVED, ids=name)
def test_solved_to_a_stationarity_that_pymanopt_confirms(manifold, solver):
    cost, gradient = weighted_distance(np.shape(manifold.random_point()))
    x = rp.solve(rp.Problem(manifold, cost, rp.penalties.L1(1.5)), solver, tol=1e-8).x
    verify(manifold, x, gradient(x), 1.5)


def test_grassmann_takes_only_an_invariant_penalty():
    a = np.random.default_rng(0).standard_normal((12, 9)) * np.linspace(2, 0.3, 9)
    manifold, cost = m.Grassmann(9, 2), lambda x: -anp.sum((a @ x) ** 2)
    with pytest.raises(rp.IncompatibleError, match="l21"):
        rp.Problem(manifold, cost, rp.penalties.L1(1.0))
    x = rp.solve(rp.Problem(manifold, cost, rp.penalties.L21(20.0)), tol=1e-9).x
    norms, gradient = np.linalg.norm(x, axis=1), -2 * a.T @ a @ x
    residual = manifold.projection(x, gradient + 20 * x / np.where(norms > 0, norms, 1)[:, None])
    assert np.abs(residual[norms > 0]).max() < 1e-6
    assert (norms == 0).any() and np.linalg.norm(gradient[norms == 0], axis=1).max() <= 20


@pytest.mark.parametrize("solver", ["auto", "manpg_ada", "arpg", "admm"])
def test_a_product_takes_one_penalty_for_each_factor(solver):
    factors = [m.Stiefel(5, 2), m.Sphere(4), m.Euclidean(3)]
    costs, gradients = zip(*(weighted_distance(shape) for shape in [(5, 2), 4, 3]), strict=True)

    def cost(x, y, z):
        return costs[0](x) + costs[1](y) + costs[2](z)

    penalties = [rp.penalties.L1(1.0), None, rp.penalties.L1(0.5)]
    result = rp.solve(rp.Problem(m.Product(factors), cost, penalties), solver, tol=1e-8)
    for manifold, x, gradient, alpha in zip(factors, result.x, gradients, (1.0, 0.0, 0.5), strict=True):
        verify(manifold, x, gradient(x), alpha)


class Ellipsoid(m.manifold.RiemannianSubmanifold):
    axes = np.arange(1.0, 7.0)

    def __init__(self):
        super().__init__("ellipsoid", 5)

    def inner_product(self, point, a, b):
        return float(a @ b)

    def norm(self, point, vector):
        return np.linalg.norm(vector)

    def projection(self, point, vector):
        normal = self.axes * point
        return vector - normal * (normal @ vector) / (normal @ normal)

    def retraction(self, point, vector):
        return (point + vector) / np.sqrt(self.axes @ (point + vector) ** 2)

    def random_point(self):
        return self.retraction(0, np.random.standard_normal(6))

    def random_tangent_vector(self, point):
        return self.projection(point, np.random.standard_normal(6))

    def zero_vector(self, point):
        return np.zeros(6)


@pytest.mark.parametrize("solver", ["auto", "amanpg", "admm"])
def test_a_users_own_manifold_works_through_its_projection(solver):
    cost, gradient = weighted_distance(6)
    x = rp.solve(rp.Problem(Ellipsoid(), cost, rp.penalties.L1(1.0)), solver, tol=1e-8).x
    assert (x == 0).any()
    verify(Ellipsoid(), x, gradient(x), 1.0)


PRODUCT = m.Product([m.Stiefel(4, 2), m.Oblique(3, 2), m.Euclidean(2)])


@pytest.mark.parametrize("manifold", [*SOLVED, m.Stiefel(3, 3), m.Grassmann(5, 2), PRODUCT, Ellipsoid()], ids=name)
@given(seed=st.integers(0, 2**31))
def test_retractions_inverses_transports_and_adjoints(manifold, seed):
    testing.check_geometry(manifold, seed=seed)


def test_the_users_manifold_keeps_its_own_retraction():
    manifold = m.Stiefel(6, 3)
    before = dict(vars(manifold))
    rp.solve(rp.Problem(manifold, weighted_distance((6, 3))[0], rp.penalties.L1(1.0)))
    assert vars(manifold) == before


def test_the_normal_equations_hold_for_a_large_temporary_scaling():
    # NumPy reuses a large array's memory if it seems to be a temporary; the solver's scaling must not be.
    geometry, rng = rp.geometry.StiefelGeometry(m.Stiefel(900, 70)), np.random.default_rng(0)
    x, scaling = geometry.random_point(rng), rng.random((900, 70))
    solve = geometry.normal_solver(x, scaling.copy(), 0.0, 1e-10)
    rhs = geometry.constraint(x, rng.standard_normal(x.shape))
    assert np.allclose(geometry.constraint(x, scaling * (x @ solve(rhs))), rhs, atol=1e-8)


def test_a_product_and_a_power_take_their_arguments_by_name_in_any_order():
    rng = np.random.default_rng(0)
    geometry = rp.Problem(m.Product([m.Sphere(3), m.Stiefel(3, 2)]), None).geometry
    x, y = geometry.random_point(rng), geometry.random_point(rng)
    assert np.array_equal(geometry.inverse_retract(y=y, x=x), geometry.inverse_retract(x, y))
    assert np.allclose(geometry.restore(x, free=None, near=x), x)
    power = rp.manifolds.Power(m.Sphere(3), 2)
    a, b = power.random_point(), power.random_point()
    assert np.allclose(power.log(point_b=b, point_a=a)[1], m.Sphere(3).log(a[1], b[1]))


@pytest.mark.parametrize(("size", "density", "factorizations"), [(40, 1.0, 0), (40, 0.55, 1), (28, 1.0, 1)])
def test_many_columns_are_factored_only_once_iterations_have_cost_as_much(size, density, factorizations, monkeypatch):
    geometry = rp.Problem(m.SpecialOrthogonalGroup(size), None).geometry
    rng = np.random.default_rng(0)
    x = geometry.random_point(rng)
    scaling = 1.0 * (rng.random(x.shape) < density) + 1e-6
    made = []
    factor = geometry._factored_inverse
    monkeypatch.setattr(geometry, "_factored_inverse", lambda *given: made.append(1) or factor(*given))
    solve = geometry.normal_solver(x, scaling, 0.0, 1e-10)
    for _ in range(3):
        rhs = geometry.constraint(x, rng.standard_normal(x.shape))
        image = x.T @ (scaling * (x @ solve(rhs)))
        assert np.allclose(image + image.T, 2 * rhs, atol=1e-7)
    assert len(made) == factorizations
