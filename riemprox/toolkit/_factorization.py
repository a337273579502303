"""Chooses what stands for the inverse of `D + J'WJ`: a factorization where `J` is small or sparse, or the diagonal.

D is the diagonal scaling, J the derivative of `c`, and W the Hessian of the outer penalty's envelope. In order:

1. `in_frames`: on the tangent space itself, where the map gives `J` as a block for each point.
2. `factored`: by a dense or sparse Cholesky factor, where `J` is at hand as a matrix and that is cheap.
3. `_by_row_blocks`: a small block for each row of the point, where the map gives those.
4. `inverse_diagonal`.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.arrays import EPSILON, Array, Operator, Steps, flattened, times
from .._evaluation.evaluator import Evaluator
from .._evaluation.jacobian import Jacobian
from .._linalg import gram, probing
from .._linalg.blocks import block_diagonal, block_width, factored_in_frames
from .._linalg.equilibration import mean_squares
from ..penalties._separable import parts

#: In a factorization, the manifold's constraints are rows of this weight beside the rest. A projection follows.
_NORMAL_WEIGHT = 1e2


class Factorization:
    """`penalty_hessian` is `W`: its diagonal, an operator, or None for zero. Only `free` entries move.

    Each inverse is made when it is first asked for, and is None if it cannot be.
    """

    def __init__(
        self,
        run: Evaluator,
        jacobian: Jacobian,
        scaling: Steps,
        penalty_hessian: Any,
        free: Array | None = None,
    ) -> None:
        self.run = run
        self.jacobian = jacobian
        self.scaling = scaling
        self.penalty_hessian = penalty_hessian
        self.free = free
        self.x = jacobian.x
        self._multiplier_shape = run.geometry.constraint(self.x, self.x).shape
        #: The manifold has no constraints.
        self.is_flat = 0 in self._multiplier_shape

    def weighted(self, moved: Array) -> Array:
        """`W` times a change of `c(x)`."""
        return times(self.penalty_hessian, moved)

    @cached_property
    def _weights(self) -> Steps:
        """The diagonal of `W`, or the sizes of its rows."""
        hessian = self.penalty_hessian
        if not callable(hessian):
            return np.abs(hessian)
        if isinstance(self.scaling, float) and self.free is not None:  # well scaled, so not worth probing
            return 0.0
        root = np.sqrt(self.jacobian.row_squares(self.scaling**-0.5)) + 1e-150
        return np.sqrt(mean_squares(hessian, root.shape, root)) / root

    @cached_property
    def diagonal(self) -> Steps:
        if self.penalty_hessian is None:
            return self.scaling
        return self.scaling + self.jacobian.column_squares(np.sqrt(self._weights))

    @cached_property
    def inverse_diagonal(self) -> Array:
        """It is zero at the entries that are fixed."""
        if self.free is None:
            return np.broadcast_to(1.0 / self.diagonal, self.x.shape)
        return self.free / self.diagonal

    @cached_property
    def inverse(self) -> Operator | None:
        """The best that is cheap enough to make at once. None leaves the diagonal."""
        if self.penalty_hessian is None:
            return None
        if self.in_frames:
            return self.in_frames
        if not self.terms:
            return self._by_row_blocks()
        coupled = [shape[-1] for term, _, shape in self._penalties() if not term.entrywise and len(shape) > 1]
        if gram.work(self.x.size, self.terms, max(coupled, default=1)) <= gram.CHEAP_WORK:
            return self.factored()
        return None

    @cached_property
    def in_frames(self) -> Operator | None:
        if self.free is not None:
            return None
        blocks = self._blocks()
        width = block_width([rows for rows, _ in blocks])
        if not width:
            return None
        frames: Array | None
        if self.is_flat:
            frames = np.tile(np.eye(width), (self.x.size // width, 1, 1))
        else:
            frames = self.run.geometry.frames(self.x)
        if frames is None:
            return None
        weighted = []
        for rows, span in blocks:
            weights = self._coupling(span)
            if weights is None:
                weights = block_diagonal(self._row_weights[span, None, None])
            weighted.append((rows.matrix, weights))
        return self._on_points(factored_in_frames(flattened(self.scaling, self.x.shape), weighted, frames))

    def factored(self) -> Operator | None:
        free = self.inverse_diagonal.ravel() > 0
        return self._on_points(gram.factored(flattened(self.scaling, self.x.shape), self.terms, free))

    def _by_row_blocks(self) -> Operator | None:
        blocks = self.jacobian.inside.row_blocks(self.x, self._weights)
        if blocks is None:
            return None
        free = self.inverse_diagonal > 0
        blocks = blocks * (free[..., None] & free[..., None, :])
        np.einsum("...ii->...i", blocks)[...] += self.scaling + EPSILON**0.75 * self.diagonal
        inverses = np.linalg.inv(blocks)
        return lambda residual: (inverses @ residual[..., None])[..., 0]

    def _on_points(self, inverse: Operator | None) -> Operator | None:
        """One of flat vectors, for arrays of the point's shape."""
        return inverse and (lambda residual: inverse(residual.ravel()).reshape(residual.shape))

    def _penalties(self) -> Any:
        return parts(self.run.split.outer, self.jacobian.shape)

    def _blocks(self) -> list[tuple[gram.Rows, slice]]:
        """Those of `J`; none if the whole matrix is diagonal, or they are not at hand."""
        if self.penalty_hessian is None or self.jacobian.inside.identity:
            return []
        return self.jacobian.blocks

    @cached_property
    def _row_weights(self) -> Array:
        return flattened(self._weights, self.jacobian.shape)

    @cached_property
    def terms(self) -> list[gram.Term]:
        """Those of the matrix to factor: each block of `J`, and the manifold's constraints."""
        terms = [
            gram.Term(rows, self._row_weights[span], partial(self._coupling, span)) for rows, span in self._blocks()
        ]
        if not (terms and self.jacobian.matrices) or self.is_flat:
            return terms
        constraint = partial(self.run.geometry.constraint, self.x)
        normal = partial(self.run.geometry.normal, self.x)
        # Not every array of a multiplier's shape is one, so the others are projected away first.
        normals = self.jacobian.matrices.find(
            "normals", constraint, lambda m: normal(constraint(normal(m))), self._multiplier_shape, self.x.shape
        )
        if normals:
            row_steps = normals.squares @ self.inverse_diagonal.ravel()
            terms.append(gram.Term(normals, _NORMAL_WEIGHT / np.where(row_steps > 0, row_steps, np.inf)))
        return terms

    def _coupling(self, span: slice) -> Any:
        """`W` on one term's entries as a sparse matrix, if it couples short rows as the norm of each does."""
        shape = next((own for _, place, own in self._penalties() if place == span), None)
        if not (callable(self.penalty_hessian) and shape) or self.run.split.outer.weak_convexity:
            return None

        def own_part(moved: Array) -> Array:
            spread = np.zeros(self.jacobian.shape)
            spread.reshape(-1)[span] = moved.ravel()
            return self.weighted(spread).ravel()[span].reshape(moved.shape)

        return probing.row_blocks(own_part, shape)
