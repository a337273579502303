"""Penalties that level off, so that large entries are not shrunk. They are weakly convex."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Steps
from .._base.errors import InputError
from ._entrywise import Entrywise
from ._envelope import Envelope


@dataclass(frozen=True, eq=False)
class _Folded(Entrywise):
    """Its slope is `alpha` up to a knee, falls linearly from there, and is zero from `gamma * alpha` on."""

    gamma: float = 3.0

    #: The knee, as a multiple of `alpha`.
    _knee = 0.0
    verified = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.gamma > self._knee:
            raise InputError(f"gamma of {type(self).__name__} must be above {self._knee:g}, not {self.gamma!r}.")
        vars(self)["weak_convexity"] = 1 / (self.gamma - self._knee)

    def _values(self, size: Array) -> Array:
        size = np.minimum(size, self.gamma * self.alpha)
        return self.alpha * size - self.weak_convexity / 2 * np.maximum(size - self._knee * self.alpha, 0.0) ** 2

    def _bends(self, size: Array) -> Array:
        return -self.weak_convexity * ((size > self._knee * self.alpha) & (size < self.gamma * self.alpha))

    def value(self, x: Array) -> float:
        return float(self._values(np.abs(x)).sum())

    def prox(self, v: Array, step: Steps) -> Array:
        size = np.abs(v)
        knee = self._knee * self.alpha
        end = self.gamma * self.alpha
        firmness = 1 - step * self.weak_convexity
        shrunk = size - step * self.alpha
        # The minimizer on each of the three pieces.
        low = np.clip(shrunk, 0.0, knee)
        middle = np.clip(knee + (shrunk - knee) / np.maximum(firmness, 1e-100), knee, end)
        high = np.maximum(size, end)
        z = np.where(size >= end, size, np.where(size <= knee + step * self.alpha, low, middle))
        if np.any(firmness <= 0):  # the middle piece is concave, so the minimum is on one of the outer ones
            at_low, at_high = (step * self._values(each) + (each - size) ** 2 / 2 for each in (low, high))
            z = np.where(firmness > 0, z, np.where(at_low <= at_high, low, high))
        return np.sign(v) * z + 0.0

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        size = np.abs(self.prox(v, step))
        return ((size > 0) | (self.alpha == 0)) / (1 + step * self._bends(size))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        target = self.prox(v, step)
        free = (target != 0) | (self.alpha == 0)
        bends = self._bends(np.abs(target))
        gradient = np.where(free, self.subgradient(target), v / step)
        return Envelope(target, gradient, np.where(free, bends / (1 + step * bends), 1 / step))

    def curvature(self, x: Array, direction: Array) -> Array:
        return self._bends(np.abs(x)) * direction

    def subgradient(self, x: Array) -> Array:
        return np.sign(x) * np.clip(self.weak_convexity * (self.gamma * self.alpha - np.abs(x)), 0.0, self.alpha)

    def force(self, x: Array) -> Steps:
        # Only the zeros are held: elsewhere the penalty may cancel the cost's curvature.
        return np.where(x == 0, self.alpha, 0.0)


@dataclass(frozen=True, eq=False)
class MCP(_Folded):
    """Zhang's minimax concave penalty: `alpha |x| - x^2 / (2 gamma)`, and constant beyond `gamma * alpha`."""


@dataclass(frozen=True, eq=False)
class SCAD(_Folded):
    """Fan and Li's penalty: `alpha |x|` up to `alpha`, then quadratic, and constant beyond `gamma * alpha`."""

    gamma: float = 3.7

    _knee = 1.0
