"""The hyperboloid, as a surface in Euclidean space, where a prox is cheap. Its chart has the hyperbolic metric."""

from typing import Any

import numpy as np
from pymanopt.manifolds import Sphere

from riemprox import Array, Steps
from riemprox.geometry import Chart, Geometry, ProjectedGeometry, SphereGeometry
from riemprox.manifolds import Hyperboloid
from riemprox.toolkit import Operator, row_norms

#: The longest step, as a geodesic length. Entries grow as its exponential, and lose as many digits.
_LONGEST = 4.0


def _spatial(v: Array) -> Array:
    """With the time-like entry set to zero."""
    v = v.copy("K")
    v[..., 0] = 0.0
    return v


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i", a, b)[..., None]


def _flipped(v: Array) -> Array:
    """With the time-like entry negated."""
    return 2 * _spatial(v) - v


def _unit_normals(x: Array) -> Array:
    return _flipped(x) / row_norms(x)[..., None]


class HyperboloidChart(Chart):
    """Tangent vectors at the apex, which a Lorentz boost takes to the point."""

    euclidean = False

    def __init__(self, geometry: Any, x: Array) -> None:
        super().__init__(geometry, x)
        # The boost adds this vector to a tangent one, times their spatial entries' product with the point's.
        self._shift = x / (1 + x[..., :1])
        self._shift[..., 0] = 1.0

    @property
    def size(self) -> float:
        return self.x[..., 0].size ** 0.5

    def gradient(self, euclidean: Array) -> Array:
        return _spatial(euclidean + self.x * _dots(self._shift, euclidean))

    def vector(self, coordinates: Array) -> Array:
        coordinates = _spatial(coordinates)
        return coordinates + self._shift * _dots(self.x, coordinates)

    def coordinates(self, vector: Array) -> Array:
        return vector - self._shift * vector[..., :1]

    def longest(self, coordinates: Array) -> float:
        return _LONGEST / (float(row_norms(coordinates).max()) + 1e-300)

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        lengths = row_norms(_spatial(coordinates))[..., None] + 1e-300
        x = np.cosh(lengths) * self.x + np.sinh(lengths) / lengths * self.vector(coordinates)
        return HyperboloidChart(self.geometry, Hyperboloid.lifted(x)), coordinates


class HyperboloidGeometry(ProjectedGeometry):
    """`nearest` keeps the spatial entries, and with them their zeros. It is a retraction, but no projection.

    A tangent space is that of the sphere at the unit normal.
    """

    projects = False
    broadcasts = True
    random_point = Geometry.random_point

    def __init__(self, manifold: Hyperboloid) -> None:
        super().__init__(manifold)
        self._sphere: Any = SphereGeometry(Sphere(*self.shape))

    def stacked(self, power: Any) -> Geometry | None:
        other: Any = super().stacked(power)
        if other:
            other._sphere = self._sphere.stacked(power)
        return other

    def chart(self, x: Array) -> Chart:
        return HyperboloidChart(self, x)

    def constraint(self, x: Array, vector: Array) -> Array:
        return _dots(_unit_normals(x), vector)

    def normal(self, x: Array, multiplier: Array) -> Array:
        return _unit_normals(x) * multiplier

    def frames(self, x: Array) -> Array | None:
        return self._sphere.frames(_unit_normals(x))

    def normal_solver(self, x: Array, scaling: Array | Operator, shift: float, accuracy: float) -> Operator:
        return self._sphere.normal_solver(_unit_normals(x), scaling, shift, accuracy)

    def nearest(self, v: Array, near: Array) -> Array:
        return Hyperboloid.lifted(v)

    def curvature(self, x: Array, multiplier: Array, direction: Array) -> Array:
        return self.curvature_diagonal(x, multiplier) * direction

    def curvature_diagonal(self, x: Array, multiplier: Array) -> Steps:
        return _flipped(np.ones_like(x)) * (multiplier / row_norms(x)[..., None])

    def _tangent(self, x: Array, vector: Array) -> Array:
        """The tangent vector with the same spatial entries."""
        tangent = _spatial(vector)
        tangent[..., :1] = _dots(x, tangent) / x[..., :1]
        return tangent

    def inverse_retract(self, x: Array, y: Array) -> Array:
        return self._tangent(x, y - x)

    def transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._tangent(self.retract(x, direction), vector)

    def inverse_transport(self, x: Array, direction: Array, vector: Array) -> Array:
        return self._tangent(x, vector)

    def inverse_transport_adjoint(self, x: Array, direction: Array, vector: Array) -> Array:
        return self.project(self.retract(x, direction), _spatial(vector + x * (vector[..., :1] / x[..., :1])))
