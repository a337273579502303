"""A penalty on a function of the point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._linalg.iterative import operator_norm
from ._base import Penalty, Split
from ._coerce import as_penalty
from ._maps import LinearMap


@dataclass(frozen=True, eq=False)
class Composed(Penalty):
    """`penalty(operator @ x)`. It has no prox, so it takes a splitting or subgradient solver."""

    penalty: Any
    operator: Any

    def __post_init__(self) -> None:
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

    def split(self) -> Split:
        return Split(self.penalty, LinearMap(self.forward, self.adjoint, lambda: self.squared_norm))
