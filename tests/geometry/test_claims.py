"""A geometry says for itself whether it can be stacked or factored, and that lapses in a subclass that changes it."""

import numpy as np
import pytest
from pymanopt import manifolds as m

import riemprox as rp
from riemprox import testing
from riemprox.geometry import Geometry, RotationGeometry, SphereGeometry, StiefelGeometry
from riemprox.manifolds import Power
from riemprox_geometries._fixed_rank import FixedRankGeometry
from riemprox_geometries._open import DefiniteGeometry

BASES = [
    (m.Sphere(3), SphereGeometry),
    (m.Stiefel(3, 2), StiefelGeometry),
    (m.SpecialOrthogonalGroup(3), RotationGeometry),
    (m.SymmetricPositiveDefinite(2), DefiniteGeometry),
]


class OwnRetraction:
    def retract(self, x, direction):
        return super().retract(x, direction)


@pytest.mark.parametrize(("base", "parent"), BASES)
def test_a_subclass_is_stacked_unless_it_overrides_something(base, parent, own_registry):
    class Same(parent):
        pass

    class Changed(OwnRetraction, parent):
        pass

    class Below(Changed):
        pass

    class Restated(Changed):
        broadcasts = True

    power = Power(base, (2, 2))
    assert Changed(base).stacked(power) is None and Below(base).stacked(power) is None
    assert isinstance(Restated(base).stacked(power), Restated)
    rp.register("geometry", type(base), Same, replace=True)
    assert isinstance(rp.Problem(power, None).geometry, Same)
    testing.check_geometry(power)


def test_a_subclass_is_factored_unless_it_overrides_something():
    class Same(FixedRankGeometry):
        pass

    class Changed(OwnRetraction, FixedRankGeometry):
        pass

    manifold = m.FixedRankEmbedded(6, 5, 2)
    assert Same(manifold).factored().shape == (11, 2)
    assert Changed(manifold).factored().shape == (6, 5)


def test_a_strangers_geometry_can_be_stacked(own_registry):
    class Balanced(m.Euclidean):
        def projection(self, point, vector):
            return vector - vector.mean()

        def random_point(self):
            return self.projection(None, super().random_point())

    class BalancedGeometry(Geometry):
        broadcasts = True

        def constraint(self, x, vector):
            return vector.sum(axis=-1, keepdims=True) / x.shape[-1] ** 0.5

        def normal(self, x, multiplier):
            return np.ones_like(x) * multiplier / x.shape[-1] ** 0.5

    rp.register("geometry", Balanced, BalancedGeometry)
    target = np.random.default_rng(0).standard_normal((4, 3))
    problem = rp.Problem(Power(Balanced(3), 4), lambda x: ((x - target) ** 2).sum())
    assert isinstance(problem.geometry, BalancedGeometry)
    assert np.allclose(rp.solve(problem).x, target - target.mean(axis=1, keepdims=True), atol=1e-5)


def test_a_preconditioner_gets_an_array_of_rotations_in_the_lie_algebra():
    geometry = rp.Problem(Power(m.SpecialOrthogonalGroup(3), 2), None).geometry
    rng = np.random.default_rng(0)
    x = geometry.random_point(rng)
    vector = geometry.project(x, rng.standard_normal(x.shape))
    tangent = geometry.unpack_tangent(x, x, vector)
    assert np.allclose(tangent, -tangent.mT)
    assert np.allclose(geometry.pack_tangent(x, x, tangent), vector)
