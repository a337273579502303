"""The largest entry and the largest magnitude, for minimax problems."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Operator, Steps, times
from .._base.errors import IncompatibleError, InputError
from ._base import Penalty
from ._complex import OnModuli
from ._envelope import Envelope
from ._levels import cut
from ._weighted import Weighted


def _cut(v: Array, steps: Array, alpha: float) -> tuple[float, Array]:
    """The level at which the parts of `v` above it, each over its step, add up to alpha; and those shares."""
    level, shares = cut(v.ravel(), alpha, 1 / steps.ravel())
    return level.item(), shares.reshape(v.shape)


class Clipping(Weighted):
    """A penalty of the largest of some values, whose prox clips them at one level. A subclass defines `_clip`."""

    homogeneous = True
    verified = True

    def _clip(self, v: Array, step: Steps) -> Envelope:
        raise NotImplementedError

    def envelope(self, v: Array, step: Steps) -> Envelope:
        return self._clip(v, step)

    def prox(self, v: Array, step: Steps) -> Array:
        return self._clip(v, step).target

    def prox_jacobian(self, v: Array, step: Steps) -> Operator:
        hessian = self._clip(v, step).hessian
        return lambda direction: direction - step * times(hessian, direction)

    def force(self, x: Array) -> Steps:
        return 0.0  # all but the largest values are free


class _Largest(Clipping):
    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.alpha):
            raise InputError(f"{type(self).__name__} takes one alpha. To weight the entries, use Composed.")

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        return steps


def _ties(signs: Array, steps: Array) -> Operator:
    """The stiffness that keeps the entries with a sign level with each other."""
    weights = np.abs(signs) / steps
    shares = signs * weights / (weights.sum() or 1.0)
    return lambda direction: weights * (direction - signs * np.vdot(shares, direction))


@dataclass(frozen=True, eq=False)
class Max(_Largest):
    """`alpha` times the largest entry."""

    def value(self, x: Array) -> float:
        return self.alpha * float(x.max())

    def subgradient(self, x: Array) -> Array:
        largest = x == x.max()
        return self.alpha / max(largest.sum(), 1) * largest

    def _clip(self, v: Array, step: Steps) -> Envelope:
        steps = np.broadcast_to(step, v.shape)
        level, shares = _cut(v, steps, self.alpha)
        return Envelope(np.minimum(v, level), shares, _ties(np.sign(shares), steps))

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        raise IncompatibleError("Max has no meaning for complex numbers, which have no order. LInf takes their moduli.")


@dataclass(frozen=True, eq=False)
class LInf(_Largest):
    """`alpha` times the largest magnitude."""

    def value(self, x: Array) -> float:
        return self.alpha * float(np.abs(x).max())

    def subgradient(self, x: Array) -> Array:
        return np.sign(x) * Max(self.alpha).subgradient(np.abs(x))

    def _clip(self, v: Array, step: Steps) -> Envelope:
        steps = np.broadcast_to(step, v.shape)
        level, shares = _cut(np.abs(v), steps, self.alpha)
        if level <= 0 < self.alpha:
            return Envelope(np.zeros_like(v), v / steps, 1 / steps)
        return Envelope(np.clip(v, -level, level), np.sign(v) * shares, _ties(np.sign(v * shares), steps))

    def on_complex(self, shape: tuple[int, ...]) -> Penalty:
        return OnModuli(self)
