"""Factors Y of positive semidefinite matrices `Y Y'`. The objective must not change when Y is rotated."""

from typing import Any

import numpy as np

from riemprox import Array, inner
from riemprox.geometry import Chart, LinearGeometry, SphereGeometry, without_turns
from riemprox.toolkit import Operator, as_complex, as_pairs

#: The fitted curvature of a column that vanishes is at least this share of a typical one's.
_LEAST_SHIFT = 1e-8


class FreeGeometry(LinearGeometry):
    """All arrays of the points' shape, though the manifold that they stand for may have fewer dimensions."""

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        super().__init__(manifold, shape)
        self.is_whole = self.keeps_signs = True


class FactorChart(Chart):
    """A cost that is well conditioned in `Y Y'` has about the Hessian `D -> D (a Y'Y + b I)` in Y.

    The first term is the metric of Mishra, Apuroop and Sepulchre, "A Riemannian Geometry for Low-Rank Matrix
    Completion". The second is what the gradient in `Y Y'` adds, and is all that a vanishing column has.
    """

    def fitted(self, step: Array, change: Array) -> Operator | None:
        is_complex = self.geometry.is_complex
        factor = as_complex(self.x) if is_complex else self.x

        def times(vector: Array, matrix: Array) -> Array:
            return as_pairs(as_complex(vector) @ matrix) if is_complex else vector @ matrix

        gram = factor.conj().T @ factor
        gram /= np.trace(gram).real / len(gram) or 1.0
        # Least squares for `change = step (slope * gram + shift)`, with neither of them negative.
        scaled = times(step, gram)
        square = inner(step, step) or 1.0
        mean = inner(scaled, step) / square
        spread = scaled - mean * step
        slope = max(inner(spread, change), 0.0) / (inner(spread, spread) or 1.0)
        shift = max(inner(step, change) / square - slope * mean, _LEAST_SHIFT * slope)
        if not 0 < shift < np.inf:
            return None
        inverse = np.linalg.inv(slope * gram + shift * np.eye(len(gram)))
        return lambda vector: times(vector, inverse)


class FactorGeometry(FreeGeometry):
    quotient = True

    def chart(self, x: Array) -> Chart:
        return FactorChart(self, x)

    def horizontal(self, x: Array) -> Operator:
        return without_turns(x)


class ElliptopeGeometry(SphereGeometry):
    """Factors with unit rows, of correlation matrices."""

    axis = -1
    quotient = True

    def horizontal(self, x: Array) -> Operator:
        return without_turns(x)
