"""Convex penalties that are sums over entries."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Steps
from .._base.errors import IncompatibleError, InputError
from .._kernels import shrink
from ._base import Penalty
from ._envelope import Envelope
from ._magnitudes import Magnitudes, linear
from ._norms import L21
from ._weighted import Weighted, check_broadcast


class Entrywise(Weighted):
    """By default it is linear between its kinks, with slopes of `alpha`."""

    entrywise = True

    def check_shape(self, shape: tuple[int, ...]) -> None:
        check_broadcast(self.alpha, shape, "one for each column or each entry")

    def curvature(self, x: Array, direction: Array) -> Array | None:
        return None

    def force(self, x: Array) -> Steps:
        return self.alpha


@dataclass(frozen=True, eq=False)
class L1(Entrywise):
    """`sum(alpha * |x|)`, with one alpha, or one for each column or entry."""

    homogeneous = True
    verified = True

    def value(self, x: Array) -> float:
        if isinstance(self.alpha, float):
            return self.alpha * float(np.abs(x).sum())  # the rounding of BLAS's `asum` depends on where x is stored
        return float((self.alpha * np.abs(x)).sum())

    def prox(self, v: Array, step: Steps) -> Array:
        return shrink(v, self.alpha * step)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return np.abs(v) >= self.alpha * step

    def subgradient(self, x: Array) -> Array:
        return self.alpha * np.sign(x)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        slope = v / step
        clipped = np.minimum(np.maximum(slope, -self.alpha), self.alpha)  # np.clip takes longer to set out than to work
        return Envelope(self.prox(v, step), clipped, (abs(slope) < self.alpha) / step)

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        return Magnitudes(linear(self.alpha))

    def on_complex(self, shape: tuple[int, ...]) -> Penalty | None:
        return L21(self.alpha)


@dataclass(frozen=True, eq=False)
class NonnegativeL1(Entrywise):
    """`sum(alpha * x)` where `x >= 0`, and infinity elsewhere."""

    homogeneous = True
    constrains = True
    verified = True

    def value(self, x: Array) -> float:
        return float((self.alpha * x).sum()) if x.min() >= 0 else np.inf

    def prox(self, v: Array, step: Steps) -> Array:
        return np.maximum(v - self.alpha * step, 0.0)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return v > self.alpha * step

    def subgradient(self, x: Array) -> Array:
        return self.alpha * (x > 0)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        return Envelope(self.prox(v, step), np.minimum(v / step, self.alpha), (v / step < self.alpha) / step)


@dataclass(frozen=True, eq=False)
class ElasticNet(Entrywise):
    """`alpha * (l1_ratio * |x|_1 + (1 - l1_ratio) * |x|^2 / 2)`, as in scikit-learn."""

    l1_ratio: float = 0.5

    verified = True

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
        return shrink(v, self.alpha * self.l1_ratio * step) / (1 + self._ridge * step)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return (np.abs(v) >= self.alpha * self.l1_ratio * step) / (1 + self._ridge * step)

    def curvature(self, x: Array, direction: Array) -> Array:
        return self._ridge * direction

    def subgradient(self, x: Array) -> Array:
        return self.alpha * self.l1_ratio * np.sign(x) + self._ridge * x

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        kink = self.alpha * self.l1_ratio
        ridge = self._ridge
        return Magnitudes(lambda sizes: ((kink + ridge * sizes / 2) * sizes, kink + ridge * sizes, ridge))

    def force(self, x: Array) -> Steps:
        return self.alpha * self.l1_ratio + self._ridge * np.abs(x)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        target = self.prox(v, step)
        kink = self.alpha * self.l1_ratio
        hessian = np.where(abs(v / step) < kink, 1 / step, self._ridge / (1 + self._ridge * step))
        return Envelope(target, np.clip(v / step, -kink, kink) + self._ridge * target, hessian)


@dataclass(frozen=True, eq=False)
class Quantile(Entrywise):
    """`sum(alpha * max(q x, (q - 1) x))`: the loss of quantile regression. With `q = 1` it is the hinge."""

    q: float = 0.5

    homogeneous = True
    verified = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.q <= 1:
            raise InputError(f"q must be between 0 and 1, not {self.q!r}.")

    @property
    def _slopes(self) -> tuple[Steps, Steps]:
        return self.alpha * (self.q - 1), self.alpha * self.q

    def value(self, x: Array) -> float:
        return float((self.subgradient(x) * x).sum())

    def prox(self, v: Array, step: Steps) -> Array:
        left, right = self._slopes
        return v - np.clip(v, left * step, right * step)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        left, right = self._slopes
        return (v <= left * step) | (v >= right * step)

    def subgradient(self, x: Array) -> Array:
        left, right = self._slopes
        return left * (x < 0) + right * (x > 0)

    def force(self, x: Array) -> Steps:
        return self.alpha * min(self.q, 1 - self.q)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        return Envelope(self.prox(v, step), np.clip(v / step, *self._slopes), ~self.prox_jacobian(v, step) / step)

    def magnitudes(self, shape: tuple[int, ...]) -> Magnitudes:
        return Magnitudes(linear(self.alpha / 2), tilt=self.alpha * (self.q - 0.5))

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        raise IncompatibleError("Quantile has no meaning for complex numbers, which have no order.")
