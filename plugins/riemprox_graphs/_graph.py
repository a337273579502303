"""Measurements of one pose from another, and the sparse matrix B for which their cost is |BX|^2.

X has a block of rows for each pose: its transposed rotation, and then its translation. An edge from i to j costs

    kappa |R_j - R_i R_ij|^2 + tau |t_j - t_i - R_i t_ij|^2

as in Rosen, Carlone, Bandeira and Leonard (2019), "SE-Sync". With no translations, there is only the first term.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import riemprox as rp
from riemprox.support import listed

from ._systems import Links


@dataclass(frozen=True, eq=False)
class Graph:
    #: The number of poses.
    size: int
    #: For each edge: i and j, R_ij and kappa, and t_ij and tau if there are translations.
    edges: rp.Array
    rotations: rp.Array
    kappa: rp.Array
    translations: Any = None
    tau: Any = None
    #: The poses that do not follow the one before them, as another robot's first does not.
    beginnings: Any = ()

    @property
    def dimension(self) -> int:
        return self.rotations.shape[-1]

    @property
    def has_translations(self) -> bool:
        return self.translations is not None

    @property
    def block(self) -> int:
        """The rows of X for each pose."""
        return self.dimension + self.has_translations

    @property
    def is_odometry(self) -> rp.Array:
        """Whether each edge is between consecutive poses. Among rotations alone, none is."""
        earlier, later = np.sort(self.edges, axis=1).T
        return (later == earlier + 1) & ~np.isin(later, self.beginnings) & self.has_translations

    def between_ends(self, relative: rp.Array, roots: rp.Array) -> Any:
        """The matrix that gives `roots (X_j - relative X_i)` for each edge."""
        count, side, _ = relative.shape
        blocks = np.stack([-roots[:, :, None] * relative, roots[:, :, None] * np.eye(side)], axis=1)
        parts = blocks.reshape(-1, side, side), self.edges.ravel(), np.arange(0, 2 * count + 1, 2)
        return sparse.bsr_array(parts, (count * side, self.size * side))

    @cached_property
    def matrix(self) -> Any:
        """B."""
        d = self.dimension
        relative = np.zeros((len(self.edges), self.block, self.block))
        relative[:, :d, :d] = self.rotations.mT
        weights = [self.kappa] * d
        if self.has_translations:
            relative[:, d, :d] = self.translations
            relative[:, d, d] = 1
            weights.append(self.tau)
        return self.between_ends(relative, np.sqrt(np.column_stack(weights)))

    @cached_property
    def thin_matrix(self) -> Any:
        """B without the zeros in its blocks, for products."""
        matrix = self.matrix.tocsr()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def gram(self) -> Any:
        """Q = B'B, in blocks."""
        return gram_of(self.matrix)

    def adjacency(self, weights: rp.Array) -> Any:
        """A symmetric matrix with these for its edges. Repeated ones add up."""
        one_way = sparse.csr_array((weights, tuple(self.edges.T)), (self.size, self.size))
        return one_way + one_way.T

    @cached_property
    def links(self) -> Links:
        return Links(self.adjacency(self.kappa))

    def residuals(self, poses: rp.Array) -> rp.Array:
        """BX, with a block for each edge."""
        rank = poses.shape[-1]
        return (self.thin_matrix @ poses.reshape(-1, rank)).reshape(-1, self.block, rank)

    def costs(self, poses: rp.Array) -> rp.Array:
        """That of each edge."""
        residuals = self.residuals(poses)
        return np.einsum("eij,eij->e", residuals, residuals)

    def pulled(self, residuals: rp.Array) -> rp.Array:
        """B' times them. For the residuals of X it is QX, without the digits that Q loses to large translations."""
        rank = residuals.shape[-1]
        return (self.thin_matrix.T @ residuals.reshape(-1, rank)).reshape(-1, self.block, rank)

    def weighted(self, shares: rp.Array) -> "Graph":
        """With each edge's weights times its share, and without those whose share is zero."""
        kept = shares > 0
        graph = Graph(self.size, self.edges[kept], self.rotations[kept], (shares * self.kappa)[kept])
        if not self.has_translations:
            return graph
        return replace(graph, translations=self.translations[kept], tau=(shares * self.tau)[kept])

    def require_one_piece(self, names: Any) -> None:
        count, pieces = csgraph.connected_components(self.links.weights, directed=False)
        if count == 1:
            return
        sizes = np.bincount(pieces)
        smallest = np.flatnonzero(pieces == np.flatnonzero(sizes == sizes.min())[-1])
        advice = "Join the pieces, or solve each."
        if isinstance(names, range):
            advice += " Poses are counted from zero."
        raise rp.InputError(
            f"The graph is in {count} pieces, so nothing places one against another. The smallest piece has "
            f"{len(smallest)} pose(s): {listed([str(names[i]) for i in smallest])}. {advice}"
        )


def gram_of(matrix: Any) -> Any:
    gram = matrix.T @ matrix
    gram.sort_indices()
    return gram
