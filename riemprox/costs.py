"""Costs: the smooth term `f`. Subclass `Smooth` to share work between a value and its gradient."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import scipy

from . import checks
from ._base.arrays import EPSILON, Array, Operator, Steps, inner
from ._base.claims import drop_lapsed
from ._base.errors import InputError
from ._linalg import spectrum
from ._linalg.differences import DIFFERENCE_PRECISION, difference
from ._linalg.matrix import Matrix, streamed
from ._linalg.spectrum import fix_signs
from .geodesics._pairs import to_points

__all__ = ["Matrix", "Mean", "Quadratic", "Smooth", "SquaredDistance", "Variance", "fix_signs"]

_Cost = TypeVar("_Cost", bound="Smooth")
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
#: A chunk has about this many entries, which stay in the cache; and at most so many rows, since a loss makes more.
_CHUNK_ENTRIES, _CHUNK_ROWS = 1_000_000, 32_768
#: What a cost offers beside `evaluate`, and which holds only for that.
_SHORTCUTS = (
    *("value", "hessian", "hessian_at", "hessian_diagonal", "fingerprint", "least_force"),
    *("concave", "vanishes", "verified", "samples", "rows_read", "batch", "rough", "restricted"),
)
#: A product with fewer entries takes a microsecond or two, so float32 would only cost it digits.
_WORTH_ROUNDING = 5_000


class Smooth:
    """A differentiable function of the packed point. Only `evaluate` is required.

    The rest are shortcuts. A subclass that overrides `evaluate` inherits none of them, and may state them again.
    """

    #: The relative rounding error of values and gradients.
    precision: float = EPSILON
    #: A bound on the error in the norm of the last gradient, for a cost that only estimates it.
    gradient_error: float = 0.0
    #: The cost is known to be concave, so its linearization bounds it from above.
    concave: bool = False
    #: It is known to be zero everywhere.
    vanishes: bool = False
    #: False for a cost that must not be asked for Hessian products. It then needs `least_force`.
    second_order: bool = True
    #: For a mean over rows, their number. It then needs `batch`.
    samples: int = 0
    #: Its derivatives are tested, so a run need not compare them with differences.
    verified: bool = False
    #: The type of the points that it works fastest on. With float32, it returns a gradient of its point's type.
    dtype: type = np.float64
    #: The numbers that one evaluation reads, for each column of the point. Few are not worth a stand-in.
    entries: float = math.inf

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        drop_lapsed(cls, Smooth, ["evaluate"], _SHORTCUTS)
        drop_lapsed(cls, Smooth, ["hessian", "hessian_at"], ["verified"])

    @property
    def rows_read(self) -> int:
        """The rows that one evaluation reads: all, unless they were summed up beforehand."""
        return self.samples

    def batch(self, rows: Array) -> Smooth:
        """An unbiased estimate of the cost from these rows, which are distinct and in order."""
        raise NotImplementedError

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        """The value at `x`, and a function that gives the Euclidean gradient there."""
        raise NotImplementedError

    def value(self, x: Array) -> float:
        """The value alone."""
        return self.evaluate(x)[0]

    def hessian(self, x: Array, direction: Array) -> Array:
        """The Euclidean Hessian times `direction`. By default, a central difference of gradients."""
        return difference(partial(gradient_or_nan, self), x, direction)

    def hessian_at(self, x: Array) -> Operator:
        """`hessian` for many directions at one point. Override it to share work between them."""
        return lambda direction: self.hessian(x, direction)

    @property
    def hessian_precision(self) -> float:
        """The relative error of a Hessian product."""
        return DIFFERENCE_PRECISION if type(self).hessian is Smooth.hessian else self.precision

    def least_force(self, x: Array) -> float:
        """The gradient's norm along the weakest combination of columns, for a cost that is not `second_order`."""
        raise NotImplementedError

    def hessian_diagonal(self, x: Array) -> Steps | None:
        """The diagonal of the Euclidean Hessian, broadcastable to `x`; None where it is unknown."""
        return None

    def check(self, x: Array) -> None:
        """Raise `InputError` if the cost cannot be used at the start `x`."""

    def fingerprint(self, x: Array) -> float:
        """A number that tells this cost from another, for checkpoints."""
        return self.evaluate(x)[0]

    def for_measuring(self) -> Smooth:
        """The same cost, for `rp.stationarity`. One that guards its data returns a copy that is not `second_order`."""
        return self

    def rough(self) -> Smooth:
        """A cheaper copy with its own `precision` and `dtype`, for early iterations. The check never uses it."""
        return self

    def restricted(self, rows: Array) -> Smooth | None:
        """The cost as a function of these rows of `x`, with the others zero; None if that is no cheaper."""
        return None


