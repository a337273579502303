"""Sums of geodesic distances. Each is `L21` of the displacements between points, which are smooth."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import checks
from .._base.arrays import Array, as_pairs
from .._base.errors import InputError
from ..geodesics._pairs import Pairs, spread, to_points
from ..manifolds import Power
from ._base import Split
from ._entrywise import L1
from ._maps import Linearization, PointMap
from ._norms import L21
from ._weighted import Weighted


class _DisplacementMap(PointMap):
    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self.linear = pairs.geodesics.linear and pairs.fixed is None  # fixed points add a constant
        self.matrix_free = not pairs.has_blocks

    def at(self, x: Array) -> Linearization:
        here = self._pairs.at(x)
        bend = None if self._pairs.geodesics.flat else here.second
        return Linearization(here.value, here.push, here.pull, bend)

    def jacobian(self, x: Array) -> Any:
        return None if self.matrix_free else self._pairs.at(x).jacobian


@dataclass(frozen=True, eq=False)
class _Distances(Weighted):
    manifold: Any

    pairs: ClassVar[Pairs]
    _split: ClassVar[Split]

    def _join(self, pairs: Pairs) -> None:
        # The norm of one entry is its magnitude, and solvers have more to go on where a penalty is entrywise.
        outer = L1(pairs.weights[:, None]) if pairs.geodesics.width == 1 else L21(pairs.weights)
        vars(self).update(pairs=pairs, _split=Split(outer, _DisplacementMap(pairs)))

    def value(self, x: Array) -> float:
        outer, inner = self.split()
        if np.iscomplexobj(x):
            x = as_pairs(x)
        return outer.value(inner(np.asarray(x, dtype=float)))

    def split(self) -> Split:
        return self._split

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self.pairs.check_shape(shape)


@dataclass(frozen=True, eq=False)
class Distance(_Distances):
    """The sum of the geodesic distances to `points`, times one alpha or one for each.

    `points` is a point of `manifold`, or several along its first axes. On a `Power`, each of the base's points has its
    own distance. Where alpha is zero, the point may be NaN.
    """

    points: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        self._join(to_points(self.manifold, self.points, self.alpha, "alpha"))


@dataclass(frozen=True, eq=False)
class TotalVariation(_Distances):
    """On a `Power`: the sum of the geodesic distances along `edges`, times one alpha or one for each edge.

    An edge is a row of two indices, which count the points in row-major order. By default, edges join the neighbours
    along the first axis, then those along the second, and so on.
    """

    edges: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.manifold, Power):
            raise InputError("TotalVariation is for arrays of points. Give it rp.manifolds.Power(base, shape).")
        shape = self.manifold.shape
        edges = _between_neighbours(shape) if self.edges is None else _checked(self.edges, math.prod(shape))
        if not len(edges):
            raise InputError("Total variation needs at least one edge, and so two points.")
        vars(self).update(edges=edges)
        self._join(Pairs(self.manifold, list(edges.T.copy()), spread("alpha", self.alpha, (len(edges),), "edge")))


def _between_neighbours(shape: tuple[int, ...]) -> Array:
    places = np.arange(math.prod(shape)).reshape(shape)
    ends = ([np.delete(places, end, axis).ravel() for end in (-1, 0)] for axis in range(len(shape)))
    return np.concatenate([np.column_stack(each) for each in ends])


def _checked(given: Any, count: int) -> Array:
    edges = checks.array("edges", given)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise InputError(f"edges must have a row of two indices for each edge, but its shape is {edges.shape}.")
    for faulty, fault in (
        ((edges % 1 != 0) | (edges < 0) | (edges >= count), f"the points are numbered from 0 to {count - 1}"),
        (edges[:, :1] == edges[:, 1:], "an edge must join two different points"),
    ):
        if faulty.any():
            row = faulty.any(axis=1).argmax()
            raise InputError(f"edges[{row}] is ({edges[row, 0]:g}, {edges[row, 1]:g}), but {fault}.")
    return edges.astype(int)
