"""Linear systems whose matrix has a block for each node and edge of a graph: whether to factor them, and how."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import riemprox as rp
from riemprox.toolkit import Operator, conjugate_directions, conjugate_gradient, symmetric_lu

#: The widest dense block that elimination may make. One of this side takes 600 MB, and a quarter of a minute.
_WIDEST_FRONT = 6000
#: A front with this share of the nodes is beyond a large mesh's. It is then nearly all of the work.
_FILLED = 0.1
#: Factoring takes about the cube of the front in operations, and a product so many for each link.
_PER_LINK = 700
#: A matrix of up to this order is factored in a tenth of a second, even if it is dense.
_SMALL = 1000
#: A graph is well connected if so many products with its Laplacian
_PRODUCTS = 20
#: leave no more than this share of the squared residual.
_SOLVED = 1e-6
#: Where nothing is factored, a start's system is solved to this share of its residual,
_ACCURACY = 1e-6
#: within so many products.
_MOST_PRODUCTS = 2000


class Links:
    """Which nodes are joined, and how strongly."""

    def __init__(self, weights: Any) -> None:
        """`weights` is sparse, symmetric and nonnegative."""
        self.weights = weights
        self.size = weights.shape[0]

    @cached_property
    def _is_well_connected(self) -> bool:
        """Such a graph has no small cuts. So its factors fill in, and conjugate gradients do not need them."""
        degrees = self.weights.sum(axis=1)
        laplacian = sparse.diags_array(degrees) - self.weights
        probe = np.sqrt(degrees) * np.random.default_rng(0).standard_normal(self.size)
        probe -= degrees * probe.sum() / degrees.sum()
        goal = _SOLVED * rp.inner(probe, probe / degrees)
        directions = conjugate_directions(
            laplacian.dot, lambda left: (left, left / degrees), probe, _PRODUCTS, goal, orthogonal=False
        )
        return len(list(directions)) < _PRODUCTS

    @cached_property
    def _band(self) -> int:
        """A quick bound on the widest front."""
        place = np.argsort(csgraph.reverse_cuthill_mckee(self.weights, symmetric_mode=True))
        return int(np.abs(place[block_rows(self.weights)] - place[self.weights.indices]).max())

    @cached_property
    def _front(self) -> int:
        """The most neighbours that an eliminated region has: with half of the nodes left, a quarter, and so on."""
        pattern = sparse.csr_array(self.weights != 0, dtype=float)
        dominant = sparse.diags_array(1 + pattern.sum(axis=1)) - pattern
        # This keeps no factors, and so only finds the order.
        place = sparse.linalg.spilu(dominant.tocsc(), 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c
        order = np.argsort(place)
        pattern = pattern[order][:, order]
        widest = 0
        left = self.size - 1
        while left > widest:
            done = self.size - left
            regions = csgraph.connected_components(pattern[:done, :done], directed=False)[1]
            members = sparse.csr_array((np.ones(done), (regions, np.arange(done))))
            widest = max(widest, int(np.diff((members @ pattern[:done, done:]).indptr).max()))
            left //= 2
        return widest

    def _is_wider(self, front: float) -> bool:
        return self.size > front and self._band > front and self._front > front

    def can_factor(self, block: int) -> bool:
        """Whether the factors of a matrix with blocks of this side fit in memory."""
        return not self._is_wider(_WIDEST_FRONT / block)

    @property
    def fills_in(self) -> bool:
        """Whether one dense block is most of the factors."""
        return self._is_wider(_FILLED * self.size)

    def is_dearer(self, block: int, products: float) -> bool:
        """Whether factoring takes longer than so many products. A well connected graph is never factored."""
        widest = min((_PER_LINK * self.weights.nnz * products) ** (1 / 3), _WIDEST_FRONT) / block
        return self._is_wider(widest) and not self._is_well_connected

    def factoring_pays(self, block: int) -> bool:
        return self.size * block <= _SMALL or (not self._is_well_connected and self.can_factor(block))


def block_rows(matrix: Any) -> rp.Array:
    """The node of each stored block's row, as `indices` has that of its column."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


def held(matrix: Any, is_fixed: rp.Array) -> Any:
    """A matrix of blocks, in which the fixed nodes keep only their own."""
    rows = block_rows(matrix)
    is_cut = (is_fixed[rows] | is_fixed[matrix.indices]) & (rows != matrix.indices)
    return sparse.bsr_array((matrix.data * ~is_cut[:, None, None], matrix.indices, matrix.indptr), matrix.shape)


def _factored(matrix: Any, links: Links) -> Operator | None:
    if not links.factoring_pays(matrix.blocksize[0]):
        return None
    factors = symmetric_lu(matrix)
    return factors and factors.solve


def rough_inverse(matrix: Any, links: Links) -> Operator:
    """That of a positive definite matrix of blocks, or else of its diagonal."""
    diagonal = matrix.diagonal()
    return _factored(matrix, links) or (lambda residual: (residual.T / diagonal).T)


def solved(matrix: Any, columns: rp.Array, links: Links) -> rp.Array:
    if inverse := _factored(matrix, links):
        return inverse(columns)
    return conjugate_gradient(matrix.tocsr().dot, columns, _ACCURACY, _MOST_PRODUCTS, matrix.diagonal()[:, None])
