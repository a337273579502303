"""The matrix `D + J'WJ` on a tangent space: units, plus the stiffness of the penalty. Every Newton system has it."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, inner, largest
from .._linalg import probing
from .._linalg.equilibration import mean_squares
from .._linalg.gram import CHEAP_WORK, Rows, Term, factored, work
from .._linalg.iterative import Conjugate, conjugate_directions
from ..penalties._separable import parts
from .jacobian import Jacobian
from .point import Evaluator, Point
from .preconditioning import inverse_hessian

#: In a factorization, the manifold's constraints are rows this much stiffer than the rest. A projection follows.
_NORMAL_STIFFNESS = 1e2
#: Products after which a stronger preconditioner is sought, unless so few unknowns end the solve soon anyway.
_PLAIN_PRODUCTS, _FEW_UNKNOWNS = 20, 100


class Metric:
    """Only `free` entries move. It is factored where `J` is small or sparse; elsewhere its diagonal preconditions."""

    def __init__(
        self,
        run: Evaluator,
        jacobian: Jacobian,
        units: Steps,
        stiffness: Array | Operator | None = None,
        free: Array | None = None,
    ) -> None:
        self.run, self.jacobian, self.units, self._stiffness, self.free = run, jacobian, units, stiffness, free
        self._x = x = jacobian.x
        self._weights = self._row_weights()
        self.diagonal = units if stiffness is None else units + jacobian.column_squares(np.sqrt(self._weights))
        self._scaling = np.broadcast_to(1.0 / self.diagonal, x.shape) if free is None else free / self.diagonal
        self._normals = run.geometry.constraint(x, x).shape

    def _row_weights(self) -> Steps:
        """The diagonal of `W`, or the sizes of its rows."""
        if not callable(stiffness := self._stiffness):
            return 0.0 if stiffness is None else np.abs(stiffness)
        if isinstance(self.units, float) and self.free is not None:  # well scaled, so not worth probing
            return 0.0
        root = np.sqrt(self.jacobian.row_squares(self.units**-0.5)) + 1e-150
        return np.sqrt(mean_squares(stiffness, root.shape, root)) / root

    def stiffness(self, moved: Array) -> Array:
        """`W` times a change of `c(x)`."""
        stiffness = self._stiffness
        return stiffness(moved) if callable(stiffness) else moved * (0.0 if stiffness is None else stiffness)

    def penalty_product(self, direction: Array) -> Steps:
        return 0.0 if self._stiffness is None else self.jacobian.pull(self.stiffness(self.jacobian.push(direction)))

    @cached_property
    def _normal_inverse(self) -> Operator:
        return self.run.geometry.normal_solver(self._x, self._scaling, 1e-14 / largest(self.diagonal), 1e-10)

    def multiplier(self, force: Array) -> Array:
        """That of the manifold's constraints which best balances a force on the free entries."""
        return self._normal_inverse(self.run.geometry.constraint(self._x, self._scaling * force))

    def correction(self, gap: Array) -> Array:
        """The cheapest move of the free entries that changes the manifold's constraints by `gap`."""
        return self._scaling * self.run.geometry.normal(self._x, self._normal_inverse(gap))

    def tangent(self, direction: Array) -> Array:
        if 0 in self._normals:
            return direction
        return direction - self.correction(self.run.geometry.constraint(self._x, direction))

    @cached_property
    def _terms(self) -> list[Term]:
        """Those of the matrix to factor; none if it is diagonal, or `J` is not at hand."""
        jacobian = self.jacobian
        if self._stiffness is None or jacobian.inside.identity or not jacobian.blocks:
            return []
        weights = (self._weights + np.zeros(jacobian.here.value.shape)).ravel()
        terms = [Term(rows, weights[span], partial(self._coupling, span)) for rows, span in jacobian.blocks]
        if normals := self._normal_rows():
            softness = normals.squares @ self._scaling.ravel()
            terms.append(Term(normals, _NORMAL_STIFFNESS / np.where(softness > 0, softness, np.inf)))
        return terms

    def _coupling(self, span: slice) -> Any:
        """`W` on one term's entries as a sparse matrix, if it couples short rows as the norm of each does."""
        outer, whole = self.run.split.outer, self.jacobian.here.value.shape
        shape = next((own for _, place, own in parts(outer, whole) if place == span), None)
        if not (callable(self._stiffness) and shape) or outer.weak_convexity:
            return None

        def own_part(moved: Array) -> Array:
            spread = np.zeros(whole)
            spread.reshape(-1)[span] = moved.ravel()
            return self.stiffness(spread).ravel()[span].reshape(moved.shape)

        return probing.row_blocks(own_part, shape)

    def _factored(self) -> Operator | None:
        shape = self._x.shape
        inverse = factored((self.units + np.zeros(shape)).ravel(), self._terms, self._scaling.ravel() > 0)
        return inverse and (lambda residual: inverse(residual.ravel()).reshape(shape))

    @cached_property
    def _inverse(self) -> Operator | None:
        if self._terms:
            shapes = [
                shape
                for term, _, shape in parts(self.run.split.outer, self.jacobian.here.value.shape)
                if not term.entrywise
            ]
            group = max((shape[-1] for shape in shapes if len(shape) > 1), default=1)
            return self._factored() if work(self._x.size, self._terms, group) <= CHEAP_WORK else None
        blocks = None if self._stiffness is None else self.jacobian.inside.row_blocks(self._x, self._weights)
        if blocks is None:
            return None
        free = self._scaling > 0
        blocks = blocks * (free[..., None] & free[..., None, :])
        np.einsum("...ii->...i", blocks)[...] += self.units + EPSILON**0.75 * self.diagonal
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
            return residual, self._scaling * residual
        return residual, self.tangent(self._inverse(residual))

    def _stronger(self, point: Point | None) -> Operator | None:
        """In place of the diagonal: a factorization that was put off, or what stands for the Hessian at `point`."""
        if self._inverse or self._x.size <= _FEW_UNKNOWNS:
            return None
        if self._terms:
            return self._factored()
        return inverse_hessian(self.run, point, self.units, self.diagonal - self.units, self.free) if point else None

    def directions(
        self, hessian: Operator, residual: Array, max_iter: int, least: float = 0.0, point: Point | None = None
    ) -> Iterator[Conjugate]:
        """Conjugate ones, down to a squared residual of `least`. If they are slow, it changes preconditioner."""
        left, stronger, scale = residual, None, 0.0

        def precondition(force: Array) -> tuple[Array, Array]:
            nonlocal left, scale
            left, step = self.precondition(force)
            if not stronger:
                return left, step
            square, step = inner(left, step), self.tangent(stronger(left))
            scale = scale or square / (inner(left, step) or 1.0)
            return left, step * (scale if square > least else 0.0)

        for count, found in enumerate(conjugate_directions(hessian, precondition, residual, max_iter, least)):
            if count == _PLAIN_PRODUCTS and (stronger := self._stronger(point)):
                yield from conjugate_directions(hessian, precondition, left, max_iter - count)
                return
            yield found

    def solve(self, force: Array, accuracy: float, max_iter: int) -> Array:
        """The tangent step that balances this force."""
        step, first = np.zeros_like(force), 0.0
        for direction, slope, curvature in self.directions(
            lambda d: self.units * d + self.penalty_product(d), force, max_iter
        ):
            first = first or slope
            if slope < accuracy**2 * first or not curvature > 0:
                break
            step += slope / curvature * direction
            if self.run.late():
                break
        return step

    def length(self, direction: Array) -> float:
        return inner(self.units * direction, direction) ** 0.5
