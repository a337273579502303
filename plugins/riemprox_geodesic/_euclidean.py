"""Euclidean space. The displacement is the difference."""

from functools import partial

import numpy as np
from pymanopt import manifolds

from riemprox import Array
from riemprox.geodesics import Geodesic, Geodesics, Pullback, Similarity
from riemprox.toolkit import row_norms

#: Points are left in their units within this factor of one, since the solver forms products of several lengths.
ORDINARY_UNITS = 1e40


class EuclideanGeodesics(Geodesics):
    manifold_class = manifolds.Euclidean
    flat = linear = movable = True

    def displacement(self, x: Array, y: Array) -> Array:
        return (y - x).reshape(len(x), -1)

    def linearized(self, x: Array, y: Array) -> tuple[Array, Pullback]:
        def pull(u: Array) -> tuple[Array, Array]:
            # The sum over the pairs reads rows, and would copy an array in any other order.
            return np.negative(u, order="C").reshape(x.shape), u.reshape(x.shape)

        return self.displacement(x, y), pull

    def geodesic(self, x: Array, y: Array) -> Geodesic:
        change = self.displacement(x, y)
        return Geodesic(row_norms(change), lambda shares: x + (shares[:, None] * change).reshape(x.shape))

    def nearest(self, points: Array) -> Array:
        return points

    def similarity(self, centre: Array, points: Array) -> Similarity | None:
        sizes = np.abs(points).reshape(len(points), -1).max(axis=1)
        size = float(np.median(sizes) or sizes.max() or 1.0)
        if 1 / ORDINARY_UNITS < size < ORDINARY_UNITS:
            return None
        return Similarity(partial(np.multiply, 1 / size), partial(np.multiply, size), 1 / size)


class LineGeodesics(EuclideanGeodesics):
    """For data with one number at each place."""

    point_axes = 0
