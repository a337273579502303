"""The matrix `D + J'WJ` on a tangent space, which preconditions every Newton system.

D is the diagonal scaling, J the derivative of `c`, and W the Hessian of the outer penalty's envelope.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, inner, largest, times
from .._evaluation.evaluator import Evaluator
from .._evaluation.jacobian import Jacobian
from .._evaluation.point import Point
from .._linalg import probing
from .._linalg.blocks import block_diagonal, block_width, factored_in_frames
from .._linalg.equilibration import mean_squares
from .._linalg.gram import CHEAP_WORK, Rows, Term, factored, work
from .._linalg.iterative import Conjugate, conjugate_directions
from ..penalties._separable import parts
from ._preconditioning import inverse_hessian

#: In a factorization, the manifold's constraints are rows of this weight beside the rest. A projection follows.
_NORMAL_WEIGHT = 1e2
#: Products after which a stronger preconditioner than the diagonal is sought.
_DIAGONAL_PRODUCTS = 20


class Metric:
    """Only `free` entries move. It is factored where `J` is small or sparse; elsewhere its diagonal preconditions."""

    def __init__(
        self,
        run: Evaluator,
        jacobian: Jacobian,
        scaling: Steps,
        penalty_hessian: Array | Operator | None = None,
        free: Array | None = None,
    ) -> None:
        self.run, self.jacobian, self.scaling, self.free = run, jacobian, scaling, free
        self._penalty_hessian = penalty_hessian
        self._x = x = jacobian.x
        self._normals = run.geometry.constraint(x, x).shape

    @cached_property
    def diagonal(self) -> Steps:
        if self._penalty_hessian is None:
            return self.scaling
        return self.scaling + self.jacobian.column_squares(np.sqrt(self._weights))

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return np.broadcast_to(1.0 / self.diagonal, self._x.shape) if self.free is None else self.free / self.diagonal

    @cached_property
    def _weights(self) -> Steps:
        """The diagonal of `W`, or the sizes of its rows."""
        if not callable(hessian := self._penalty_hessian):
            return 0.0 if hessian is None else np.abs(hessian)
        if isinstance(self.scaling, float) and self.free is not None:  # well scaled, so not worth probing
            return 0.0
        root = np.sqrt(self.jacobian.row_squares(self.scaling**-0.5)) + 1e-150
        return np.sqrt(mean_squares(hessian, root.shape, root)) / root

    def weighted(self, moved: Array) -> Array:
        """`W` times a change of `c(x)`."""
        return 0.0 * moved if self._penalty_hessian is None else times(self._penalty_hessian, moved)

    def penalty_product(self, direction: Array) -> Steps:
        return (
            0.0 if self._penalty_hessian is None else self.jacobian.pull(self.weighted(self.jacobian.push(direction)))
        )

    @cached_property
    def _normal_inverse(self) -> Operator:
        return self.run.geometry.normal_solver(self._x, self._inverse_diagonal, 1e-14 / largest(self.diagonal), 1e-10)

    def multiplier(self, residual: Array) -> Array:
        """That of the manifold's constraints which best balances a gradient on the free entries."""
        if self._in_frames:
            return self.run.geometry.constraint(self._x, residual)
        return self._normal_inverse(self.run.geometry.constraint(self._x, self._inverse_diagonal * residual))

    def tangent(self, direction: Array) -> Array:
        """The projection on the tangent space, in the metric of the diagonal."""
        if 0 in self._normals:
            return direction
        geometry, x = self.run.geometry, self._x
        multiplier = self._normal_inverse(geometry.constraint(x, direction))
        return direction - self._inverse_diagonal * geometry.normal(x, multiplier)

    @cached_property
    def _terms(self) -> list[Term]:
        """Those of the matrix to factor; none if it is diagonal, or `J` is not at hand."""
        jacobian = self.jacobian
        if self._penalty_hessian is None or jacobian.inside.identity or not jacobian.blocks:
            return []
        weights = (self._weights + np.zeros(jacobian.here.value.shape)).ravel()
        terms = [Term(rows, weights[span], partial(self._coupling, span)) for rows, span in jacobian.blocks]
        if normals := self._normal_rows():
            row_steps = normals.squares @ self._inverse_diagonal.ravel()
            terms.append(Term(normals, _NORMAL_WEIGHT / np.where(row_steps > 0, row_steps, np.inf)))
        return terms

    def _coupling(self, span: slice) -> Any:
        """`W` on one term's entries as a sparse matrix, if it couples short rows as the norm of each does."""
        outer, whole = self.run.split.outer, self.jacobian.here.value.shape
        shape = next((own for _, place, own in parts(outer, whole) if place == span), None)
        if not (callable(self._penalty_hessian) and shape) or outer.weak_convexity:
            return None

        def own_part(moved: Array) -> Array:
            spread = np.zeros(whole)
            spread.reshape(-1)[span] = moved.ravel()
            return self.weighted(spread).ravel()[span].reshape(moved.shape)

        return probing.row_blocks(own_part, shape)

    @cached_property
    def _in_frames(self) -> Operator | None:
        """The inverse on the tangent space itself, where a map gives its `J` as a block for each point."""
        if self._penalty_hessian is None or self.free is not None or self.jacobian.inside.identity:
            return None
        x, terms = self._x, self.jacobian.blocks or []
        if not (width := block_width([rows for rows, _ in terms])):
            return None
        is_flat = 0 in self._normals
        if (
            frames := np.tile(np.eye(width), (x.size // width, 1, 1)) if is_flat else self.run.geometry.frames(x)
        ) is None:
            return None
        weighted = [(rows.matrix, self._weight_blocks(span)) for rows, span in terms]
        inverse = factored_in_frames((self.scaling + np.zeros(x.shape)).ravel(), weighted, frames)
        return inverse and (lambda residual: inverse(residual.ravel()).reshape(x.shape))

    def _weight_blocks(self, span: slice) -> Any:
        if (coupled := self._coupling(span)) is not None:
            return coupled
        weights = (self._weights + np.zeros(self.jacobian.here.value.shape)).ravel()[span]
        return block_diagonal(weights[:, None, None])

    def _factored(self) -> Operator | None:
        shape = self._x.shape
        inverse = factored((self.scaling + np.zeros(shape)).ravel(), self._terms, self._inverse_diagonal.ravel() > 0)
        return inverse and (lambda residual: inverse(residual.ravel()).reshape(shape))

    @cached_property
    def _inverse(self) -> Operator | None:
        if self._in_frames:
            return self._in_frames
        if self._terms:
            shapes = [
                shape
                for term, _, shape in parts(self.run.split.outer, self.jacobian.here.value.shape)
                if not term.entrywise
            ]
            group = max((shape[-1] for shape in shapes if len(shape) > 1), default=1)
            return self._factored() if work(self._x.size, self._terms, group) <= CHEAP_WORK else None
        blocks = None if self._penalty_hessian is None else self.jacobian.inside.row_blocks(self._x, self._weights)
        if blocks is None:
            return None
        free = self._inverse_diagonal > 0
        blocks = blocks * (free[..., None] & free[..., None, :])
        np.einsum("...ii->...i", blocks)[...] += self.scaling + EPSILON**0.75 * self.diagonal
        inverses = np.linalg.inv(blocks)
        return lambda residual: (inverses @ residual[..., None])[..., 0]

    def _normal_rows(self) -> Rows | None:
        geometry, x = self.run.geometry, self._x
        if 0 in self._normals or not self.jacobian.matrices:
            return None
        constraint, normal = partial(geometry.constraint, x), partial(geometry.normal, x)
        # Not every array of a multiplier's shape is one, so the others are projected away first.
        return self.jacobian.matrices.find(
            "normals", constraint, lambda m: normal(constraint(normal(m))), self._normals, x.shape
        )

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """The residual less what the manifold and the fixed entries absorb, and the tangent step made of it."""
        if 0 not in self._normals:
            residual = residual - self.run.geometry.normal(self._x, self.multiplier(residual))
        residual = residual if self.free is None else residual * self.free
        if self._inverse is None:
            return residual, self._inverse_diagonal * residual
        return residual, self._inverse(residual) if self._in_frames else self.tangent(self._inverse(residual))

    def _stronger(self, point: Point | None) -> Operator | None:
        """In place of the diagonal: a factorization that was put off, or what stands for the Hessian at `point`."""
        if self._inverse:
            return None
        if self._terms:
            return self._factored()
        return (
            inverse_hessian(self.run, point, self.scaling, self.diagonal - self.scaling, self.free) if point else None
        )

    def directions(
        self, hessian: Operator, residual: Array, max_iter: int, least: float = 0.0, point: Point | None = None
    ) -> Iterator[Conjugate]:
        """Conjugate ones, down to a squared residual of `least`. If they are slow, it changes preconditioner."""
        left, stronger, scale = residual, None, 0.0

        def precondition(current: Array) -> tuple[Array, Array]:
            nonlocal left, scale
            left, step = self.precondition(current)
            if not stronger:
                return left, step
            # The goal is in the diagonal's norm, so the stronger one is scaled to match that at its first use.
            square, step = inner(left, step), self.tangent(stronger(left))
            scale = scale or square / (inner(left, step) or 1.0)
            return left, step * (scale if square > least else 0.0)

        for count, found in enumerate(conjugate_directions(hessian, precondition, residual, max_iter, least)):
            if count == _DIAGONAL_PRODUCTS and (stronger := self._stronger(point)):
                yield from conjugate_directions(hessian, precondition, left, max_iter - count)
                return
            yield found

    def solve(self, residual: Array, accuracy: float, max_iter: int) -> Array:
        """The tangent step that this matrix maps to `residual`, up to a normal part."""
        step, first = np.zeros_like(residual), 0.0
        for direction, slope, curvature in self.directions(
            lambda d: self.scaling * d + self.penalty_product(d), residual, max_iter
        ):
            first = first or slope
            if slope < accuracy**2 * first or not curvature > 0:
                break
            step += slope / curvature * direction
            if self.run.late():
                break
        return step

    def length(self, direction: Array) -> float:
        return inner(self.scaling * direction, direction) ** 0.5
