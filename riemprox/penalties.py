"""Penalties: the nonsmooth, convex term `g`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from . import checks
from ._arrays import Array, Operator, Steps, inner, norm, operator_norm
from ._components import Component
from ._errors import InputError

__all__ = ["L1", "L21", "Composed", "ElasticNet", "Group", "NonnegativeL1", "Penalty"]


class Penalty(Component):
    """A convex function. Only `value` and `prox` are required; the rest lets more methods use it."""

    #: It is a sum over entries, so `prox` takes one step for each entry.
    entrywise: ClassVar[bool] = False
    #: `g(t x) = t g(x)` for `t > 0`.
    homogeneous: ClassVar[bool] = False
    #: It is infinite somewhere, so it also acts as a constraint.
    constrains: ClassVar[bool] = False

    def value(self, x: Array) -> float:
        raise NotImplementedError

    def prox(self, v: Array, step: Any) -> Array:
        """The minimizer of `g(z) + |z - v|^2 / (2 step)`."""
        raise NotImplementedError

    def prox_jacobian(self, v: Array, step: Any) -> Array | Operator:
        """A generalized Jacobian of `prox` at `v`: an array if it is diagonal, else a function."""
        raise NotImplementedError

    def curvature(self, x: Array, direction: Array) -> Array | None:
        """The Hessian of `g` along the points with the zeros of `x`, times `direction`. None is zero."""
        raise NotImplementedError

    def subgradient(self, x: Array) -> Array:
        """A subgradient at `x`. By default, the gradient of a tight Moreau envelope."""
        size = norm(x) or 1.0
        slope = abs(self.value(x)) / size
        step = 1e-7 * size / (slope if 0 < slope < np.inf else 1.0)
        return (x - self.prox(x, step)) / step

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        """The longest steps, up to `steps`, that `prox` can take."""
        return steps if self.entrywise else float(np.min(steps))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise `InputError` if the penalty does not fit points of this shape."""

    def provides(self, method: str) -> bool:
        """Whether an optional method is implemented."""
        return getattr(type(self), method) is not getattr(Penalty, method)


def is_penalty(cls: type) -> bool:
    if issubclass(cls, Composed):
        return True
    methods = [(getattr(cls, name, None), getattr(Penalty, name)) for name in ("value", "prox")]
    return all(callable(method) and method is not stub for method, stub in methods)


def _check_broadcast(alpha: Steps, shape: tuple[int, ...], expected: str) -> None:
    given = np.shape(alpha)
    if len(given) > len(shape) or any(a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)):
        raise InputError(f"alpha has shape {given}, which does not fit {shape}. Give a number, or {expected}.")


def _shrink(v: Array, threshold: Steps) -> Array:
    return v - np.clip(v, -threshold, threshold)


@dataclass(frozen=True, eq=False)
class _Weighted(Penalty):
    alpha: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", checks.weights("alpha", self.alpha))
        super().__post_init__()


@dataclass(frozen=True, eq=False)
class _Entrywise(_Weighted):
    entrywise = True

    def check_shape(self, shape: tuple[int, ...]) -> None:
        _check_broadcast(self.alpha, shape, "one for each column or each entry")

    def curvature(self, x: Array, direction: Array) -> Array | None:
        return None


@dataclass(frozen=True, eq=False)
class L1(_Entrywise):
    """`sum(alpha * |x|)`, with one alpha, or one for each column or entry."""

    homogeneous = True

    def value(self, x: Array) -> float:
        return float((self.alpha * np.abs(x)).sum())

    def prox(self, v: Array, step: Steps) -> Array:
        return _shrink(v, self.alpha * step)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return np.abs(v) >= self.alpha * step

    def subgradient(self, x: Array) -> Array:
        return self.alpha * np.sign(x)


@dataclass(frozen=True, eq=False)
class NonnegativeL1(_Entrywise):
    """`sum(alpha * x)` where `x >= 0`, and infinity elsewhere."""

    homogeneous = True
    constrains = True

    def value(self, x: Array) -> float:
        return float((self.alpha * x).sum()) if x.min() >= 0 else np.inf

    def prox(self, v: Array, step: Steps) -> Array:
        return np.maximum(v - self.alpha * step, 0.0)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return v > self.alpha * step

    def subgradient(self, x: Array) -> Array:
        return self.alpha * (x > 0)


@dataclass(frozen=True, eq=False)
class ElasticNet(_Entrywise):
    """`alpha * (l1_ratio * |x|_1 + (1 - l1_ratio) * |x|^2 / 2)`, as in scikit-learn."""

    l1_ratio: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.l1_ratio <= 1:
            raise InputError(f"l1_ratio must be between 0 and 1, not {self.l1_ratio!r}.")

    @property
    def _ridge(self) -> Steps:
        return self.alpha * (1 - self.l1_ratio)

    def value(self, x: Array) -> float:
        return float((self.alpha * self.l1_ratio * np.abs(x) + self._ridge * x * x / 2).sum())

    def prox(self, v: Array, step: Steps) -> Array:
        return _shrink(v, self.alpha * self.l1_ratio * step) / (1 + self._ridge * step)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return (np.abs(v) >= self.alpha * self.l1_ratio * step) / (1 + self._ridge * step)

    def curvature(self, x: Array, direction: Array) -> Array:
        return self._ridge * direction

    def subgradient(self, x: Array) -> Array:
        return self.alpha * self.l1_ratio * np.sign(x) + self._ridge * x


