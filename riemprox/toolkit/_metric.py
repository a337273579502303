"""The matrix `D + J'WJ` as a metric on a tangent space: it projects, and preconditions every Newton system.

`_factorization.py` says what the letters are, and chooses how the matrix is inverted.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Operator, inner, largest
from .._evaluation.point import Point
from .._linalg.iterative import Conjugate, conjugate_directions, is_slow
from ._factorization import LinearSystem
from ._preconditioning import inverse_hessian


class Metric(LinearSystem):
    #: What inverts the system. The check has none, and so takes no plugin on trust.
    backend: Any = None

    def _invert(self) -> Operator | None:
        return self.backend.solve(self.run, self) if self.backend else self.factored_if_it_pays()

    @cached_property
    def inverse(self) -> Operator | None:
        """None leaves the diagonal."""
        return self._invert()

    @cached_property
    def _is_tangent(self) -> bool:
        """Whether the inverse works in the tangent space's own coordinates, and so needs no projection."""
        return self.inverse is not None and self.inverse is vars(self).get("in_frames")

    def length(self, direction: Array) -> float:
        """Under `D` alone."""
        return inner(self.scaling * direction, direction) ** 0.5

    @cached_property
    def _normal_inverse(self) -> Operator:
        return self.run.geometry.normal_solver(self.x, self.inverse_diagonal, 1e-14 / largest(self.diagonal), 1e-10)

    def multiplier(self, residual: Array) -> Array:
        """That of the manifold's constraints which best balances a gradient on the free entries."""
        if self._is_tangent:
            return self.run.geometry.constraint(self.x, residual)
        return self._normal_inverse(self.run.geometry.constraint(self.x, self.inverse_diagonal * residual))

    def tangent(self, direction: Array) -> Array:
        """The projection on the tangent space, in the metric of the diagonal."""
        if self.is_flat:
            return direction
        geometry = self.run.geometry
        multiplier = self._normal_inverse(geometry.constraint(self.x, direction))
        return direction - self.inverse_diagonal * geometry.normal(self.x, multiplier)

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """The residual less what the manifold and the fixed entries absorb, and the tangent step made of it."""
        if not self.is_flat:
            residual = residual - self.run.geometry.normal(self.x, self.multiplier(residual))
        if self.free is not None:
            residual = residual * self.free
        if self.inverse is None:
            return residual, self.inverse_diagonal * residual
        step = self.inverse(residual)
        return residual, step if self._is_tangent else self.tangent(step)

    def _stronger(self, point: Point | None, wasted: int) -> Operator | None:
        """In place of the diagonal: a factorization that was put off, or what stands for the Hessian at `point`."""
        if self.inverse:
            return None
        self.wasted = wasted
        stronger = self._invert()
        if stronger or self.terms:
            return stronger
        if point:
            return inverse_hessian(self.run, point, self.scaling, self.diagonal - self.scaling, self.free)
        return None

    def directions(
        self, hessian: Operator, residual: Array, max_iter: int, least: float = 0.0, point: Point | None = None
    ) -> Iterator[Conjugate]:
        """Conjugate ones, down to a squared residual of `least`. If they are slow, it changes preconditioner."""
        left = residual
        stronger = None
        scale = first = 0.0

        def precondition(current: Array) -> tuple[Array, Array]:
            nonlocal left, scale
            left, step = self.precondition(current)
            if not stronger:
                return left, step
            # The goal is in the diagonal's norm, so the stronger one is scaled to match that at its first use.
            square = inner(left, step)
            step = self.tangent(stronger(left))
            scale = scale or square / (inner(left, step) or 1.0)
            return left, step * (scale if square > least else 0.0)

        rows = self.jacobian.here.value.size
        directions = conjugate_directions(hessian, precondition, residual, max_iter, least, rows=rows)
        for count, found in enumerate(directions):
            first = first or found.slope
            if is_slow(count, found.slope, first):
                stronger = self._stronger(point, count)
            if stronger:
                yield from conjugate_directions(hessian, precondition, left, max_iter - count, rows=rows)
                return
            yield found

    def solve(self, residual: Array, accuracy: float, max_iter: int) -> Array:
        """The tangent step that this matrix maps to `residual`, up to a normal part."""
        directions = self.directions(self.times, residual, max_iter)
        step = np.zeros_like(residual)
        first = 0.0
        for direction, slope, curvature in directions:
            first = first or slope
            if slope < accuracy**2 * first or not curvature > 0:
                break
            step += slope / curvature * direction
            if self.run.late():
                break
        return step
