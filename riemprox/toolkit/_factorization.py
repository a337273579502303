"""The system `(D + J'WJ) d = r` of a linearized step, and the ways to invert its matrix.

D is a diagonal damping, J the derivative of `c`, and W the Hessian of what stands in for the outer penalty. `factored`
tries, in order:

1. `in_frames`: on the tangent space itself, where the manifold is made of small points and `J` is sparse.
2. A dense or sparse Cholesky factor, with the manifold's constraints as rows, where `J` is at hand as a matrix.
3. A small block for each row of the point, where the map gives those.
"""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from .._base.arrays import EPSILON, Array, Operator, Steps, flattened, times
from .._evaluation.evaluator import Evaluator
from .._evaluation.jacobian import Jacobian
from .._linalg import gram, probing
from .._linalg.blocks import block_diagonal, block_width, factored_in_frames
from .._linalg.equilibration import mean_squares
from .._linalg.sparse_factors import SparseFactoring
from ..penalties._separable import parts

#: In a factorization, the manifold's constraints are rows of this weight beside the rest. A projection follows.
_NORMAL_WEIGHT = 1e2
#: For each entry of J, a product with the system takes as long as so many multiply-adds of a factorization.
_PER_PRODUCT = 70
#: The work of a dense one with 10,000 unknowns. Dearer factors could exhaust the memory.
_DEAREST = 3.4e11


