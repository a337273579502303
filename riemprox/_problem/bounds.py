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
    (outer, inside), x = penalty.split(), geometry.random_point(np.random.default_rng(0))
    copies = inside.copies(x).ravel()
    limits, rows = np.full((2, x.size), -np.inf), np.zeros((2, x.size), dtype=int)
    for term, span, shape in parts(outer, inside(x).shape):
        if term.entrywise and term.constrains and (copies[span] >= 0).all():
            for side, sign in enumerate((1, -1)):
                limit = sign * term.prox(np.full(shape, -sign * _FAR), 1e-100).ravel()
                tighter = (limit > -_FAR / 2) & (limit > limits[side, copies[span]])
                entries = copies[span][tighter]
                limits[side, entries], rows[side, entries] = limit[tighter], span.start + np.flatnonzero(tighter)
    lower, upper = limits[0].reshape(x.shape), -limits[1].reshape(x.shape)
    product = isinstance(geometry, ProductGeometry)
    views = (geometry.layout.split(each) if product else [each] for each in (x, lower, upper))  # type: ignore[attr-defined]
    for factor, point, low, high in zip(getattr(geometry, "factors", [geometry]), *views, strict=True):
        roomy = np.abs(point) * np.where(high >= -low, 1, -1)
        if (low > high).any() or factor.within(roomy, point, low, high) is None:
            low[...], high[...] = -np.inf, np.inf
    limited = np.isfinite(lower).any() or np.isfinite(upper).any()
    return Bounds(geometry, lower, upper, rows.reshape(2, *x.shape)) if limited else None
