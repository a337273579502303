"""A start from two linear fits: the rotations as free matrices, made orthogonal, and then the translations.

Source: Martinec and Pajdla (2007), "Robust Rotation and Translation Estimation in Multiview Reconstruction".
"""

from typing import Any

import numpy as np

import riemprox as rp

from ._blocks import nearest_rotations
from ._cost import Fixed
from ._graph import Graph, gram_of
from ._systems import held, solved


def _fitted(graph: Graph, matrix: Any, wanted: Any, fixed: Fixed, rows: slice) -> rp.Array:
    """These rows of the poses, for the least |matrix X - wanted|."""
    side = matrix.blocksize[0]
    known = np.zeros((graph.size, side, graph.dimension))
    known[fixed.nodes] = fixed.poses[:, rows]
    flat = known.reshape(-1, graph.dimension)
    pull = matrix.T @ (wanted - matrix @ flat)
    pull.reshape(known.shape)[fixed.nodes] = 0
    system = held(gram_of(matrix), fixed.mask(graph.size))
    return known + solved(system, pull, graph.links).reshape(known.shape)


def with_translations(graph: Graph, turned: rp.Array, fixed: Fixed) -> rp.Array:
    """The best poses that have these transposed rotations."""
    if not graph.has_translations:
        return turned
    roots = np.sqrt(graph.tau)[:, None]
    differences = graph.between_ends(np.ones((len(roots), 1, 1)), roots)
    wanted = roots * np.einsum("ei,eij->ej", graph.translations, turned[graph.edges[:, 0]])
    return np.concatenate([turned, _fitted(graph, differences, wanted, fixed, slice(graph.dimension, None))], axis=1)


def chordal_start(graph: Graph, fixed: Fixed) -> rp.Array:
    d = graph.dimension
    matrix = graph.between_ends(graph.rotations.mT, np.sqrt(graph.kappa)[:, None])
    return with_translations(graph, nearest_rotations(_fitted(graph, matrix, 0.0, fixed, slice(d))), fixed)
