"""Tells the false edges of a graph from the true ones.

An edge is false if its cost is above a threshold, which follows the median cost of the edges that close loops. To get
to a point where that shows, the chordal fit is reweighted under a loss that changes by degrees, from a faint multiple
of the misfit's size to a truncated square. See Yang, Antonante, Tzoumas and Carlone (2020), "Graduated
Non-Convexity for Robust Spatial Perception".
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

import riemprox as rp

from ._chordal import chordal_start
from ._cost import Fixed
from ._graph import Graph

#: A pose's threshold, over the median. Recorded graphs have long tails, and state their noise only roughly.
_OVER_MEDIAN = 100.0
#: For rotations alone, whose misfits are bounded, it is one that normal noise exceeds with this chance.
_CHANCE = 1e-6
#: With few loops, the weights must say what is noise. That threshold is far in the tail of chi-squared,
_NOMINAL = 25.0
#: and counts as so many loops in the median.
_NOMINAL_LOOPS = 4
#: A cost within this share of a whole edge's is the rounding of data that is otherwise exact.
_EXACT = 1e-12
#: The share of its weight that a loop closure has in the first fit, and that a needed edge always keeps.
_FAINT = 1e-6
#: The squared force that an edge may exert grows by this factor from fit to fit,
_GROWTH = 3.0
#: until it is this many times the threshold, and the loss is as good as a truncated square.
_SHARPEST = 8.0


class Outliers:
    def __init__(self, graph: Graph, threshold: float | None) -> None:
        """`threshold` replaces the one that follows the data."""
        self._graph = graph
        self._given = threshold
        wholes = graph.kappa
        if graph.has_translations:
            self._ratio = _OVER_MEDIAN
            self._nominal = np.full(_NOMINAL_LOOPS, _NOMINAL / _OVER_MEDIAN)
            wholes = wholes + graph.tau * np.sum(graph.translations**2, axis=1)
        else:
            freedom = math.comb(graph.dimension, 2)
            self._ratio = special.chdtri(freedom, _CHANCE) / special.chdtri(freedom, 0.5)
            self._nominal = np.zeros(0)
        self._least = _EXACT * np.median(wholes)

    def _needed(self, costs: rp.Array) -> rp.Array:
        """Odometry, which is trusted, and the cheapest of the others that keep the graph in one piece."""
        graph = self._graph
        order = np.lexsort((costs, ~graph.is_odometry))
        pairs = np.sort(graph.edges[order], axis=1)
        _, ranks = np.unique(pairs[:, 0] * graph.size + pairs[:, 1], return_index=True)  # of repeated ones, the best
        tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((ranks + 1.0, pairs[ranks].T), (graph.size,) * 2))
        needed = graph.is_odometry
        needed[order[tree.data.astype(int) - 1]] = True
        return needed

    def _threshold(self, costs: rp.Array, needed: rp.Array) -> float:
        of_loops = np.concatenate([costs[~needed], self._nominal])
        if not len(of_loops):
            return math.inf
        return max(self._ratio * float(np.median(of_loops)), self._least)

    def kept(self, poses: rp.Array) -> rp.Array:
        costs = self._graph.costs(poses)
        needed = self._needed(costs)
        return needed | (costs <= (self._given or self._threshold(costs, needed)))

    def fits(self, fixed: Fixed) -> Iterator[rp.Array]:
        """Poses, each less moved by the false edges than the last."""
        graph = self._graph
        shares = np.where(graph.is_odometry, 1.0, _FAINT)
        force = 0.0
        threshold = self._given or math.inf
        while True:
            poses = chordal_start(graph.weighted(shares), fixed, has_false_edges=True)
            yield poses
            costs = graph.costs(poses)
            needed = self._needed(costs)
            # False edges that bend the graph raise the median, which must not let them in.
            threshold = min(threshold, self._threshold(costs, needed))
            force = _GROWTH * force or _FAINT * threshold / self._ratio
            if force > _SHARPEST * threshold or needed.all():
                return
            shares = _shares(np.maximum(costs / threshold, rp.toolkit.EPSILON), force / threshold)
            shares[needed] = np.maximum(shares[needed], _FAINT)
            shares[graph.is_odometry] = 1


def _shares(relative_costs: rp.Array, sharpness: float) -> rp.Array:
    """The slope of the loss: one for small costs, zero for large ones, and about one over the misfit between."""
    return np.clip(np.sqrt(sharpness * (sharpness + 1) / relative_costs) - sharpness, 0.0, 1.0)
