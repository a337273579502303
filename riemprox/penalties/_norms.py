"""Sums of the norms of groups of entries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps, inner, row_norms
from .._base.errors import InputError
from ._base import Penalty
from ._blocks import least_in_block
from ._envelope import Envelope
from ._magnitudes import Magnitudes, linear, row_dots
from ._weighted import Weighted, check_broadcast

#: A smaller number may have no reciprocal.
_LEAST_NORMAL = float(np.finfo(float).tiny)


class _SumOfNorms(Weighted):
    """The weighted sum of the Euclidean norms of disjoint groups of entries."""

    homogeneous = True
    verified = True

    def _totals(self, values: Array) -> Array:
        """Each group's sum, spread over (or broadcastable to) its entries."""
        raise NotImplementedError

    def _weights(self, x: Array) -> Steps:
        raise NotImplementedError

    def _norms(self, x: Array) -> Array:
        return np.sqrt(self._totals(x * x))

    def _inverse_norms(self, x: Array) -> Array:
        norms = self._norms(x)
        return 1.0 / np.where(norms > _LEAST_NORMAL, norms, np.inf)

    def _kept(self, v: Array, step: Steps) -> Array:
        """The share of each group that shrinkage leaves."""
        threshold = self._weights(v) * step
        return 1 - threshold / np.maximum(self._norms(v), np.where(threshold > 0, threshold, np.inf))

    def _rank_one(self, a: Array, b: Array, direction: Array) -> Array:
        """In each group, `a b'` times `direction`. It makes only one array of their size."""
        product = b * direction
        return np.multiply(a, self._totals(product), out=product)

    def prox(self, v: Array, step: Steps) -> Array:
        shrunk = v * self._kept(v, step)
        shrunk += 0.0  # no negative zeros
        return shrunk

    def prox_jacobian(self, v: Array, step: Steps) -> Operator:
        kept = self._kept(v, step)
        unit = v * self._inverse_norms(v)
        radial = np.where(kept > 0, 1 - kept, 0.0) * unit
        return lambda direction: kept * direction + radial * self._totals(unit * direction)

    def curvature(self, x: Array, direction: Array) -> Array:
        inverse = self._inverse_norms(x)
        return self._weights(x) * inverse * (direction - x * (inverse**2 * self._totals(x * direction)))

    def subgradient(self, x: Array) -> Array:
        return self._weights(x) * self._inverse_norms(x) * x

    def force(self, x: Array) -> Steps:
        return self._weights(x) / np.sqrt(self._totals(np.ones_like(x)))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        inverse = self._inverse_norms(v)
        kept = self._kept(v, step)
        stiffness = np.where(kept > 0, self._weights(v) * inverse, 1 / step)
        unit = v * (inverse * (kept > 0))
        target = v * kept
        target += 0.0  # no negative zeros

        def hessian(direction: Array) -> Array:
            image = self._rank_one(unit, unit, direction)
            np.subtract(direction, image, out=image)
            image *= stiffness
            return image

        return Envelope(target, stiffness * v, hessian)

    def primal_dual_hessian(self, v: Array, step: Steps, multiplier: Array) -> Operator:
        """As in Hintermuller and Stadler (2006), "An Infeasible Primal-Dual Algorithm for Total Bounded
        Variation-Based Inf-Convolution-Type Image Restoration". It is semidefinite, since the guess is a subgradient.
        """
        inverse = self._inverse_norms(v)
        kept = self._kept(v, step) > 0
        weights = self._weights(v)
        stiffness = np.where(kept, weights * inverse, 1 / step)
        unit = v * (inverse * kept)
        half = multiplier * (np.minimum(weights * self._inverse_norms(multiplier), 1.0) * inverse * kept / 2)

        def hessian(direction: Array) -> Array:
            image = stiffness * direction
            image -= self._rank_one(unit, half, direction)
            image -= self._rank_one(half, unit, direction)
            return image

        return hessian


