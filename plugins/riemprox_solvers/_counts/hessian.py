"""The cost's Hessian among a window's entries: those few that a search may bring into the support, or drop.

It takes a product for each entry, so what still holds of it is kept.
"""

from collections.abc import Iterator

import numpy as np

import riemprox as rp
from riemprox.toolkit import Operator, norm

from .support import hessian_within

#: Curvatures that have changed by less than this share are the same, as far as differences of gradients can tell.
_UNCHANGED = 1e-6


class WindowHessian:
    """Windows overlap, and a quadratic cost has the same Hessian everywhere."""

    def __init__(self, run: rp.Run) -> None:
        self._run = run
        #: The last window's flat places, and the Hessian among them.
        self._places = np.zeros(0, dtype=int)
        self._matrix = np.zeros((0, 0))

    def among(self, point: rp.Point, places: rp.Array, scales: rp.Array) -> rp.Array:
        """`scales` are the roots of those entries' curvatures."""
        product = hessian_within(self._run, point, places)
        _, kept, before = np.intersect1d(places, self._places, return_indices=True)
        known = self._matrix[np.ix_(before, before)]
        matrix = np.zeros((len(places), len(places)))
        is_new = np.ones(len(places), dtype=bool)
        if len(kept) and _still_holds(known, product, point.x, places[kept], scales[kept]):
            matrix[np.ix_(kept, kept)] = known
            is_new[kept] = False
        for row, unit in zip(np.flatnonzero(is_new), unit_arrays(point.x, places[is_new]), strict=True):
            matrix[row] = product(unit).flat[places]
        matrix[np.ix_(~is_new, is_new)] = matrix[np.ix_(is_new, ~is_new)].T
        self._places = places
        self._matrix = matrix
        return matrix


def _still_holds(matrix: rp.Array, product: Operator, x: rp.Array, places: rp.Array, scales: rp.Array) -> bool:
    """Whether it gives the product with a random vector."""
    weights = np.random.default_rng(0).uniform(1, 2, len(places)) / scales
    probe = np.zeros_like(x)
    probe.flat[places] = weights
    image = product(probe).flat[places]
    return norm((weights @ matrix - image) / scales) <= _UNCHANGED * norm(image / scales)


def unit_arrays(x: rp.Array, places: rp.Array) -> Iterator[rp.Array]:
    """Each is like `x`, with a one at one of these flat places. If `places` has rows, each row gives one array."""
    for place in places:
        unit = np.zeros_like(x)
        unit.flat[place] = 1.0
        yield unit
