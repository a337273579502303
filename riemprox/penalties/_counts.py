"""Penalties that count nonzeros. They are not weakly convex, so only a solver that `takes_counts` can use them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from .._base.arrays import Array, Steps
from .._base.errors import InputError
from ._base import Penalty
from ._complex import OnModuli
from ._counting import Counting
from ._weighted import check_by_rows_or_entries


class _Count(Penalty):
    rows: bool

    weak_convexity = math.inf

    def __post_init__(self) -> None:
        if not isinstance(self.rows, bool | np.bool_):
            raise InputError(f"rows must be true or false, not {self.rows!r}.")

    def _places(self, shape: tuple[int, ...]) -> Array:
        """The groups' numbers, in an array that broadcasts to the point."""
        if self.rows and len(shape) > 1:
            shape = (*shape[:-1], 1)
        return np.arange(math.prod(shape)).reshape(shape)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return float(np.min(steps))

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def force(self, x: Array) -> Steps:
        return 0.0

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        return _ComplexCount(self)


class _ComplexCount(OnModuli):
    def counting(self, shape: tuple[int, ...]) -> Counting:
        own = self.wrapped.counting(shape[:-1])
        return own._replace(groups=np.broadcast_to(own.groups[..., None], shape))


@dataclass(frozen=True, eq=False)
class Cardinality(_Count):
    """The constraint that a vector has at most `k` nonzeros, or that each column has: one `k`, or one for each.

    With `rows`, at most `k` rows of a matrix are nonzero.
    """

    k: Any
    rows: bool = False

    constrains = homogeneous = verified = True

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.k.tolist() if isinstance(self.k, np.ndarray) else self.k
        if isinstance(given, list | tuple) and not self.rows:
            vars(self).update(k=np.array([checks.count("Each k", each, 0) for each in given]))
        else:
            vars(self).update(k=checks.count("k", given, 0))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if np.ndim(self.k) and (len(shape) < 2 or len(self.k) != shape[-1]):
            raise InputError(f"k has {len(self.k)} values, but points have shape {shape}. Give one for each column.")

    def _times(self, factor: float) -> Penalty:
        return self

    def counting(self, shape: tuple[int, ...]) -> Counting:
        places = self._places(shape)
        columns = (*places.shape[:-2], 1, places.shape[-1]) if len(shape) > 1 else (1,)
        pools = np.broadcast_to(np.arange(math.prod(columns)).reshape(columns), places.shape).ravel()
        limits = np.broadcast_to(self.k, columns).ravel().astype(float)
        return Counting(np.broadcast_to(places, shape), pools, limits, np.zeros(places.size))

    def value(self, x: Array) -> float:
        used = x != 0
        if self.rows and x.ndim > 1:
            used = used.any(axis=-1, keepdims=True)
        return 0.0 if np.all(used.sum(axis=max(x.ndim - 2, 0)) <= self.k) else np.inf

    def prox(self, v: Array, step: Steps) -> Array:
        counting = self.counting(v.shape)
        return np.where(counting.entries(counting.highest(counting.sizes(v))), v, 0.0)


@dataclass(frozen=True, eq=False)
class L0(_Count):
    """The number of nonzeros, times one alpha, or one for each column or entry. With `rows`, that of nonzero rows."""

    alpha: Any
    rows: bool = False

    verified = True

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(alpha=checks.weights("alpha", self.alpha))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        check_by_rows_or_entries(self.alpha, shape, rows=self.rows)

    def _times(self, factor: float) -> Penalty:
        return replace(self, alpha=factor * self.alpha)

    def counting(self, shape: tuple[int, ...]) -> Counting:
        places = self._places(shape)
        prices = np.broadcast_to(self.alpha, (shape[:-1] or shape) if self.rows else shape).ravel()
        return Counting(np.broadcast_to(places, shape), np.zeros(places.size, dtype=int), np.array([np.inf]), prices)

    def value(self, x: Array) -> float:
        counting = self.counting(x.shape)
        return float(counting.prices[counting.used(x)].sum())

    def prox(self, v: Array, step: Steps) -> Array:
        counting = self.counting(v.shape)
        return np.where(counting.entries(counting.sizes(v / np.sqrt(2 * step)) > np.sqrt(counting.prices)), v, 0.0)