class LinearSystem:
    """What a linearized subproblem gets: the matrix `D + J'WJ` at a point, on its tangent space."""

    #: The packed point.
    x: Array
    #: `J`.
    jacobian: Jacobian
    #: `D`: positive, and one number or one for each entry.
    scaling: Steps
    #: Where the point may move, or None for everywhere.
    free: Array | None
    #: If conjugate gradients have proved slow on this system or an earlier one, the products that they took.
    wasted = 0

    def __init__(
        self,
        run: Evaluator,
        jacobian: Jacobian,
        scaling: Steps,
        penalty_hessian: Any,
        free: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        """`weights` spare the probing of a `penalty_hessian` that is an operator."""
        if weights is not None:
            self.weights = weights
        #: The run that it belongs to.
        self.run = run
        self.jacobian = jacobian
        self.scaling = scaling
        #: `W`: its diagonal, an operator, or None for zero.
        self.penalty_hessian = penalty_hessian
        self.free = free
        self.x = jacobian.x
        self._multiplier_shape = run.geometry.constraint(self.x, self.x).shape
        #: The manifold has no constraints.
        self.is_flat = 0 in self._multiplier_shape

    def weighted(self, moved: Array) -> Array:
        """`W` times a change of `c(x)`."""
        return times(self.penalty_hessian, moved)

    def times(self, direction: Array) -> Array:
        """`D + J'WJ` times a direction."""
        return self.scaling * direction + self.penalty_product(direction)

    def penalty_product(self, direction: Array) -> Array:
        """`J'WJ` times a direction."""
        return self.jacobian.pull(self.weighted(self.jacobian.push(direction)))

    @cached_property
    def weights(self) -> Steps:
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
        """That of `D + J'WJ`. It is an estimate where `J` is known only by products."""
        if self.penalty_hessian is None:
            return self.scaling
        return self.scaling + self.jacobian.column_squares(np.sqrt(self.weights))

    @cached_property
    def inverse_diagonal(self) -> Array:
        """It is zero at the entries that are fixed."""
        if self.free is None:
            return np.broadcast_to(1.0 / self.diagonal, self.x.shape)
        return self.free / self.diagonal

    def has_matrix(self) -> bool:
        """Whether `J` can be had as a matrix. A large dense one is formed for this."""
        if self.jacobian.matrices and not self.jacobian.blocks:
            self.jacobian.matrices.form_large_ones()
            del self.jacobian.blocks
            for stale in ("terms", "in_frames"):
                vars(self).pop(stale, None)
        return bool(self.jacobian.blocks)

    def factored(self, most_work: float) -> Operator | None:
        """The inverse, by a factorization of at most so many multiply-adds. None if there is no such."""
        if self.penalty_hessian is None:
            return None
        inverse = self.in_frames
        if not inverse and not self.terms:
            return self._by_row_blocks()
        if not inverse:
            coupled = [shape[-1] for term, _, shape in self._penalties() if not term.entrywise and len(shape) > 1]
            # The estimate for coupled rows is a wary one, so it only puts a factorization off.
            group = max(coupled, default=1) if most_work <= gram.CHEAP_WORK else 1
            if gram.is_within(most_work, self.x.size, self.terms, group):
                free = self.inverse_diagonal.ravel() > 0
                # These are not kept: a cycle of references would hold every iteration's matrices in memory.
                terms = list(self.terms)
                for place, (_, span) in enumerate(self._blocks()):
                    terms[place] = terms[place]._replace(coupled=partial(self._coupling, span))
                inverse = self._on_points(gram.factored(self._flat_scaling, terms, free, self._factoring))
        self.run.counts["factorizations"] += bool(inverse)
        return inverse

    def factored_if_it_pays(self) -> Operator | None:
        """A cheap factorization at once, and a dear one once the products that were `wasted` have cost as much."""
        # A dense J takes a push or a pull for each column or row, and each product took one of both.
        to_form = min(self.x.size, math.prod(self.jacobian.shape)) / 2
        if self.wasted >= to_form and self.penalty_hessian is not None and not self.jacobian.inside.identity:
            self.has_matrix()
        if not self.wasted:
            return self.factored(gram.CHEAP_WORK)
        factoring = self._factoring
        spent = _PER_PRODUCT * self.wasted * sum(rows.matrix.size for rows, _ in self._blocks())
        factoring.most_work = max(factoring.most_work, min(spent, _DEAREST))
        return self.factored(factoring.most_work)

    @cached_property
    def in_frames(self) -> Operator | None:
        """The inverse in tangent coordinates, where the manifold is made of small points and `J` is sparse."""
        blocks = self._blocks()
        are_thin = all(scipy.sparse.issparse(rows.matrix) and not rows.full.any() for rows, _ in blocks)
        if self.free is not None or not blocks or not are_thin:
            return None
        frames: Array | None = None
        width = block_width([rows for rows, _ in blocks])
        if not self.is_flat:
            frames = self.run.geometry.frames(self.x)
        elif width:
            frames = np.tile(np.eye(width), (self.x.size // width, 1, 1))
        if frames is None or (len(frames) == 1 and not width):
            return None
        weighted = []
        for rows, span in blocks:
            weights = self._coupling(span)
            if weights is None:
                weights = block_diagonal(self._row_weights[span, None, None])
            weighted.append((rows.matrix, weights))
        return self._on_points(factored_in_frames(self._flat_scaling, weighted, frames, self._factoring))

    @property
    def _flat_scaling(self) -> Array:
        return flattened(self.scaling, self.x.shape)

    @property
    def _factoring(self) -> SparseFactoring:
        assert self.jacobian.matrices
        return self.jacobian.matrices.factoring

    def _by_row_blocks(self) -> Operator | None:
        blocks = self.jacobian.inside.row_blocks(self.x, self.weights)
        if blocks is None:
            return None
        free = self.inverse_diagonal > 0
        blocks = blocks * (free[..., None] & free[..., None, :])
        np.einsum("...ii->...i", blocks)[...] += self.scaling + EPSILON**0.75 * self.diagonal
        inverses = np.asfortranarray(np.linalg.inv(blocks))  # as points are stored: mixed orders are slow
        return partial(np.einsum, "...ij,...j->...i", inverses)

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
        return flattened(self.weights, self.jacobian.shape)

    @cached_property
    def terms(self) -> list[gram.Term]:
        """Those of the matrix to factor: each block of `J`, and the manifold's constraints."""
        terms = [gram.Term(rows, self._row_weights[span]) for rows, span in self._blocks()]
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
