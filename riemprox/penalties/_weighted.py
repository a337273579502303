"""The base of the penalties that have a weight `alpha`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from .._base.arrays import Steps, largest
from .._base.errors import InputError
from ._base import Penalty


def check_broadcast(alpha: Steps, shape: tuple[int, ...], expected: str, name: str = "alpha") -> None:
    given = np.shape(alpha)
    if len(given) > len(shape) or any(a not in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)):
        raise InputError(f"{name} has shape {given}, which does not fit {shape}. Give a number, or {expected}.")


@dataclass(frozen=True, eq=False)
class Weighted(Penalty):
    """It checks `alpha`, and makes `2 * penalty` the same penalty with twice the weight."""

    alpha: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", checks.weights("alpha", self.alpha))
        super().__post_init__()

    def _times(self, factor: float) -> Penalty:
        if self.weak_convexity:  # its shape depends on alpha too
            return super()._times(factor)
        return replace(self, alpha=factor * self.alpha)

    @cached_property
    def vanishes(self) -> bool:
        return not (self.constrains or largest(self.alpha))


def check_by_rows_or_entries(alpha: Any, shape: tuple[int, ...], *, rows: bool) -> None:
    if rows:
        check_broadcast(alpha, shape[:-1] or shape, "one for each row")
    else:
        check_broadcast(alpha, shape, "one for each column or each entry")
