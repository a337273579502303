"""Bounds, as a penalty that is zero within them and infinite outside."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from .._base.arrays import Array, Steps, as_pairs
from .._base.errors import InputError
from ._base import Penalty
from ._envelope import Envelope
from ._weighted import check_broadcast


def _bound(name: str, value: Any, missing: float) -> Steps:
    if value is None:
        return missing
    try:
        infinite = np.isinf(value)
    except TypeError:
        infinite = np.False_
    bound = np.where(infinite, value, checks.array(name, np.where(infinite, 0.0, value))).astype(float)
    if (bound == -missing).any():
        raise InputError(f"{name} is {-missing}, which nothing can meet.")
    return bound if bound.ndim else float(bound)


@dataclass(frozen=True, eq=False)
class Box(Penalty):
    """The constraint `lower <= x <= upper`. A bound is a number, an array, or None; equal bounds fix an entry."""

    lower: Any = None
    upper: Any = None

    entrywise = constrains = True
    verified = True

    def __post_init__(self) -> None:
        lower = _bound("lower", self.lower, -np.inf)
        upper = _bound("upper", self.upper, np.inf)
        try:
            crossed = np.argwhere(np.atleast_1d(np.greater(lower, upper)))
        except ValueError:
            raise InputError(f"The bounds have shapes {np.shape(lower)} and {np.shape(upper)}, which differ.") from None
        if len(crossed):
            where = f" at index {tuple(crossed[0].tolist())}" if np.ndim(lower) or np.ndim(upper) else ""
            raise InputError(f"The bounds are crossed: lower exceeds upper{where}.")
        cone = all(np.all(np.isinf(bound) | (bound == 0)) for bound in (lower, upper))
        vars(self).update(lower=lower, upper=upper, homogeneous=cone)

    def _times(self, factor: float) -> Penalty:
        return self

    def value(self, x: Array) -> float:
        if np.all((x >= self.lower) & (x <= self.upper)):
            return 0.0
        return np.inf

    def prox(self, v: Array, step: Steps) -> Array:
        return np.clip(v, self.lower, self.upper)

    def prox_jacobian(self, v: Array, step: Steps) -> Array:
        return (v > self.lower) & (v < self.upper)

    def envelope(self, v: Array, step: Steps) -> Envelope:
        target = self.prox(v, step)
        return Envelope(target, (v - target) / step, ((v != target) | (self.lower == self.upper)) / step)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        for name in ("lower", "upper"):
            check_broadcast(getattr(self, name), shape, "one for each column or each entry", name)

    def on_complex(self, shape: tuple[int, ...]) -> Penalty | None:
        if not np.all(self.lower == self.upper):
            return None
        fixed = as_pairs(np.broadcast_to(self.lower, shape))
        return Box(fixed, fixed)
