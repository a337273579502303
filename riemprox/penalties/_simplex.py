"""The simplex, for weights, probabilities and transport plans."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from .. import checks
from .._base.arrays import Array, Operator, Steps
from .._base.errors import IncompatibleError, InputError
from ._base import Penalty, Split
from ._box import Box
from ._envelope import Envelope
from ._levels import cut
from ._maps import Identity, Linearization, PointMap

#: A sum may miss its total by this share, which allows for the rounding of many steps.
_ROUNDING = 1e-13
#: All simplices share this piece, so that a sum of them has it once.
_NONNEGATIVE = Split(Box(0.0), Identity())


class _Sums(PointMap):
    """Those along an axis, which is kept."""

    linear = True

    def __init__(self, axis: int | None) -> None:
        self._axis = axis
        self._push = partial(np.sum, axis=axis, keepdims=True)

    def at(self, x: Array) -> Linearization:
        return Linearization(self._push(x), self._push, lambda u: np.broadcast_to(u, x.shape))

    def traced_jacobian(self, x: Array) -> Any:
        columns: Array = np.arange(x.size)
        if self._axis is not None:
            columns = np.moveaxis(columns.reshape(x.shape), self._axis, -1)
        starts = np.arange(0, x.size + 1, columns.shape[-1])
        return scipy.sparse.csr_array((np.ones(x.size), columns.ravel(), starts), (len(starts) - 1, x.size))


class _Totals(Box):
    couples = True


@dataclass(frozen=True, eq=False)
class Simplex(Penalty):
    """The constraint that no entry is negative, and that `x.sum(axis)` is `total`: a number, or one for each sum.

    With `axis=None`, all entries have one sum.
    """

    total: Any = 1.0
    axis: int | None = 0

    constrains = couples = True
    verified = True

    def __post_init__(self) -> None:
        if isinstance(self.axis, str) and self.axis == "all":  # TOML has no None
            vars(self).update(axis=None)
        if self.axis is not None and (isinstance(self.axis, bool) or not isinstance(self.axis, int | np.integer)):
            raise InputError(f"axis must be a whole number, or None or 'all', not {self.axis!r}.")
        vars(self).update(total=checks.weights("total", self.total))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if self.axis is not None and not -len(shape) <= self.axis < len(shape):
            raise InputError(f"Simplex has axis {self.axis}, but points have shape {shape}.")
        self._totals(shape)

    def _totals(self, shape: tuple[int, ...]) -> Array:
        """One for each sum, with the summed axis kept."""
        summed = range(len(shape)) if self.axis is None else [self.axis % len(shape)]
        kept = np.empty([1 if axis in summed else size for axis, size in enumerate(shape)])
        sums = kept.squeeze(self.axis).shape
        if np.shape(self.total) == kept.shape:
            return self.total
        try:
            return np.broadcast_to(self.total, sums).reshape(kept.shape)
        except ValueError:
            raise InputError(
                f"total has shape {np.shape(self.total)}, but the sums of points of shape {shape} along axis "
                f"{self.axis} have shape {sums}. Give a number, or one for each sum."
            ) from None

    def _times(self, factor: float) -> Penalty:
        return self

    def _sums(self, x: Array) -> Array:
        return x.sum(self.axis, keepdims=True)

    def value(self, x: Array) -> float:
        totals = self._totals(x.shape)
        if x.min() >= 0 and np.all(np.abs(self._sums(x) - totals) <= _ROUNDING * totals):
            return 0.0
        return np.inf

    def _in_rows(self, x: Array) -> Array:
        """With each sum along the last axis."""
        return x.ravel() if self.axis is None else x.swapaxes(self.axis, -1)

    def prox(self, v: Array, step: Steps) -> Array:
        totals = self._totals(v.shape)
        if np.ndim(step):
            weights = self._in_rows(np.broadcast_to(step, v.shape))
            z = cut(self._in_rows(v) / weights, self._in_rows(totals), weights)[1]
        else:
            z = cut(self._in_rows(v), self._in_rows(totals))[1]
        z = z.reshape(v.shape) if self.axis is None else self._in_rows(z)
        sums = self._sums(z)
        return z * (totals / np.where(sums > 0, sums, 1.0))  # very uneven steps leave more than rounding

    def _derivative(self, target: Array, step: Steps) -> Operator:
        positive = target > 0
        shares = positive * step
        sums = self._sums(shares)
        shares = shares / np.where(sums > 0, sums, 1.0)

        def product(direction: Array) -> Array:
            kept = positive * direction
            return kept - shares * self._sums(kept)

        return product

    def prox_jacobian(self, v: Array, step: Steps) -> Operator:
        return self._derivative(self.prox(v, step), step)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        target = self.prox(v, step)
        derivative = self._derivative(target, step)
        return Envelope(target, (v - target) / step, lambda direction: (direction - derivative(direction)) / step)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return steps

    def pieces(self, shape: tuple[int, ...]) -> list[Split]:
        totals = self._totals(shape)
        return [_NONNEGATIVE, Split(_Totals(totals, totals), _Sums(self.axis))]

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        raise IncompatibleError("Simplex has no meaning for complex numbers, which have no order.")
