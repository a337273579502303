"""The inner function `c` of a penalty `g(c(x))`."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._base.arrays import Array, Operator, Steps
from .._linalg.iterative import operator_norm
from .._linalg.layout import Layout


class Linearization(NamedTuple):
    """A map near one point."""

    #: `c(x)`.
    value: Array
    #: The derivative times a direction.
    push: Operator
    #: The adjoint of `push`.
    pull: Operator
    #: For a map that is not linear: given `u`, the Hessian of `<u, c(x)>`.
    bend: Callable[[Array], Operator] | None = None


class PointMap:
    """A differentiable function of the packed point. Subclasses define `at`."""

    #: It returns the point itself.
    identity = False
    #: Its derivative is the same everywhere.
    linear = False
    #: Its derivative is too large to be formed, so only products with it are used.
    matrix_free = False
    #: Its derivative is not the user's own, and so is not compared with differences at the answer.
    verified = True

    def __call__(self, x: Array) -> Array:
        return self.at(x).value

    def at(self, x: Array) -> Linearization:
        """Its value and derivatives at `x`."""
        raise NotImplementedError

    def squared_norm(self, x: Array) -> float:
        """A bound on the squared norm of the derivative at `x`."""
        here = self.at(x)
        return 1.1 * operator_norm(lambda direction: here.pull(here.push(direction)), x.shape, 200) or 1.0

    def jacobian(self, x: Array) -> Any:
        """The derivative as a sparse or dense matrix, on flattened arrays. With None it is found from products."""
        return None

    def traced_jacobian(self, x: Array) -> Any:
        """The same, from a map that can only try to find it. It returns None if it cannot tell, and False if the
        derivative is too dense to form.
        """
        return None

    def row_blocks(self, x: Array, weights: Steps) -> Array | None:
        """For each row of `x`, its block of `J' diag(weights) J`. They precondition a map whose `J` is too large."""
        return None

    def copies(self, x: Array) -> Array:
        """For each entry of `c(x)`, the flat position of the entry of `x` that it is a copy of, or -1."""
        return np.full(self(x).shape, -1)


class Identity(PointMap):
    identity = linear = True

    def at(self, x: Array) -> Linearization:
        return Linearization(x, lambda direction: direction, lambda u: u)

    def squared_norm(self, x: Array) -> float:
        return 1.0

    def copies(self, x: Array) -> Array:
        return np.arange(x.size).reshape(x.shape)


class LinearMap(PointMap):
    linear = True

    def __init__(self, forward: Operator, adjoint: Operator, matrix: Any = None) -> None:
        """`matrix` is what `forward` multiplies by, if it does nothing else."""
        self.forward = forward
        self.adjoint = adjoint
        self.matrix = matrix

    def at(self, x: Array) -> Linearization:
        return Linearization(self.forward(x), self.forward, self.adjoint)


class OnFactor(PointMap):
    """A map of one of the arrays that make up the point."""

    def __init__(self, inside: PointMap, layout: Layout, index: int) -> None:
        self.inside = inside
        self.layout = layout
        self.index = index
        self.linear = inside.linear
        self.matrix_free = inside.matrix_free
        self.verified = inside.verified
        self._start = sum(map(math.prod, layout.shapes[:index]))

    def _part(self, x: Array) -> Array:
        return self.layout.split(x)[self.index]

    def _whole(self, part: Array) -> Array:
        whole = np.zeros(self.layout.size)
        self._part(whole)[...] = part
        return whole

    def at(self, x: Array) -> Linearization:
        value, push, pull, bend = self.inside.at(self._part(x))

        def bent(u: Array) -> Operator:
            product = bend(u)  # type: ignore[misc]
            return lambda direction: self._whole(product(self._part(direction)))

        return Linearization(value, lambda d: push(self._part(d)), lambda u: self._whole(pull(u)), bend and bent)

    def jacobian(self, x: Array) -> Any:
        return self._among_all(self.inside.jacobian(self._part(x)), x)

    def traced_jacobian(self, x: Array) -> Any:
        return self._among_all(self.inside.traced_jacobian(self._part(x)), x)

    def _among_all(self, own: Any, x: Array) -> Any:
        """The factor's matrix, with a column for each entry of the point."""
        if own is None or own is False:
            return own
        own = scipy.sparse.csr_array(own)
        return scipy.sparse.csr_array((own.data, own.indices + self._start, own.indptr), (own.shape[0], x.size))

    def copies(self, x: Array) -> Array:
        own = self.inside.copies(self._part(x))
        return np.where(own < 0, -1, own + self._start)


class Stacked(PointMap):
    """Several maps, with their values side by side in one flat vector."""

    def __init__(self, maps: Sequence[PointMap], layout: Layout) -> None:
        self.maps = maps
        self.layout = layout
        self.linear = all(each.linear for each in maps)
        self.verified = all(each.verified for each in maps)
        self._copies: Array | None = None

    def __call__(self, x: Array) -> Array:
        return self.layout.join([each(x) for each in self.maps])

    def at(self, x: Array) -> Linearization:
        parts = [each.at(x) for each in self.maps]
        layout = self.layout

        def push(direction: Array) -> Array:
            return layout.join([here.push(direction) for here in parts])

        def pull(u: Array) -> Array:
            return reduce(np.add, (here.pull(own) for here, own in zip(parts, layout.split(u), strict=True)))

        def bend(u: Array) -> Operator:
            products = [here.bend(own) for here, own in zip(parts, layout.split(u), strict=True) if here.bend]
            return lambda direction: reduce(np.add, (product(direction) for product in products))

        value = layout.join([here.value for here in parts])
        is_bent = any(here.bend for here in parts)
        return Linearization(value, push, pull, bend if is_bent else None)

    def row_blocks(self, x: Array, weights: Steps) -> Array | None:
        parts = list(zip(self.maps, self.layout.split(np.broadcast_to(weights, self.layout.size)), strict=True))
        blocks = [each.row_blocks(x, own) for each, own in parts if not each.identity]
        if not blocks or any(block is None for block in blocks):
            return None
        total: Array = sum(blocks)  # type: ignore[arg-type,assignment]
        np.einsum("...ii->...i", total)[...] += sum(own for each, own in parts if each.identity)
        return total

    def copies(self, x: Array) -> Array:
        if self._copies is None:
            self._copies = self.layout.join([each.copies(x) for each in self.maps]).astype(int)
        return self._copies
