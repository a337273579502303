"""The inner function `c` of a penalty `g(c(x))`."""

from collections.abc import Callable
from typing import NamedTuple

from .._base.arrays import Array, Operator


class Linearization(NamedTuple):
    """A map near one point."""

    value: Array
    #: The derivative times a direction, and the adjoint of that.
    push: Operator
    pull: Operator
    #: For a map that is not linear: given `u`, the Hessian of `<u, c(x)>`.
    bend: Callable[[Array], Operator] | None = None


class PointMap:
    """A differentiable function of the packed point. This base class is the identity."""

    identity = linear = True

    def __call__(self, x: Array) -> Array:
        return self.at(x).value

    def at(self, x: Array) -> Linearization:
        return Linearization(x, lambda direction: direction, lambda u: u)

    def squared_norm(self, x: Array) -> float:
        """A bound on the squared norm of the derivative at `x`."""
        return 1.0


class LinearMap(PointMap):
    identity = False

    def __init__(self, forward: Operator, adjoint: Operator, squared_norm: Callable[[], float]) -> None:
        self.forward, self.adjoint, self._squared_norm = forward, adjoint, squared_norm

    def at(self, x: Array) -> Linearization:
        return Linearization(self.forward(x), self.forward, self.adjoint)

    def squared_norm(self, x: Array) -> float:
        return self._squared_norm()
