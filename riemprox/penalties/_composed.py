"""A penalty on a function of the point."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .. import checks
from .._base.arrays import Array
from .._base.errors import IncompatibleError, InputError
from ._base import Penalty, Split, Sum
from ._coerce import as_penalty
from ._feasibility import FEASIBLE, infeasibility, nearest_allowed
from ._maps import LinearMap, PointMap


@dataclass(frozen=True, eq=False)
class Composed(Penalty):
    """`penalty(operator @ x)`, or `penalty(operator(x))` for a function, which gets what the cost gets.

    autograd differentiates the function, unless `pullback(x, u)` gives the gradient of `<u, operator(x)>`, or
    `jacobian(x)` gives its derivative: dense, sparse or a `LinearOperator`. The rows of that follow the function's
    value and its columns the point, in C order, and on a Product factor by factor.
    """

    penalty: Any
    operator: Any
    pullback: Any = None
    jacobian: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        outer = as_penalty(self.penalty)
        terms = outer.terms if isinstance(outer, Sum) else [outer]
        if any(isinstance(term, list | tuple) or not as_penalty(term).provides("prox") for term in terms):
            raise InputError("Composed takes a penalty that has a prox, or a sum of them.")
        if any(as_penalty(term).provides("counting") for term in terms):
            raise IncompatibleError("Cardinality and L0 count entries of the point itself, so Composed takes neither.")
        for name in ("pullback", "jacobian"):
            given = getattr(self, name)
            if given is not None and not (self.is_function and callable(given)):
                raise InputError(f"{name} is a function, and goes with an operator that is one too.")
        if not self.is_function:
            vars(self).update(operator=checks.matrix("operator", self.operator, complex_too=True))
        vars(self).update(penalty=outer, constrains=outer.constrains, weak_convexity=outer.weak_convexity)

    @property
    def is_function(self) -> bool:
        return callable(self.operator) and not isinstance(self.operator, scipy.sparse.linalg.LinearOperator)

    def forward(self, x: Array) -> Array:
        if self.is_function:
            return np.atleast_1d(self.operator(x))
        return _times(self.operator, x)

    def adjoint(self, u: Array) -> Array:
        if self.operator.dtype.kind == "c":
            return _times(self._transpose, u.conj()).conj()
        return _times(self._transpose, u)

    @cached_property
    def _transpose(self) -> Any:
        return self.operator.T

    def value(self, x: Array) -> float:
        return self.penalty.value(self.forward(x))

    def _times(self, factor: float) -> Penalty:
        return Composed(factor * self.penalty, self.operator, self.pullback, jacobian=self.jacobian)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if self.is_function:
            return
        axis = max(len(shape) - 2, 0)
        if self.operator.shape[1] != shape[axis]:
            raise InputError(f"An operator of shape {self.operator.shape} cannot multiply points of shape {shape}.")
        self.penalty.check_shape((*shape[:axis], self.operator.shape[0], *shape[axis + 1 :]))

    def split(self) -> Split:
        if self.is_function:
            raise InputError("A function is differentiated once it is part of a problem: use problem.g.split().")
        return Split(self.penalty, self._map)

    @cached_property
    def _map(self) -> LinearMap:
        return LinearMap(self.forward, self.adjoint, self.operator)


def _times(matrix: Any, x: Array) -> Array:
    if x.ndim < 3:
        return np.asarray(matrix @ x)
    return np.stack([_times(matrix, each) for each in x])


class Mapped(Penalty):
    """`outer(inside(x))` on the packed point: what any penalty with no prox becomes in a problem."""

    def __init__(self, outer: Penalty, inside: PointMap) -> None:
        self._split = Split(outer, inside)
        vars(self).update(constrains=outer.constrains, weak_convexity=outer.weak_convexity)

    def split(self) -> Split:
        return self._split

    def value(self, x: Array) -> float:
        outer, inside = self._split
        image = inside(x)
        if not np.isfinite(image).all():
            return np.inf
        value = outer.value(image)
        if value < np.inf or not outer.constrains:
            return value
        feasible = infeasibility(outer, inside.at(x), x, FEASIBLE) <= FEASIBLE
        if feasible:
            return outer.value(nearest_allowed(outer, image))
        return np.inf
