"""Robust losses: squares near zero, and less than that beyond `delta`. They act on each entry, or each row's norm."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, largest, row_norms
from .._base.errors import IncompatibleError
from .._base.options import option
from ._base import Penalty
from ._envelope import Envelope
from ._magnitudes import Magnitudes, row_dots
from ._weighted import Weighted, check_by_rows_or_entries

#: Cauchy's loss has a second derivative of at least minus one over this.
_CONVEX_STEP = 8
#: Newton's steps for its prox. They are enough for halving alone to find the root.
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class _Robust(Weighted):
    """`alpha` times a smooth loss of each magnitude. A subclass gives the loss, and the magnitude of its prox."""

    delta: float = option(1.0, "The magnitude at which the loss stops being a square.", above=0)
    rows: bool = option(False, "Act on each row's norm, and not on each entry.")

    verified = True

    def _loss(self, sizes: Array) -> Array:
        raise NotImplementedError

    def _weight(self, sizes: Array) -> Array:
        """The loss's slope over the magnitude."""
        raise NotImplementedError

    def _bend(self, sizes: Array) -> Array:
        """Its second derivative."""
        raise NotImplementedError

    def _shrunk(self, sizes: Array, step: Steps) -> Array:
        """The prox of `step` times the loss."""
        raise NotImplementedError

    @property
    def entrywise(self) -> bool:  # type: ignore[override]
        return not self.rows

    def _by_rows(self, ndim: int) -> bool:
        return self.rows and ndim > 1

    def _sizes(self, x: Array) -> Array:
        return row_norms(x)[..., None] if self._by_rows(x.ndim) else np.abs(x)

    def _alpha(self, ndim: int) -> Steps:
        if self._by_rows(ndim) and np.ndim(self.alpha):
            return self.alpha[..., None]
        return self.alpha

    def _operator(self, x: Array, across: Array, along: Array) -> Array | Operator:
        """The matrix that has one eigenvalue along each row of `x`, and another across it."""
        if not self._by_rows(x.ndim):
            return along
        sizes = self._sizes(x)
        unit = x / np.where(sizes > 0, sizes, 1.0)
        return lambda direction: across * direction + unit * ((along - across) * row_dots(unit, direction))

    def value(self, x: Array) -> float:
        return float((self._alpha(x.ndim) * self._loss(self._sizes(x))).sum())

    def prox(self, v: Array, step: Steps) -> Array:
        step = self._alpha(v.ndim) * step
        return v / (1 + step * self._weight(self._shrunk(self._sizes(v), step)))

    def prox_jacobian(self, v: Array, step: Steps) -> Array | Operator:
        step = self._alpha(v.ndim) * step
        sizes = self._shrunk(self._sizes(v), step)
        return self._operator(v, 1 / (1 + step * self._weight(sizes)), 1 / (1 + step * self._bend(sizes)))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        alpha = self._alpha(v.ndim)
        sizes = self._shrunk(self._sizes(v), alpha * step)
        weight = alpha * self._weight(sizes)
        bend = alpha * self._bend(sizes)
        target = v / (1 + step * weight)
        return Envelope(
            target, weight * target, self._operator(v, weight / (1 + step * weight), bend / (1 + step * bend))
        )

    def subgradient(self, x: Array) -> Array:
        return self._alpha(x.ndim) * self._weight(self._sizes(x)) * x

    def force(self, x: Array) -> Steps:
        """Zero, since it has no kink that could hold an entry."""
        return 0.0

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        alpha = self._alpha(len(shape))

        def loss(sizes: Array) -> tuple[Array, Array, Array]:
            return alpha * self._loss(sizes), alpha * self._weight(sizes) * sizes, alpha * self._bend(sizes)

        return Magnitudes(loss, row_dots if self.rows else np.multiply)

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        if self.weak_convexity:
            steps = np.minimum(steps, 0.5 / self.weak_convexity)
        if self._by_rows(len(shape)) and np.ndim(steps):
            return np.min(steps, axis=-1, keepdims=True)
        return steps

    def check_shape(self, shape: tuple[int, ...]) -> None:
        check_by_rows_or_entries(self.alpha, shape, rows=self.rows)

    def _times(self, factor: float) -> Penalty:
        return replace(self, alpha=factor * self.alpha)

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        if self._by_rows(len(shape)):
            raise IncompatibleError(
                f"{type(self).__name__} acts on the moduli of complex entries, but not on complex rows. "
                "Put each row's real and imaginary parts side by side."
            )
        return replace(self, rows=True)  # the two parts of an entry are a row


@dataclass(frozen=True, eq=False)
class Huber(_Robust):
    """`alpha r^2 / 2` for a magnitude r up to `delta`, and linear beyond.

    Source: Huber (1964), "Robust Estimation of a Location Parameter".
    """

    def _loss(self, sizes: Array) -> Array:
        capped = np.minimum(sizes, self.delta)
        return capped * (sizes - capped / 2)

    def _weight(self, sizes: Array) -> Array:
        return self.delta / np.maximum(sizes, self.delta)

    def _bend(self, sizes: Array) -> Array:
        return 1.0 * (sizes <= self.delta)

    def _shrunk(self, sizes: Array, step: Steps) -> Array:
        return np.maximum(sizes / (1 + step), sizes - step * self.delta)


@dataclass(frozen=True, eq=False)
class Cauchy(_Robust):
    """`alpha delta^2 / 2 log(1 + r^2 / delta^2)` for a magnitude r. It is not convex, and all but ignores outliers."""

    @property
    def weak_convexity(self) -> float:  # type: ignore[override]
        return largest(self.alpha) / _CONVEX_STEP

    def _loss(self, sizes: Array) -> Array:
        return self.delta**2 / 2 * np.log1p((sizes / self.delta) ** 2)

    def _weight(self, sizes: Array) -> Array:
        return 1 / (1 + (sizes / self.delta) ** 2)

    def _bend(self, sizes: Array) -> Array:
        weight = self._weight(sizes)
        return weight * (2 * weight - 1)

    def _shrunk(self, sizes: Array, step: Steps) -> Array:
        low = sizes / (1 + step)
        high = sizes + 0 * low
        if largest(step) <= _CONVEX_STEP:
            return self._root(sizes, step, low, high)
        # The prox's objective is concave between two magnitudes, and may have a minimum on either side.
        spread = np.sqrt(1 - _CONVEX_STEP / np.maximum(step, _CONVEX_STEP))
        first = self.delta * np.sqrt(4 / (1 + spread) - 1)
        last = self.delta * np.sqrt(4 * (1 + spread) * np.maximum(step / _CONVEX_STEP, 1) - 1)
        near = self._root(sizes, step, low, np.clip(first, low, high))
        far = self._root(sizes, step, np.clip(last, low, high), high)
        at_near, at_far = (step * self._loss(each) + (each - sizes) ** 2 / 2 for each in (near, far))
        return np.where(at_near <= at_far, near, far)

    def _root(self, sizes: Array, step: Steps, low: Array, high: Array) -> Array:
        """That of `r + step r weight(r) = size`, by Newton's steps that are kept within a bracket."""
        root = np.clip(sizes - step * self.delta / 2, low, high)
        for _ in range(_MOST_STEPS):
            excess = root * (1 + step * self._weight(root)) - sizes
            if (np.abs(excess) <= 1e-15 * sizes).all():
                break
            low = np.where(excess < 0, root, low)
            high = np.where(excess > 0, root, high)
            root = root - excess / np.maximum(1 + step * self._bend(root), EPSILON)
            root = np.where((low <= root) & (root <= high), root, (low + high) / 2)
        return root
