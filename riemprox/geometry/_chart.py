"""Coordinates on a tangent space, in which the manifold's own metric is the Euclidean one."""

from __future__ import annotations

import math
from typing import Any

from .._base.arrays import Array, Operator, norm


class Chart:
    """Coordinates at `x`, with the shape of a point. A chart that `moved` gives reads them as the same vectors.

    This one is for an embedded manifold, whose coordinates are its tangent vectors.
    """

    #: The metric is that of the packed arrays, so it says nothing about the cost's curvature.
    euclidean = True
    #: The manifold's geometry.
    geometry: Any
    #: The packed point.
    x: Array

    def __init__(self, geometry: Any, x: Array) -> None:
        self.geometry = geometry
        self.x = x

    @property
    def size(self) -> float:
        """The length of a step that changes the point by about its own size."""
        return norm(self.x)

    def gradient(self, euclidean: Array) -> Array:
        """The coordinates of the Riemannian gradient. This is the adjoint of `vector`."""
        return self.geometry.project(self.x, euclidean)

    def vector(self, coordinates: Array) -> Array:
        """The tangent vector with these coordinates."""
        return self.geometry.project(self.x, coordinates)

    def raised(self, euclidean: Array) -> Array:
        """The Riemannian gradient, as a tangent vector."""
        return self.vector(self.gradient(euclidean))

    def coordinates(self, vector: Array) -> Array:
        """Those of a tangent vector. This is the inverse of `vector`."""
        return vector

    def fitted(self, step: Array, change: Array) -> Operator | None:
        """A preconditioner that suits the manifold, fitted to the gradient's `change` along a step to here."""
        return None

    def longest(self, coordinates: Array) -> float:
        """The largest multiple of a step that is worth trying."""
        length = self.geometry.bounded and norm(coordinates)
        return self.size / length if length else math.inf

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        """The chart where a step ends, and the step as it was taken."""
        if not self.geometry.projects:  # a projection ignores a step's normal part to first order
            coordinates = self.vector(coordinates)
        x = self.geometry.retract(self.x, coordinates)
        return type(self)(self.geometry, x), x - self.x
