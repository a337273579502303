"""A `Mean` as a `Smooth` on the packed point. It holds one chunk of rows at a time."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Evaluation, Operator
from .._base.errors import InputError
from ..costs import Mean, Smooth
from ..geometry import Geometry
from .frameworks import as_numpy
from .functions import Functions
from .trial import require_repeatable

#: Rows on which the loss is tried before a run.
_TRIED = 64
#: They are halved in so many ways, since two halves can be alike by chance.
_HALVINGS = 4
#: The mean of two halves equals that of the whole to this share, even in float32.
_ADDS_UP = 1e-4


def _taken(array: Any, rows: Any) -> Any:
    """In float64, which the frameworks do not convert to by themselves."""
    part = as_numpy(array[rows])
    if isinstance(part, np.ndarray):
        return np.asarray(part, dtype=float if part.dtype.kind == "f" else None)
    return part


class Averaged(Smooth):
    #: For a batch, the rows of the data that it has.
    _rows: Array | None = None

    def __init__(self, geometry: Geometry, mean: Mean) -> None:
        self._mean = mean
        self._loss = Functions(geometry, mean.loss, mean.gradient, None, len(mean.arrays))
        self.samples = mean.samples

    def __str__(self) -> str:
        return f"a mean over {self.samples} rows"

    def for_geometry(self, geometry: Geometry) -> Smooth:
        return Averaged(geometry, self._mean)

    def _in_data(self, rows: Any) -> Any:
        return rows if self._rows is None else self._rows[rows]

    def _on_rows(self, rows: Any) -> Functions:
        rows = self._in_data(rows)
        return self._loss.given(*(_taken(array, rows) for array in self._mean.arrays))

    def _chunks(self) -> Iterator[tuple[float, Functions]]:
        for start in range(0, self.samples, self._mean.chunk):
            stop = min(start + self._mean.chunk, self.samples)
            yield (stop - start) / self.samples, self._on_rows(slice(start, stop))

    def batch(self, rows: Array) -> Smooth:
        if len(rows) <= self._mean.chunk:
            return self._on_rows(rows)
        other = copy.copy(self)
        vars(other).pop("_tried_rows", None)
        other._rows = self._in_data(rows)
        other.samples = len(rows)
        return other

    def evaluate(self, x: Array) -> Evaluation:
        """The gradient is taken at once, since it would otherwise need a pass of its own."""
        if self.samples <= self._mean.chunk:
            return self._on_rows(slice(0, self.samples)).evaluate(x)
        total = 0.0
        gradient = np.zeros_like(x)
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

    @cached_property
    def _tried_rows(self) -> Array:
        """From all over the data, which may be sorted; with the extremes of each vector, such as a rare label."""
        extremes = []
        for array in self._mean.arrays:
            if isinstance(array, np.ndarray) and array.shape == (self.samples,) and array.dtype.kind in "biuf":
                extremes += [array.argmin(), array.argmax()]
        drawn = np.random.default_rng(0).choice(self.samples, min(self.samples, _TRIED), replace=False)
        rows = list(dict.fromkeys([*extremes, *drawn]))
        pairs = min(len(rows), _TRIED, max(self._mean.chunk, 2)) // 2
        return np.sort(rows[: 2 * pairs or 1])

    def for_testing(self) -> Functions:
        return self._on_rows(self._tried_rows)

    def check(self, x: Array) -> None:
        rows = self._tried_rows
        whole = self.for_testing()
        first = whole.check(x)
        value, pullback = whole.evaluate(x)
        require_repeatable(x, first, (value, pullback()))
        if len(rows) == 1:
            return
        rng = np.random.default_rng(0)
        for _ in range(_HALVINGS):
            one, other = (self._on_rows(np.sort(half)).evaluate(x)[0] for half in np.split(rng.permutation(rows), 2))
            if abs(value - (one + other) / 2) > _ADDS_UP * (abs(one) + abs(other)):
                raise InputError(
                    "The loss of a Mean must return the mean over the rows that it is given, and treat each row by "
                    f"itself. It gives {value:.6g} for {len(rows)} rows, but {one:.6g} and {other:.6g} for "
                    "their halves. If it is a sum, divide it by the number of rows, and not by a sum of weights."
                )
