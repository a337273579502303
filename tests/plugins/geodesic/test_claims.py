"""What geodesics declare lapses in a subclass that has another metric."""

import tracemalloc

import numpy as np
from pymanopt.manifolds import Euclidean

import riemprox as rp
from riemprox.geodesics import Geodesics
from riemprox_geodesic._euclidean import EuclideanGeodesics


class Same(EuclideanGeodesics):
    pass


class Warped(EuclideanGeodesics):
    def displacement(self, x, y):
        return np.arcsinh(y) - np.arcsinh(x)

    exact_pullback = False
    linearized = Geodesics.linearized


def test_data_in_extreme_units_is_moved_only_by_geodesics_that_allow_it(own_registry):
    data = np.array([[1e50, 2e50], [3e50, 1e50], [2e50, 5e50]])
    rp.register("geodesics", "same", Same)
    assert rp.model("median", manifold="same", data=data).restatement
    rp.register("geodesics", "warped", Warped)
    assert not rp.model("median", manifold="warped", data=data).restatement


def test_claims_lapse_with_the_displacement():
    assert Same.flat and Same.linear and Same.exact_pullback
    assert not (Warped.flat or Warped.linear or Warped.exact_pullback or Geodesics.exact_pullback)


def test_the_displacements_of_a_median_and_their_products_each_take_one_array():
    data = np.random.default_rng(0).standard_normal((400, 300))
    inner = rp.penalties.Distance(1.0, Euclidean(300), data).split().inner
    here = inner.at(data[0])
    here.pull(here.value)
    for work in (lambda: inner.at(data[1]), lambda: here.push(data[1]), lambda: here.pull(here.value)):
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.5 * data.nbytes
