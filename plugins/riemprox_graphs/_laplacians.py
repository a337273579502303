"""An inverse of Gauss-Newton's matrix from two of the graph's Laplacians, which have one unknown for each pose.

Let each rotation turn in the world's frame, as `X W` for a skew W. Where the misfits are small, an edge then costs

    kappa |W_j - W_i|^2 + tau |p_j - p_i - s W_i|^2

for the moves p of the translations, and the edge's own step s. So rotations alone need only the Laplacian of kappa.
Translations are eliminated by that of tau. What is left out is how their loops stiffen the rotations.
"""

import math

import numpy as np
from scipy import sparse

import riemprox as rp
from riemprox.toolkit import Operator

from ._graph import Graph, gram_of
from ._systems import held, rough_inverse

#: What is left out costs a solve about so many more products, times the root of the mean of `tau |s|^2 / kappa`.
_MORE_PRODUCTS = 100


def laplacians_pay(graph: Graph) -> bool:
    """Whether the products that they add take less time than factoring the matrix itself."""
    if not graph.has_translations:
        return True
    leverage = np.mean(graph.tau * np.sum(graph.translations**2, axis=1) / graph.kappa)
    return graph.links.is_dearer(math.comb(graph.block, 2), _MORE_PRODUCTS * leverage**0.5)


class Laplacians:
    def __init__(self, graph: Graph, is_fixed: rp.Array) -> None:
        self._graph = graph
        self._is_fixed = is_fixed
        self._of_kappa = self._inverse(graph.kappa)
        if graph.has_translations:
            self._of_tau = self._inverse(graph.tau)
            is_free = sparse.diags_array(1.0 - is_fixed, format="csr")
            self._starts, ends = (is_free[nodes] for nodes in graph.edges.T)
            #: For each edge, the force from moves of the translations.
            self._forces = sparse.diags_array(2 * graph.tau) @ (ends - self._starts)

    def _inverse(self, weights: rp.Array) -> Operator:
        graph = self._graph
        differences = graph.between_ends(np.ones((len(weights), 1, 1)), np.sqrt(2 * weights)[:, None])
        return rough_inverse(held(gram_of(differences), self._is_fixed), graph.links)

    def _turns(self, torques: rp.Array) -> rp.Array:
        rows, columns = np.triu_indices(self._graph.dimension, 1)
        upper = np.zeros_like(torques)
        upper[:, rows, columns] = self._of_kappa((torques[:, rows, columns] - torques[:, columns, rows]) / 2)
        return upper - upper.mT

    def at(self, poses: rp.Array) -> Operator:
        """The inverse, for arrays like the poses."""
        graph = self._graph
        d = graph.dimension
        turned = poses[:, :d]
        if not graph.has_translations:
            return lambda residual: turned @ self._turns(turned.mT @ residual)
        steps = np.einsum("ei,eij->ej", graph.translations, turned[graph.edges[:, 0]])

        def apply(residual: rp.Array) -> rp.Array:
            moves = self._of_tau(residual[:, d])
            levered = steps[:, :, None] * (self._forces @ moves)[:, None]
            torques = (self._starts.T @ levered.reshape(-1, d * d)).reshape(turned.shape)
            turns = self._turns(turned.mT @ residual[:, :d] + torques)
            at_starts = (self._starts @ turns.reshape(-1, d * d)).reshape(-1, d, d)
            moves += self._of_tau(self._forces.T @ np.einsum("ei,eij->ej", steps, at_starts))
            return np.concatenate([turned @ turns, moves[:, None]], axis=1)

        return apply