@dataclass(frozen=True, eq=False)
class _SumOfNorms(_Weighted):
    """The weighted sum of the Euclidean norms of disjoint groups of entries."""

    homogeneous = True

    def _totals(self, values: Array) -> Array:
        """Each group's sum, spread over (or broadcastable to) its entries."""
        raise NotImplementedError

    def _weights(self, x: Array) -> Steps:
        raise NotImplementedError

    def _inverse_norms(self, x: Array) -> Array:
        norms = np.sqrt(self._totals(x * x))
        return np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)

    def _kept(self, v: Array, step: Steps) -> Array:
        """The share of each group that shrinkage leaves."""
        inverse, threshold = self._inverse_norms(v), self._weights(v) * step
        return np.where((inverse > 0) | (threshold == 0), np.maximum(1 - threshold * inverse, 0.0), 0.0)

    def value(self, x: Array) -> float:
        return inner(x, self.subgradient(x))

    def prox(self, v: Array, step: Steps) -> Array:
        return v * self._kept(v, step) + 0.0

    def prox_jacobian(self, v: Array, step: Steps) -> Operator:
        kept, unit = self._kept(v, step), v * self._inverse_norms(v)
        radial = np.where(kept > 0, 1 - kept, 0.0) * unit
        return lambda direction: kept * direction + radial * self._totals(unit * direction)

    def curvature(self, x: Array, direction: Array) -> Array:
        inverse = self._inverse_norms(x)
        return self._weights(x) * inverse * (direction - x * inverse**2 * self._totals(x * direction))

    def subgradient(self, x: Array) -> Array:
        return self._weights(x) * self._inverse_norms(x) * x


@dataclass(frozen=True, eq=False)
class L21(_SumOfNorms):
    """The sum of the rows' norms, times one alpha or one for each row. It zeroes whole rows."""

    def _totals(self, values: Array) -> Array:
        return values.sum(axis=-1, keepdims=True) if values.ndim > 1 else values

    def _weights(self, x: Array) -> Steps:
        return self.alpha[..., None] if np.ndim(self.alpha) and x.ndim > 1 else self.alpha

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return np.min(steps, axis=-1, keepdims=True) if np.ndim(steps) and len(shape) > 1 else steps

    def check_shape(self, shape: tuple[int, ...]) -> None:
        _check_broadcast(self.alpha, shape[:-1] or shape, "one for each row")


@dataclass(frozen=True, eq=False)
class Group(_SumOfNorms):
    """The sum of the groups' norms, times one alpha or one for each group in sorted order.

    `groups` holds a label for each entry, or for each row. It may also list each group's row indices.
    """

    groups: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_broadcast(self.alpha, (int(self._labels.max()) + 1,), "one for each group")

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

    def _spread(self, shape: tuple[int, ...]) -> Array:
        labels = self._labels
        return np.broadcast_to(labels.reshape(labels.shape + (1,) * (len(shape) - labels.ndim)), shape)

    def _totals(self, values: Array) -> Array:
        labels = self._spread(values.shape)
        return np.bincount(labels.ravel(), values.ravel())[labels]

    def _weights(self, x: Array) -> Steps:
        return self.alpha[self._spread(x.shape)] if np.size(self.alpha) > 1 else self.alpha

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if self._labels.shape != shape[: self._labels.ndim]:
            raise InputError(
                f"groups labels an array of shape {self._labels.shape}, but points have shape {shape}. "
                "Give a label for each row or each entry."
            )


@dataclass(frozen=True, eq=False)
class Composed(Penalty):
    """`penalty(operator @ x)`. It has no prox, so it takes a splitting or subgradient solver."""

    penalty: Any
    operator: Any

    def __post_init__(self) -> None:
        from ._adapters import as_penalty

        object.__setattr__(self, "penalty", as_penalty(self.penalty))
        object.__setattr__(self, "operator", checks.matrix("operator", self.operator))
        if not self.penalty.provides("prox") or self.penalty.constrains:
            raise InputError("Composed takes a penalty that has a prox and is finite everywhere.")

    def forward(self, x: Array) -> Array:
        return np.asarray(self.operator @ x)

    def adjoint(self, u: Array) -> Array:
        return np.asarray(self.operator.T @ u)

    @cached_property
    def squared_norm(self) -> float:
        """A bound on the squared norm of the operator."""
        estimate = operator_norm(lambda x: self.adjoint(self.forward(x)), self.operator.shape[1:], 200)
        return 1.1 * estimate or 1.0

    def value(self, x: Array) -> float:
        return self.penalty.value(self.forward(x))

    def subgradient(self, x: Array) -> Array:
        return self.adjoint(self.penalty.subgradient(self.forward(x)))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) > 2 or self.operator.shape[1] != shape[0]:
            raise InputError(f"An operator of shape {self.operator.shape} cannot multiply points of shape {shape}.")
        self.penalty.check_shape((self.operator.shape[0], *shape[1:]))
