"""Penalties side by side, as on the factors of a product."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, Steps, times
from .._linalg.layout import Layout
from ._base import Penalty
from ._envelope import Envelope

#: How each flag follows from those of the factors.
_FLAGS: dict[str, Any] = {
    "entrywise": all,
    "homogeneous": all,
    "constrains": any,
    "couples": any,
    "weak_convexity": max,
}


class Separable(Penalty):
    """One penalty for each of the arrays that make up a flat vector."""

    def __init__(self, factors: Sequence[Penalty], layout: Layout) -> None:
        self.factors = factors
        self.layout = layout
        for flag, combine in _FLAGS.items():
            setattr(self, flag, combine(getattr(factor, flag) for factor in factors))

    @cached_property
    def vanishes(self) -> bool:
        return all(factor.vanishes for factor in self.factors)

    def _each(self, method: str, *arguments: Steps) -> list[Any]:
        parts = [self.layout.split_steps(argument) for argument in arguments]
        return [getattr(factor, method)(*given) for factor, *given in zip(self.factors, *parts, strict=True)]

    def _with_steps(self, method: str, v: Array, step: Steps, *others: Array) -> list[Any]:
        split = self.layout.split
        parts = zip(self.factors, split(v), self.layout.split_steps(step), *map(split, others), strict=True)
        return [getattr(g, method)(part, g.admissible(steps, part.shape), *own) for g, part, steps, *own in parts]

    def value(self, x: Array) -> float:
        return sum(self._each("value", x))

    def prox(self, v: Array, step: Steps) -> Array:
        return self.layout.join(self._with_steps("prox", v, step))

    def prox_jacobian(self, v: Array, step: Steps) -> Array | Operator:
        return self._block_diagonal(self._with_steps("prox_jacobian", v, step))

    def force(self, x: Array) -> Array:
        return self.layout.join(self._each("force", x))

    def envelope(self, v: Array, step: Steps) -> Envelope:
        targets, gradients, hessians = zip(*self._with_steps("envelope", v, step), strict=True)
        return Envelope(self.layout.join(targets), self.layout.join(gradients), self._block_diagonal(hessians))

    def primal_dual_hessian(self, v: Array, step: Steps, multiplier: Array) -> Array | Operator:
        return self._block_diagonal(self._with_steps("primal_dual_hessian", v, step, multiplier))

    def _block_diagonal(self, blocks: Sequence[Array | Operator]) -> Array | Operator:
        if not any(callable(block) for block in blocks):
            return self.layout.join(blocks)  # type: ignore[arg-type]

        def product(direction: Array) -> Array:
            pairs = zip(blocks, self.layout.split(direction), strict=True)
            return self.layout.join([times(block, part) for block, part in pairs])

        return product

    def curvature(self, x: Array, direction: Array) -> Array:
        return self.layout.join([0.0 if part is None else part for part in self._each("curvature", x, direction)])

    def subgradient(self, x: Array) -> Array:
        return self.layout.join(self._each("subgradient", x))

    def admissible(self, steps: Steps, shape: tuple[int, ...]) -> Steps:
        if np.ndim(steps) == 0:
            return float(super().admissible(steps, shape))
        parts = zip(self.factors, self.layout.split_steps(steps), self.layout.shapes, strict=True)
        return self.layout.join([g.admissible(part, own) for g, part, own in parts])

    def blockwise(self, shape: tuple[int, ...]) -> Penalty:
        parts = zip(self.factors, self.layout.shapes, strict=True)
        return Separable([g.blockwise(own) for g, own in parts], self.layout)

    def provides(self, method: str) -> bool:
        return all(factor.provides(method) for factor in self.factors)


def parts(penalty: Penalty, shape: tuple[int, ...], start: int = 0) -> Iterator[tuple[Penalty, slice, tuple[int, ...]]]:
    """Each of the penalties that stand side by side, with the flat positions and the shape of its entries."""
    if not isinstance(penalty, Separable):
        yield penalty, slice(start, start + math.prod(shape)), shape
        return
    for factor, own in zip(penalty.factors, penalty.layout.shapes, strict=True):
        yield from parts(factor, own, start)
        start += math.prod(own)
