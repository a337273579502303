"""A lower bound on a graph's cost, by Lagrangian duality.

For any symmetric blocks Lambda on the rotations' rows, and any poses X of any rank,

    |BX|^2 = tr(Lambda) + tr(X'SX),    S = Q - Lambda.

The blocks are the multipliers at a given point, and `_proof.py` bounds the last term. It is zero at a global minimum of
the relaxation. Poses that cost more than tr(Lambda) meet the bound anyway. The others have translations of bounded
length, which bounds what rounding can cost. The proof is for the graph's floating-point numbers, barring underflow.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

import riemprox as rp
from riemprox.toolkit import EPSILON

from ._graph import Graph
from ._proof import ROUNDOFF, proved
from ._systems import block_rows

#: The first shift costs the bound this share of the objective, which is far within any usual `tol`.
_FIRST_GAP = 1e-9
#: An entry of Q has this many roundings beside those of its sum: two in each of its two factors.
_IN_FACTORS = 4


class Bound(NamedTuple):
    value: float
    #: Where the relaxation has lower points: a column for X, along which it falls.
    downhill: rp.Array | None = None


def _reaches(graph: Graph, centre: int, cost: float) -> rp.Array:
    """How far each pose can be from the centre, among all poses of at most this cost.

    Along a path, it is at most the sum of |t_ij| + r for the edges' misfits r. For any b, r <= b / tau + tau r^2 / 4b.
    """
    resistance = csgraph.dijkstra(graph.adjacency(1 / graph.tau), indices=centre).max()
    b = math.sqrt(cost / resistance) / 2
    lengths = np.linalg.norm(graph.translations, axis=1) + b / graph.tau
    return csgraph.dijkstra(graph.adjacency(lengths), indices=centre) + cost / (4 * b)


def _balanced(graph: Graph, poses: rp.Array) -> rp.Array:
    """The residuals after the best linear map of the translations, which makes the gap second order in the error."""
    residuals = graph.residuals(poses)
    if graph.has_translations:
        places = poses[:, -1]
        spans = np.sqrt(graph.tau)[:, None] * (places[graph.edges[:, 1]] - places[graph.edges[:, 0]])
        residuals[:, -1] -= spans @ np.linalg.lstsq(spans, residuals[:, -1])[0]
    return residuals


def _rounding_of_gram(graph: Graph, sizes: rp.Array) -> float:
    magnitudes = abs(graph.thin_matrix)
    roundings = np.bincount(magnitudes.indices, minlength=len(sizes)) + _IN_FACTORS
    return ROUNDOFF * rp.inner(magnitudes @ (roundings * sizes), magnitudes @ sizes)


def bound_at(graph: Graph, poses: rp.Array) -> Bound | None:
    """None if the graph is too large and dense to factor."""
    if not graph.links.can_factor(graph.block):
        return None
    d = graph.dimension
    products = graph.pulled(_balanced(graph, poses))[:, :d] @ poses[:, :d].mT
    multipliers = (products + products.mT) / 2
    trace = math.fsum(np.einsum("nii->ni", multipliers).ravel().tolist())
    if not trace > 0:
        return Bound(0.0)
    blocks = graph.gram.copy()
    is_own = block_rows(blocks) == blocks.indices
    blocks.data[is_own, :d, :d] -= multipliers

    sizes: rp.Array = np.ones((graph.size, graph.block))
    if graph.has_translations:
        # A shift of all poses costs nothing, so one translation can be put at zero.
        places = poses[:, d]
        centre = int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())
        sizes[:, d] = _reaches(graph, centre, trace)
        sizes[centre, d] = 0
        # Its diagonal entry is then free, and a larger one takes that shift out of the null space.
        blocks.data[np.flatnonzero(is_own)[centre], d, d] *= 2
    sizes = sizes.ravel()
    matrix = blocks.tocsr()
    is_unit = np.tile(np.arange(graph.block) < d, graph.size)
    first_gap = max(_FIRST_GAP * trace, EPSILON * rp.inner(graph.gram.diagonal(), sizes**2))
    proof = proved(matrix, is_unit, sizes, first_gap / is_unit.sum(), fills_in=graph.links.fills_in)
    if not proof:
        return Bound(0.0)
    value = trace * (1 - 4 * ROUNDOFF) - proof.deficit - _rounding_of_gram(graph, sizes)
    return Bound(max(value, 0.0), proof.downhill)
