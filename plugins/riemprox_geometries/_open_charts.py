"""The metrics of the open sets, in which the boundary is infinitely far away."""

import math
from typing import Any

import numpy as np

from riemprox import Array
from riemprox.geometry import Chart
from riemprox.toolkit import norm

from ._complex import hermitian

#: A step changes no entry or eigenvalue by a factor above `e` to this power. A cost sees little of one that
#: has all but vanished, so a longer step could not be taken back.
_LARGEST_LOGARITHM = 4.0


class _ScaledChart(Chart):
    """Steps as multiples of a length, which each entry or each point has for itself."""

    euclidean = False

    def __init__(self, geometry: Any, x: Array, lengths: Array) -> None:
        super().__init__(geometry, x)
        self._lengths = lengths

    @property
    def size(self) -> float:
        return self._lengths.size**0.5

    def gradient(self, euclidean: Array) -> Array:
        return self._lengths * euclidean

    def vector(self, coordinates: Array) -> Array:
        return self._lengths * coordinates

    def coordinates(self, vector: Array) -> Array:
        return vector / self._lengths


class PositiveChart(_ScaledChart):
    """Changes of the entries' logarithms."""

    def __init__(self, geometry: Any, x: Array) -> None:
        super().__init__(geometry, x, x)

    def longest(self, coordinates: Array) -> float:
        return _LARGEST_LOGARITHM / (float(np.abs(coordinates).max()) + 1e-300)

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        return PositiveChart(self.geometry, self.x * np.exp(coordinates)), coordinates


class BallChart(_ScaledChart):
    """Steps as multiples of the room that is left to the boundary, which is the hyperbolic metric."""

    def __init__(self, geometry: Any, x: Array) -> None:
        super().__init__(geometry, x, (1 - (x * x).sum(axis=-1, keepdims=True)) / 2)

    def longest(self, coordinates: Array) -> float:
        """Those below one stay inside."""
        return 0.9 / (float(np.linalg.norm(coordinates, axis=-1).max()) + 1e-300)

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        return BallChart(self.geometry, self.x + self.vector(coordinates)), coordinates


class DefiniteChart(Chart):
    """`R exp(V) R'` for a root `R` of the point. The root moves to `R exp(V / 2)`, which is parallel transport."""

    euclidean = False

    def __init__(self, geometry: Any, x: Array, root: Array | None = None) -> None:
        super().__init__(geometry, x)
        self._matrix = geometry.as_matrix
        self._root = np.linalg.cholesky(self._matrix(x)) if root is None else root

    def _packed(self, matrix: Array) -> Array:
        return self.geometry.as_packed(hermitian(matrix))

    def _tangent(self, matrix: Array) -> Array:
        return matrix

    @property
    def size(self) -> float:
        return (self._root.size / self._root.shape[-1]) ** 0.5

    def gradient(self, euclidean: Array) -> Array:
        return self._packed(self._tangent(self._root.conj().mT @ self._matrix(euclidean) @ self._root))

    def vector(self, coordinates: Array) -> Array:
        return self._packed(self._root @ self._tangent(self._matrix(coordinates)) @ self._root.conj().mT)

    def raised(self, euclidean: Array) -> Array:
        """The root cancels, which halves the products."""
        x = self._matrix(self.x)
        return self._packed(x @ self._matrix(euclidean) @ x)

    def coordinates(self, vector: Array) -> Array:
        return self._packed(np.linalg.solve(self._root, np.linalg.solve(self._root, self._matrix(vector)).conj().mT))

    def longest(self, coordinates: Array) -> float:
        length = norm(coordinates)
        if not length:
            return math.inf
        return _LARGEST_LOGARITHM / length / _spectral_bound(self._matrix(coordinates) / length)

    def moved(self, coordinates: Array) -> tuple[Chart, Array]:
        root = self._scaled(self._root @ _exponential(self._tangent(self._matrix(coordinates)) / 2))
        return type(self)(self.geometry, self._packed(root @ root.conj().mT), root), coordinates

    def _scaled(self, root: Array) -> Array:
        return root


class UnitDeterminantChart(DefiniteChart):
    def raised(self, euclidean: Array) -> Array:
        return self.vector(self.gradient(euclidean))

    def _tangent(self, matrix: Array) -> Array:
        size = matrix.shape[-1]
        return matrix - np.eye(size) * (np.einsum("...ii", matrix) / size)[..., None, None]

    def _scaled(self, root: Array) -> Array:
        return root / np.exp(np.linalg.slogdet(root)[1] / root.shape[-1])[..., None, None]


def _spectral_bound(matrix: Array) -> float:
    """For Hermitian matrices of order n, it exceeds the largest eigenvalue's size by at most `n ** (1 / 8)`."""
    square = matrix @ matrix
    return float(np.linalg.norm(square @ square, axis=(-2, -1)).max()) ** 0.25


def _exponential(matrix: Array) -> Array:
    """Near enough for a retraction, and definite: the second-order polynomial of a small share, squared again."""
    squarings = math.ceil(math.log2(max(2 * float(np.linalg.norm(matrix, axis=(-2, -1)).max()), 1.0)))
    share = matrix / 2**squarings
    return np.linalg.matrix_power(np.eye(matrix.shape[-1]) + share + share @ share / 2, 2**squarings)
