"""Factors Y of positive semidefinite matrices `Y Y'`. The objective must not change when Y is rotated."""

from typing import Any

from riemprox import Array
from riemprox.geometry import LinearGeometry, SphereGeometry, without_turns
from riemprox.toolkit import Operator


class FreeGeometry(LinearGeometry):
    """All arrays of the points' shape, though the manifold that they stand for may have fewer dimensions."""

    def __init__(self, manifold: Any, shape: tuple[int, ...] | None = None) -> None:
        super().__init__(manifold, shape)
        self.is_whole = self.keeps_signs = True


class FactorGeometry(FreeGeometry):
    quotient = True

    def horizontal(self, x: Array) -> Operator:
        return without_turns(x)


class ElliptopeGeometry(SphereGeometry):
    """Factors with unit rows, of correlation matrices."""

    axis = -1
    quotient = True

    def horizontal(self, x: Array) -> Operator:
        return without_turns(x)
