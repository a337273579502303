"""Quadratic forms: of a symmetric matrix, and of the covariance of data."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from .._base.arrays import Array, inner
from .._linalg import spectrum, tiles
from .._linalg.matrix import Matrix, streamed
from .._linalg.spectrum import fix_signs
from ._smooth import Smooth

_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
#: A product with fewer entries takes a microsecond or two, so float32 would only cost it digits.
_WORTH_ROUNDING = 5_000


class Quadratic(Smooth):
    """`trace(X' H X)` for a symmetric `H`: dense, sparse or an operator. Of a covariance, it is negated."""

    verified = True
    _diagonal: Array | None = None

    def __init__(self, matrix: Any, *, covariance: bool = False, name: str = "matrix") -> None:
        self.matrix = Matrix(checks.symmetric(name, matrix), name=name)
        self.factor = -1.0 if covariance else 1.0
        if self.matrix.explicit:
            self._diagonal = self.matrix.values.diagonal()

    @property
    def concave(self) -> bool:  # type: ignore[override]
        return self.factor < 0

    @property
    def entries(self) -> float:  # type: ignore[override]
        if self.matrix.explicit:
            return self.matrix.values.size
        return math.inf

    def _with(self, matrix: Matrix) -> Quadratic:
        other = copy.copy(self)
        other.matrix = matrix
        return other

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        gradient = self._doubled(x)
        return inner(x, gradient) / 2, lambda: gradient

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._doubled(direction)

    def _doubled(self, direction: Array) -> Array:
        if self.matrix.explicit:
            return self.matrix.transposed_times(direction, 2 * self.factor)
        return 2 * self.factor * self.matrix.times(direction)  # an operator may have no adjoint

    def hessian_diagonal(self, x: Array) -> Array | None:
        if self._diagonal is None:
            return None
        return 2 * self.factor * self._diagonal.reshape((-1,) + (1,) * (x.ndim - 1))

    def minimizers(self, count: int) -> tuple[Array, float]:
        """The orthonormal columns that minimize the cost, best first, and its Lipschitz constant."""
        size = self.matrix.shape[0]
        if spectrum.is_small(size, count, self.matrix.dense):
            dense = self.matrix.values if self.matrix.dense else self.matrix.times(np.eye(size))
            values, vectors = spectrum.leading_dense(-self.factor * dense, size)
            is_covariance = self.factor < 0 and values[-1] > -1e-12 * values[0]
            if is_covariance and spectrum.is_graded(dense.diagonal(), values[count - 1]):
                vectors = spectrum.graded_axes(spectrum.square_root(dense), count)[1]
            return fix_signs(vectors[:, :count]), 2 * float(np.abs(values).max())

        def product(v: Array) -> Array:
            return self.factor * self.matrix.times(v)

        top = spectrum.leading_iterative(product, size, 1, spectrum.ROUGH)[0][0]
        is_sparse = self.matrix.explicit and not self.matrix.dense
        sparse = self.factor * self.matrix.values if is_sparse else None
        values, vectors = spectrum.lowest_iterative(sparse, product, size, count, top)
        return fix_signs(vectors), 2 * float(max(abs(top), abs(values[0])))

    def rough(self) -> Smooth:
        # Only a covariance's leading directions have no cancellation that float32 would lose.
        if self.factor < 0:
            return _in_single_precision(self, self.matrix)
        return self

    def restricted(self, rows: Array) -> Quadratic:
        other = self._with(self.matrix.columns(rows).rows(rows))
        if self._diagonal is not None:
            other._diagonal = self._diagonal[rows]
        return other


def _in_single_precision(cost: Quadratic | Variance, matrix: Matrix) -> Smooth:
    """The cost with a float32 copy of its `matrix`, where that pays and is safe."""
    if cost.entries < _WORTH_ROUNDING:
        return cost
    single = matrix.single()
    if single is matrix:
        return cost
    rough = cost._with(single)
    rough.precision = _SINGLE_PRECISION
    rough.dtype = np.float32
    return rough


class _Scaled(Smooth):
    def __init__(self, cost: Smooth, factor: float) -> None:
        self._cost = cost
        self._factor = factor

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        value, pullback = self._cost.evaluate(x)
        return self._factor * value, lambda: self._factor * pullback()

    def hessian(self, x: Array, direction: Array) -> Array:
        return self._factor * self._cost.hessian(x, direction)


def _is_mapped(data: Any) -> bool:
    """A tall file that would have to be read whole to be converted to float64."""
    return isinstance(data, np.memmap) and data.ndim == 2 and data.dtype != float and data.shape[0] > data.shape[1] > 0


class Variance(Smooth):
    """`-|A X|^2` for a samples x features matrix `A`. Tall data is reduced to its Gram matrix."""

    concave = True
    is_variance = True
    verified = True
    #: The file, if the data is one that is read a block at a time.
    _stored: Array | None = None

    def __init__(self, data: Any) -> None:
        if _is_mapped(data):
            self._stored = data
            data, gram = streamed(data)
            self._reduced = Quadratic(gram, covariance=True)
        self.data = data if isinstance(data, Matrix) else Matrix(data)

    @property
    def samples(self) -> int:  # type: ignore[override]
        m, n = self.data.shape
        if m > n and (self.data.explicit or self._stored is not None):
            return m
        return 0

    @property
    def entries(self) -> float:  # type: ignore[override]
        if self._reduced:
            return self._reduced.entries
        return self.data.values.size if self.data.explicit else math.inf

    @property
    def rows_read(self) -> int:
        return 0 if self._reduced else self.samples

    def batch(self, rows: Array) -> Smooth:
        part = self.data.rows(rows) if self._stored is None else Matrix(self._stored[rows])
        return _Scaled(self._with(part), self.samples / len(rows))

    @cached_property
    def _reduced(self) -> Quadratic | None:
        m, n = self.data.shape
        if m > n and self.data.explicit and self.data.values.size >= n * n:
            return Quadratic(self.data.gram(), covariance=True)
        return None

    def _with(self, data: Matrix) -> Variance:
        other = copy.copy(self)
        other.data = data
        other._stored = other._reduced = None
        return other

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        if self._reduced:
            return self._reduced.evaluate(x)
        if self.data.dense and (bands := tiles.bands(self.data.values, x)):
            return self._in_one_pass(x, bands)
        scores = self.data.times(x)
        return -inner(scores, scores), lambda: self.data.transposed_times(scores, -2.0)

    def _in_one_pass(self, x: Array, bands: list[slice]) -> tuple[float, Callable[[], Array]]:
        value = 0.0
        gradient = np.zeros_like(x, order="F")
        for rows in bands:
            part = self.data.rows(rows)
            scores = part.times(x)
            value -= inner(scores, scores)
            gradient += part.transposed_times(scores, -2.0)
        return value, lambda: gradient

    def hessian(self, x: Array, direction: Array) -> Array:
        if self._reduced:
            return self._reduced.hessian(x, direction)
        return Variance.evaluate(self, direction)[1]()  # the gradient is linear

    def hessian_diagonal(self, x: Array) -> Array | None:
        if self._stored is not None and self._reduced:
            return self._reduced.hessian_diagonal(x)
        squares = self.data.column_squares
        if squares is None:
            return None
        return -2 * squares.reshape((-1,) + (1,) * (x.ndim - 1))

    def minimizers(self, count: int) -> tuple[Array, float]:
        """The leading principal axes, and the cost's Lipschitz constant."""
        if self._reduced:
            return self._reduced.minimizers(count)
        values, vectors = spectrum.principal_axes(self.data, count)
        return vectors, 2 * float(values[0])

    def rough(self) -> Smooth:
        if not self._reduced:
            return _in_single_precision(self, self.data)
        rough = self._reduced.rough()
        return self if rough is self._reduced else rough

    def restricted(self, rows: Array) -> Quadratic | Variance:
        if self._reduced:
            return self._reduced.restricted(rows)
        return self._with(self.data.columns(rows))
