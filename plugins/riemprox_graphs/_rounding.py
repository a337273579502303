"""Rounds the relaxation of max-cut by random hyperplanes, and moves single nodes across for as long as that gains.

Source: Goemans and Williamson (1995), "Improved Approximation Algorithms for Maximum Cut and Satisfiability Problems
Using Semidefinite Programming".
"""

from typing import Any

import numpy as np

import riemprox as rp

#: Hyperplanes that are tried. The best of n cuts gains only as the root of log n.
_HYPERPLANES = 200
#: So many of the best are improved.
_IMPROVED = 10
#: A gain within this share of a node's weights is rounding.
_NO_GAIN = 1e-12


def _improved(weights: Any, sides: rp.Array) -> rp.Array:
    """Each round moves the nodes that gain more than all their neighbours, and so cannot undo each other."""
    least = _NO_GAIN * abs(weights).sum(axis=1)
    rows, columns = weights.tocoo().coords
    sides = sides.copy()
    while True:
        gains = sides * (weights @ sides) - least
        if gains.max() <= 0:
            return sides
        ranks = np.argsort(np.argsort(gains))
        moves = gains > 0
        moves[rows[ranks[rows] < ranks[columns]]] = False
        sides[moves] *= -1


def best_cut(weights: Any, y: rp.Array) -> rp.Array:
    normals = np.random.default_rng(0).standard_normal((y.shape[1], _HYPERPLANES))

    def uncut(sides: rp.Array) -> float:
        return rp.inner(sides, weights @ sides)

    def sides_of(normal: rp.Array) -> rp.Array:
        return np.where(y @ normal < 0, -1.0, 1.0)

    best = sorted(normals.T, key=lambda normal: uncut(sides_of(normal)))[:_IMPROVED]
    return min((_improved(weights, sides_of(normal)) for normal in best), key=uncut).astype(int)
