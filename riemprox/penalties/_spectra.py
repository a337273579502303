"""A matrix's singular values or eigenvalues, and the derivative of cutting them at a level.

Every spectral prox either keeps or takes off what lies above a level. The derivatives are divided differences, in which
equal values are no special case. All of it works on complex matrices, and on stacks.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._base.arrays import Array, Operator, adjoint

#: In a stack, some matrices have a lower rank than others. This keeps their 0 / 0 at zero.
_TINY = 1e-300


def hermitian_part(v: Array) -> Array:
    return (v + adjoint(v)) / 2


def _rank(values: Array) -> int:
    return int(np.count_nonzero(values, axis=-1).max())


def _slopes(values: Array, excess: Array, rank: int) -> Array:
    """The divided differences of the excess, between each of the first `rank` values and every value."""
    gaps = values[..., :rank, None] - values[..., None, :]
    first = excess[..., :rank, None]
    second = excess[..., None, :]
    return np.divide(first - second, gaps, out=1.0 * ((first > 0) & (second > 0)), where=(first > 0) != (second > 0))


def _shares(values: Array, rank: int) -> Array:
    """A pair of two of the first `rank` values is met from both sides, so each side gives half."""
    return np.where(np.arange(values.shape[-1]) < rank, 0.5, 1.0)


@dataclass(frozen=True)
class Spectrum:
    """`left * values @ right`, with the largest values first."""

    left: Array
    values: Array
    right: Array

    #: No value is below this.
    floor: ClassVar[float]
    #: Only square matrices have it.
    is_square: ClassVar[bool] = False

    @staticmethod
    def values_of(v: Array) -> Array:
        """The values alone, which is quicker."""
        raise NotImplementedError

    @classmethod
    def of(cls, v: Array) -> "Spectrum":
        raise NotImplementedError

    def with_values(self, values: Array) -> Array:
        """The matrix with the same vectors. The work grows with the number of nonzeros, which must come first."""
        rank = _rank(values)
        return self.left[..., :rank] * values[..., None, :rank] @ self.right[..., :rank, :]

    def derivative(self, excess: Array) -> Operator:
        """That of `with_values(excess)`, where `excess` is what lies above a fixed level."""
        raise NotImplementedError


class SingularValues(Spectrum):
    floor = 0.0

    @staticmethod
    def values_of(v: Array) -> Array:
        return np.linalg.svd(v, compute_uv=False)

    @classmethod
    def of(cls, v: Array) -> Spectrum:
        return cls(*np.linalg.svd(v, full_matrices=False))

    def derivative(self, excess: Array) -> Operator:
        u = self.left
        s = self.values
        vt = self.right
        rank = _rank(excess)
        first = s[..., :rank, None]
        kept = excess[..., :rank, None]
        # For the symmetric part, for the skew part, and for what lies outside.
        even = _slopes(s, excess, rank)
        odd = (kept + excess[..., None, :]) / (first + s[..., None, :] + _TINY)
        outer = kept / (first + _TINY)
        own = _shares(s, rank) * (even + odd) / 2 - outer
        mirrored = _shares(s, rank) * (even - odd) / 2
        ut = adjoint(u)
        v = adjoint(vt)

        def product(direction: Array) -> Array:
            across = ut[..., :rank, :] @ direction
            down = adjoint(direction @ v[..., :rank])
            rows = across @ v
            columns = down @ u
            by_rows = (own * rows + mirrored * columns) @ vt + outer * across
            by_columns = (own * columns + mirrored * rows) @ ut + outer * down
            return u[..., :rank] @ by_rows + adjoint(by_columns) @ vt[..., :rank, :]

        return product


class Eigenvalues(Spectrum):
    """Those of a square matrix's Hermitian part."""

    floor = -np.inf
    is_square = True

    @staticmethod
    def values_of(v: Array) -> Array:
        return np.linalg.eigvalsh(hermitian_part(v))[..., ::-1]

    @classmethod
    def of(cls, v: Array) -> Spectrum:
        values, vectors = np.linalg.eigh(hermitian_part(v))
        vectors = vectors[..., ::-1].copy()  # BLAS takes no reversed view
        return cls(vectors, values[..., ::-1], adjoint(vectors))

    def with_values(self, values: Array) -> Array:
        return hermitian_part(super().with_values(values))

    def derivative(self, excess: Array) -> Operator:
        rank = _rank(excess)
        weights = _shares(self.values, rank) * _slopes(self.values, excess, rank) / 2

        def product(direction: Array) -> Array:
            rows = self.right[..., :rank, :] @ (direction + adjoint(direction)) @ self.left
            half = self.left[..., :rank] @ (weights * rows @ self.right)
            return half + adjoint(half)

        return product