@dataclass(frozen=True, eq=False)
class L21(_SumOfNorms):
    """The sum of the rows' norms, times one alpha or one for each row. It zeroes whole rows."""

    def _totals(self, values: Array) -> Array:
        if values.ndim < 2:
            return values
        return (values @ np.ones(values.shape[-1], values.dtype))[..., None]

    def _norms(self, x: Array) -> Array:
        return row_norms(x)[..., None] if x.ndim > 1 else np.abs(x)

    def value(self, x: Array) -> float:
        if isinstance(self.alpha, float):
            return self.alpha * float(self._norms(x).sum())
        return float((self._weights(x) * self._norms(x)).sum())

    def _weights(self, x: Array) -> Steps:
        if np.ndim(self.alpha) and x.ndim > 1:
            return self.alpha[..., None]
        return self.alpha

    def force(self, x: Array) -> Steps:
        return self._weights(x) / math.sqrt(x.shape[-1] if x.ndim > 1 else 1)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        if np.ndim(steps) and len(shape) > 1:
            return np.min(steps, axis=-1, keepdims=True)
        return steps

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        return Magnitudes(linear(self._weights(np.broadcast_to(0.0, shape))), row_dots)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        check_broadcast(self.alpha, shape[:-1] or shape, "one for each row")

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        rows = shape[:-1] or shape
        return Group(np.broadcast_to(self.alpha, rows).ravel(), np.arange(np.prod(rows)).reshape(rows))


@dataclass(frozen=True, eq=False)
class Group(_SumOfNorms):
    """The sum of the groups' norms, times one alpha or one for each group in sorted order.

    `groups` holds a label for each entry, or for each row. It may also list each group's row indices.
    """

    groups: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        check_broadcast(self.alpha, (int(self._labels.max()) + 1,), "one for each group")

    @cached_property
    def _labels(self) -> Array:
        try:
            labels = np.asarray(self.groups)
        except ValueError:
            return self._labels_from_indices(self.groups)
        if labels.ndim == 0 or labels.size == 0:
            raise InputError("groups must hold a label for each row or each entry.")
        nested = not isinstance(self.groups, np.ndarray) and labels.ndim == 2
        if nested and np.array_equal(np.sort(labels, axis=None), np.arange(labels.size)):
            return self._labels_from_indices(self.groups)
        return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)

    @staticmethod
    def _labels_from_indices(groups: Sequence[Sequence[int]]) -> Array:
        rows = np.concatenate([np.ravel(group) for group in groups])
        if not np.array_equal(np.sort(rows), np.arange(rows.size)):
            raise InputError("groups, given as lists of indices, must name every row exactly once.")
        return np.repeat(np.arange(len(groups)), [np.size(group) for group in groups])[np.argsort(rows)]

    def value(self, x: Array) -> float:
        return inner(x, self.subgradient(x))

    def _spread(self, shape: tuple[int, ...]) -> Array:
        labels = self._labels
        return np.broadcast_to(labels.reshape(labels.shape + (1,) * (len(shape) - labels.ndim)), shape)

    def _totals(self, values: Array) -> Array:
        labels = self._spread(values.shape)
        return np.bincount(labels.ravel(), values.ravel())[labels]

    def _weights(self, x: Array) -> Steps:
        if np.size(self.alpha) > 1:
            return self.alpha[self._spread(x.shape)]
        return self.alpha

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return least_in_block(steps, self._spread(shape))

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        labels = self._spread(shape)
        flat = labels.ravel()
        return Magnitudes(
            linear(self.alpha), lambda a, b: np.bincount(flat, (a * b).ravel()), lambda each: each[labels]
        )

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        return self

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if self._labels.shape != shape[: self._labels.ndim]:
            raise InputError(
                f"groups labels an array of shape {self._labels.shape}, but points have shape {shape}. "
                "Give a label for each row or each entry."
            )