def gradient_or_nan(cost: Smooth, x: Array) -> Array:
    value, pullback = cost.evaluate(x)
    return pullback() if np.isfinite(value) else np.full_like(x, np.nan)


class Mean:
    """A cost that is a mean over the rows of some arrays. `loss(x, *rows_of_each)` is the mean over those rows.

    The arrays may be memory-mapped or sparse: only `chunk` rows are held at a time. The loss is written as any cost
    is. `gradient`, if given, takes the same arguments.
    """

    #: The mean over the rows that it is given.
    loss: Callable[..., Any]
    #: Its gradient, if that is not to be derived.
    gradient: Callable[..., Any] | None
    #: The data.
    arrays: list[Any]
    #: The number of rows.
    samples: int
    #: The rows that are evaluated at a time.
    chunk: int

    def __init__(
        self,
        loss: Callable[..., Any],
        *arrays: Any,
        gradient: Callable[..., Any] | None = None,
        chunk: int | None = None,
    ) -> None:
        if not callable(loss) or not arrays:
            raise InputError("Mean takes a function, and then the arrays whose rows it averages over.")
        self.loss, self.gradient, self.arrays = loss, gradient, [_by_rows(array) for array in arrays]
        lengths = [(*array.shape, 0)[0] for array in self.arrays]
        if len(set(lengths)) > 1 or not lengths[0]:
            raise InputError(f"The arrays of a Mean must have the same number of rows, and some; they have {lengths}.")
        self.samples = lengths[0]
        entries = sum(array.nnz if scipy.sparse.issparse(array) else math.prod(array.shape) for array in self.arrays)
        fitting = min(max(_CHUNK_ENTRIES * self.samples // max(entries, 1), 1), _CHUNK_ROWS)
        self.chunk = fitting if chunk is None else checks.count("chunk", chunk)


def _by_rows(array: Any) -> Any:
    """In a form that an index takes rows of. One that is on disk stays there."""
    if scipy.sparse.issparse(array):
        return scipy.sparse.csr_array(array)
    if np.ma.is_masked(array):
        raise InputError("An array of a Mean has masked (missing) values.")
    if hasattr(array, "iloc") and (values := np.asarray(array)).dtype == object:
        with suppress(TypeError, ValueError):  # a table that mixes numbers and booleans, and not one of text
            return values if any(isinstance(cell, str) for cell in values[:1].flat) else values.astype(float)
    return array if hasattr(array, "shape") and not hasattr(array, "iloc") else np.asarray(array)


class Quadratic(Smooth):
    """`trace(X' H X)` for a symmetric `H`: dense, sparse or an operator. Of a covariance, it is negated."""

    verified = True

    def __init__(self, matrix: Any, *, covariance: bool = False, name: str = "matrix") -> None:
        self.matrix = Matrix(checks.symmetric(name, matrix), name=name)
        self.factor = -1.0 if covariance else 1.0
        self._diagonal = self.matrix.values.diagonal() if self.matrix.explicit else None

    @property
    def concave(self) -> bool:  # type: ignore[override]
        return self.factor < 0

    @property
    def entries(self) -> float:  # type: ignore[override]
        return self.matrix.values.size if self.matrix.explicit else math.inf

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
            if self.factor < 0 and spectrum.is_graded(dense.diagonal(), values[count - 1]):
                semidefinite = values[-1] > -1e-12 * values[0]
                vectors = spectrum.graded_axes(spectrum.square_root(dense), count)[1] if semidefinite else vectors
            return fix_signs(vectors[:, :count]), 2 * float(np.abs(values).max())

        def product(v: Array) -> Array:
            return self.factor * self.matrix.times(v)

        top = spectrum.leading_iterative(product, size, 1, 1e-4)[0][0]
        # Shifted, because Lanczos measures accuracy relative to eigenvalues, which may be zero.
        values, vectors = spectrum.leading_iterative(lambda v: top * v - product(v), size, count)
        return fix_signs(vectors), 2 * float(max(abs(top), abs(top - values[0])))

    def rough(self) -> Quadratic:
        # Only a covariance's leading directions have no cancellation that float32 would lose.
        if self.factor > 0 or self.entries < _WORTH_ROUNDING or (single := self.matrix.single()) is self.matrix:
            return self
        return _in_single_precision(self._with(single))

    def restricted(self, rows: Array) -> Quadratic:
        other = self._with(self.matrix.columns(rows).rows(rows))
        other._diagonal = None if self._diagonal is None else self._diagonal[rows]
        return other


def _in_single_precision(cost: _Cost) -> _Cost:
    cost.precision, cost.dtype = _SINGLE_PRECISION, np.float32
    return cost


class _Scaled(Smooth):
    def __init__(self, cost: Smooth, factor: float) -> None:
        self._cost, self._factor = cost, factor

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
    verified = True

    def __init__(self, data: Any) -> None:
        self._stored = data if _is_mapped(data) else None
        if self._stored is None:
            self.data = data if isinstance(data, Matrix) else Matrix(data)
        else:
            self.data, gram = streamed(data)
            self._reduced = Quadratic(gram, covariance=True)

    @property
    def samples(self) -> int:  # type: ignore[override]
        m, n = self.data.shape
        return m if m > n and (self.data.explicit or self._stored is not None) else 0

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
        stored = self.data.values.size if self.data.explicit else 0
        return Quadratic(self.data.gram(), covariance=True) if m > n and stored >= n * n else None

    def _with(self, data: Matrix) -> Variance:
        other = copy.copy(self)
        other.data, other._stored, other._reduced = data, None, None
        return other

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        if self._reduced:
            return self._reduced.evaluate(x)
        scores = self.data.times(x)
        return -inner(scores, scores), lambda: self.data.transposed_times(scores, -2.0)

    def hessian(self, x: Array, direction: Array) -> Array:
        if self._reduced:
            return self._reduced.hessian(x, direction)
        return self.data.transposed_times(self.data.times(direction), -2.0)

    def hessian_diagonal(self, x: Array) -> Array | None:
        if self._stored is not None and self._reduced:
            return self._reduced.hessian_diagonal(x)
        squares = self.data.column_squares
        return None if squares is None else -2 * squares.reshape((-1,) + (1,) * (x.ndim - 1))

    def minimizers(self, count: int) -> tuple[Array, float]:
        """The leading principal axes, and the cost's Lipschitz constant."""
        if self._reduced:
            return self._reduced.minimizers(count)
        values, vectors = spectrum.principal_axes(self.data, count)
        return vectors, 2 * float(values[0])

    def rough(self) -> Smooth:
        if self._reduced:
            return self if (rough := self._reduced.rough()) is self._reduced else rough
        if self.entries < _WORTH_ROUNDING or (single := self.data.single()) is self.data:
            return self
        return _in_single_precision(self._with(single))

    def restricted(self, rows: Array) -> Quadratic | Variance:
        return self._reduced.restricted(rows) if self._reduced else self._with(self.data.columns(rows))


class SquaredDistance(Smooth):
    """Half the sum of the squared geodesic distances to `points`, each times its weight.

    `points` is a point of `manifold`, or several along its first axes. On a `Power`, each of the base's points has its
    own distance and weight. Where a weight is zero, the point may be NaN.
    """

    verified = True

    def __init__(self, manifold: Any, points: Any, weights: Any = 1.0) -> None:
        self.manifold, self._pairs = manifold, to_points(manifold, points, weights)

    def check(self, x: Array) -> None:
        self._pairs.check_shape(x.shape[: x.ndim - self._pairs.geodesics.is_complex])

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        here = self._pairs.at(x)
        weighted = self._pairs.weights[:, None] * here.value
        return inner(weighted, here.value) / 2, lambda: here.pull(weighted)

    def hessian(self, x: Array, direction: Array) -> Array:
        return self.hessian_at(x)(direction)

    def hessian_at(self, x: Array) -> Operator:
        here, weights = self._pairs.at(x), self._pairs.weights[:, None]
        second = here.second(weights * here.value)
        return lambda direction: here.pull(weights * here.push(direction)) + second(direction)

    @property
    def hessian_precision(self) -> float:
        return self._pairs.second_precision

    def proximal_sweep(self, points: Array, step: float) -> None:
        """Applies the geodesic proximal map of each term in turn, in place, to compact points in Fortran order."""
        self._pairs.sweep(points, lambda lengths, weights: (step * weights) / (1 + step * weights))
