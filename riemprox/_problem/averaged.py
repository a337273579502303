"""A `Mean` as a `Smooth` on the packed point. It holds one chunk of rows at a time."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator
from .._base.errors import InputError
from ..costs import Mean, Smooth
from ..geometry import Geometry
from .functions import Functions, require_repeatable

#: Rows on which the loss is tried before a run.
_TRIED = 16
#: The mean of two halves equals that of the whole to this share, even in float32.
_ADDS_UP = 1e-4


def _taken(array: Any, rows: Any) -> Any:
    """In float64, which the frameworks do not convert to by themselves."""
    part = array[rows]
    if isinstance(part, np.ndarray):
        return np.asarray(part, dtype=float if part.dtype.kind == "f" else None)
    return part


class Averaged(Smooth):
    def __init__(self, geometry: Geometry, mean: Mean) -> None:
        self._mean, self._arrays, self.samples = mean, mean.arrays, mean.samples
        self._loss = Functions(geometry, mean.loss, mean.gradient, None, len(mean.arrays))

    def on(self, geometry: Geometry) -> "Averaged":
        return Averaged(geometry, self._mean)

    def _on_rows(self, rows: Any) -> Functions:
        return self._loss.given(*(_taken(array, rows) for array in self._arrays))

    def _chunks(self) -> Iterator[tuple[float, Functions]]:
        for start in range(0, self.samples, self._mean.chunk):
            stop = min(start + self._mean.chunk, self.samples)
            yield (stop - start) / self.samples, self._on_rows(slice(start, stop))

    def batch(self, rows: Array) -> Smooth:
        if len(rows) <= self._mean.chunk:
            return self._on_rows(rows)
        other = copy.copy(self)
        other._arrays, other.samples = [_Rows(array, rows) for array in self._arrays], len(rows)
        return other

    def evaluate(self, x: Array) -> tuple[float, Callable[[], Array]]:
        """The gradient is taken at once, since it would otherwise need a pass of its own."""
        if self.samples <= self._mean.chunk:
            return self._on_rows(slice(0, self.samples)).evaluate(x)
        total, gradient = 0.0, np.zeros_like(x)
        for share, chunk in self._chunks():
            value, pullback = chunk.evaluate(x)
            if not np.isfinite(value):
                return value, pullback
            total += share * value
            gradient += share * pullback()
        return total, lambda: gradient

    def hessian(self, x: Array, direction: Array) -> Array:
        return sum((share * chunk.hessian(x, direction) for share, chunk in self._chunks()), np.zeros_like(x))

    def hessian_at(self, x: Array) -> Operator:
        if self.samples <= self._mean.chunk:
            return self._on_rows(slice(0, self.samples)).hessian_at(x)
        return super().hessian_at(x)

    @property
    def hessian_precision(self) -> float:
        return self._loss.hessian_precision

    def check(self, x: Array) -> None:
        half = min(self.samples, _TRIED) // 2
        whole = self._on_rows(slice(0, 2 * half or 1))
        first, (value, pullback) = whole.tried(x), whole.evaluate(x)
        require_repeatable(x, first, (value, pullback()))
        if half:
            parts = [self._on_rows(slice(i, i + half)).evaluate(x)[0] for i in (0, half)]
            if abs(value - sum(parts) / 2) > _ADDS_UP * (abs(parts[0]) + abs(parts[1])):
                raise InputError(
                    "The loss of a Mean must return the mean over the rows that it is given, and treat each row by "
                    f"itself. It gives {value:.6g} for {2 * half} rows, but {parts[0]:.6g} and {parts[1]:.6g} for "
                    "their halves. If it is a sum, divide it by the number of rows."
                )


class _Rows:
    """Some rows of an array, which are read when a slice of them is."""

    def __init__(self, array: Any, rows: Array) -> None:
        self._array, self._rows = array, rows

    def __getitem__(self, index: Any) -> Any:
        return self._array[self._rows[index]]
