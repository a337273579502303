"""The cost |BX|^2 of a graph, for solvers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import riemprox as rp
from riemprox.costs import Smooth
from riemprox.toolkit import Operator

from ._blocks import frames_of, from_packed, to_packed
from ._graph import Graph
from ._laplacians import Laplacians, laplacians_pay
from ._systems import block_rows, held, rough_inverse


class Fixed(NamedTuple):
    """The poses that do not move. The first is the origin, and is the identity."""

    nodes: rp.Array
    poses: rp.Array

    def mask(self, size: int) -> rp.Array:
        return np.isin(np.arange(size), self.nodes)

    def at_rank(self, rank: int) -> rp.Array:
        return np.pad(self.poses, [(0, 0), (0, 0), (0, rank - self.poses.shape[-1])])


class GraphCost(Smooth):
    """It is the same when all poses move as one body."""

    verified = True

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        graph = self.graph
        residuals = graph.residuals(from_packed(graph, x))
        return rp.inner(residuals, residuals), lambda: to_packed(graph, 2 * graph.pulled(residuals))

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        return self.evaluate(direction)[1]()


class AnchoredCost(Smooth):
    """The edges see the fixed poses' own values, and a spring holds the point to those. So its minima are isolated."""

    verified = True

    def __init__(self, graph: Graph, fixed: Fixed, rank: int) -> None:
        self.graph = graph
        self._nodes = fixed.nodes
        self._is_fixed = fixed.mask(graph.size)
        self._anchors = fixed.at_rank(rank)
        #: Half the Hessian. The springs are the fixed poses' own blocks of Q.
        self._blocks = held(graph.gram, self._is_fixed)
        is_own = block_rows(self._blocks) == self._blocks.indices
        self._springs = self._blocks.data[is_own][fixed.nodes]

    def evaluate(self, x: rp.Array) -> tuple[float, Callable[[], rp.Array]]:
        graph = self.graph
        poses = from_packed(graph, x).copy()
        stretch = poses[self._nodes] - self._anchors
        force = self._springs @ stretch
        poses[self._nodes] = self._anchors
        residuals = graph.residuals(poses)

        def gradient() -> rp.Array:
            half = graph.pulled(residuals)
            half[self._nodes] = force
            return to_packed(graph, 2 * half)

        return rp.inner(residuals, residuals) + rp.inner(stretch, force), gradient

    @cached_property
    def _hessian(self) -> Any:
        matrix = 2 * self._blocks.tocsr()
        matrix.eliminate_zeros()
        return matrix

    def hessian(self, x: rp.Array, direction: rp.Array) -> rp.Array:
        moves = from_packed(self.graph, direction)
        image = self._hessian @ moves.reshape(-1, moves.shape[-1])
        return to_packed(self.graph, image.reshape(moves.shape))

    @cached_property
    def _laplacians(self) -> Laplacians | None:
        return Laplacians(self.graph, self._is_fixed) if laplacians_pay(self.graph) else None

    def preconditioner(self, x: rp.Array) -> Operator:
        if not self._laplacians:
            return self._by_blocks(x)
        graph = self.graph
        inverse = self._laplacians.at(from_packed(graph, x))
        return lambda residual: to_packed(graph, inverse(from_packed(graph, residual)))

    def _by_blocks(self, x: rp.Array) -> Operator:
        """The inverse of Gauss-Newton's matrix, in coordinates on each pose's tangent space."""
        graph = self.graph
        frames = frames_of(from_packed(graph, x))
        count, block, rank, dimensions = frames.shape
        pattern = self._blocks
        right = pattern.data @ frames.reshape(count, block, -1)[pattern.indices]
        frames = frames.reshape(count, block * rank, dimensions)
        blocks = frames[block_rows(pattern)].mT @ right.reshape(-1, block * rank, dimensions)
        inverse = rough_inverse(sparse.bsr_array((2 * blocks, pattern.indices, pattern.indptr)), graph.links)

        def apply(residual: rp.Array) -> rp.Array:
            coordinates = np.einsum("nek,ne->nk", frames, from_packed(graph, residual).reshape(count, -1))
            step = inverse(coordinates.ravel()).reshape(count, dimensions)
            return to_packed(graph, np.einsum("nek,nk->ne", frames, step).reshape(count, block, rank))

        return apply


class RelaxedCost(AnchoredCost):
    """At a rank above d, Gauss-Newton's matrix has blocks that are too large to factor. Q alone stands in for it."""

    @cached_property
    def _inverse(self) -> Operator:
        return rough_inverse(2 * self._blocks, self.graph.links)

    def preconditioner(self, x: rp.Array) -> Operator:
        graph = self.graph
        d = graph.dimension
        turned = from_packed(graph, x)[:, :d]

        def apply(residual: rp.Array) -> rp.Array:
            moves = from_packed(graph, residual)
            step = self._inverse(moves.reshape(graph.size * graph.block, -1)).reshape(moves.shape)
            overlaps = step[:, :d] @ turned.mT
            step[:, :d] -= (overlaps + overlaps.mT) / 2 @ turned
            return to_packed(graph, step)

        return apply
