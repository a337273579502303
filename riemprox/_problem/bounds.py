"""The bounds that a penalty puts on the point itself. The cost may have no meaning beyond them."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from ..geometry import Geometry, ProductGeometry
from ..penalties import Penalty
from ..penalties._separable import parts

#: So far out that an entrywise prox which leaves it there has no bound on that side.
_FAR = 1e150


@dataclass(frozen=True)
class Bounds:
    """The bounds on each entry of the packed point that the manifold lets a solver keep to."""

    #: That of the problem.
    geometry: Geometry
    #: For each entry, its lower bound or minus infinity.
    lower: Array
    #: For each entry, its upper bound or infinity.
    upper: Array
    #: For each entry, the flat position in `c(x)` of the copy that has its lower bound, and its upper one.
    rows: Array

    def nearest(self, v: Array, near: Array) -> Array | None:
        """A point of the manifold within the bounds and near `v`, or None. An infinite entry stays on its bound."""
        return self.geometry.within(v, near, self.lower, self.upper)

    def hold(self, x: Array) -> bool:
        """Whether `x` is within them."""
        return bool(((x >= self.lower) & (x <= self.upper)).all())

    def completed(self, dual: Array, x: Array, gradient: Array) -> Array:
        """`dual`, with the multipliers by which the bounds that `x` is on balance `gradient`."""
        dual = np.array(dual, order="C")
        for rows, held in zip(self.rows, self.pressed(x, gradient), strict=True):
            dual.flat[rows[held]] -= gradient[held]
        return dual

    def pressed(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """The entries that descent would take through their lower bound, and through their upper one."""
        return (x <= self.lower) & (gradient > 0), (x >= self.upper) & (gradient < 0)


def bounds_of(geometry: Geometry, penalty: Penalty) -> Bounds | None:
    if not penalty.constrains:
        return None
    outer, inside = penalty.split()
    x = geometry.random_point(np.random.default_rng(0))
    copies = inside.copies(x).ravel()
    # An upper bound is held as a lower one on -x.
    limits = np.full((2, x.size), -np.inf)
    rows = np.zeros((2, x.size), dtype=int)
    for term, span, shape in parts(outer, inside(x).shape):
        entries = copies[span]
        if term.entrywise and term.constrains and (entries >= 0).all():
            for side, sign in enumerate((1, -1)):
                limit = sign * term.prox(np.full(shape, -sign * _FAR), 1e-100).ravel()
                tighter = (limit > -_FAR / 2) & (limit > limits[side, entries])
                limits[side, entries[tighter]] = limit[tighter]
                rows[side, entries[tighter]] = span.start + np.flatnonzero(tighter)
    lower = limits[0].reshape(x.shape)
    upper = -limits[1].reshape(x.shape)
    if isinstance(geometry, ProductGeometry):
        for own in zip(geometry.factors, *map(geometry.layout.split, (x, lower, upper)), strict=True):
            _drop_unless_kept(*own)
    else:
        _drop_unless_kept(geometry, x, lower, upper)
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    return Bounds(geometry, lower, upper, rows.reshape(2, *x.shape))


def _drop_unless_kept(geometry: Geometry, x: Array, lower: Array, upper: Array) -> None:
    """Makes the bounds infinite, in place, if the geometry cannot find a point within them."""
    roomy = np.abs(x) * np.where(upper >= -lower, 1, -1)
    if (lower > upper).any() or geometry.within(roomy, x, lower, upper) is None:
        lower[...] = -np.inf
        upper[...] = np.inf
