"""A start from two linear fits: the rotations as free matrices, made orthogonal, and then the translations.

Source: Martinec and Pajdla (2007), "Robust Rotation and Translation Estimation in Multiview Reconstruction".
"""

from typing import Any

import numpy as np

import riemprox as rp

from ._blocks import nearest_rotations, seen_from
from ._cost import Fixed
from ._graph import Graph, gram_of
from ._systems import held, solved

#: A whole step to the neighbours' mean would swing back and forth along a chain.
_DAMPING = 2 / 3
#: That reaches as far as a fixed pose misleads.
_SWEEPS = 4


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


def _agreeing(matrix: Any, turned: rp.Array, fixed: Fixed) -> rp.Array:
    """Each rotation moved most of the way to the mean of what its edges say.

    Where edges contradict each other, the fit shrinks away from the fixed pose, whose neighbours then heed it alone.
    """
    d = turned.shape[-1]
    gram = gram_of(matrix)
    steps = _DAMPING / gram.diagonal()[:, None]
    for _ in range(_SWEEPS):
        flat = turned.reshape(-1, d)
        turned = nearest_rotations((flat - steps * (gram @ flat)).reshape(turned.shape))
    turned = seen_from(turned, turned[fixed.nodes[0]], d)
    turned[fixed.nodes] = fixed.poses[:, :d]
    return turned


def chordal_start(graph: Graph, fixed: Fixed, *, has_false_edges: bool = False) -> rp.Array:
    d = graph.dimension
    matrix = graph.between_ends(graph.rotations.mT, np.sqrt(graph.kappa)[:, None])
    turned = nearest_rotations(_fitted(graph, matrix, 0.0, fixed, slice(d)))
    if has_false_edges:
        turned = _agreeing(matrix, turned, fixed)
    return with_translations(graph, turned, fixed)
