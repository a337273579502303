"""Makes a random point fit to start from: within the constraints, and on the scale of the cost."""

import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from ..geometry import Geometry, ProductGeometry
from ..penalties import Penalty
from .bounds import Bounds

#: A start is scaled by ten for as long as that lowers the objective by this share of its size.
_WORTHWHILE = 0.1
#: An objective that still falls after so many decades has no scale to find.
_MOST_DECADES = 30


def in_domain(geometry: Geometry, penalty: Penalty, bounds: Bounds | None, x: Array) -> Array:
    """A generated start, moved to where a constraining penalty is finite."""
    if bounds and not bounds.hold(x):
        # Reflecting keeps every entry off its bounds, where a cost may be infinite.
        low = bounds.lower
        high = bounds.upper
        room = np.minimum(high - low, 1e300) / 2
        with np.errstate(all="ignore"):
            inward = room * np.tanh(np.maximum(low - x, x - high) / (room + 1e-300))
            z = bounds.nearest(np.where(x < low, low + inward, np.where(x > high, high - inward, x)), x)
        return z if z is not None and geometry.contains(z) else x
    if not (penalty.constrains and penalty.provides("prox")) or np.isfinite(penalty.value(x)):
        return x
    if isinstance(geometry, ProductGeometry):
        parts = zip(penalty.factors, geometry.layout.split(x), strict=True)  # type: ignore[attr-defined]
        folded = geometry.join([np.abs(part) if g.constrains else part for g, part in parts])
    else:
        folded = np.abs(x)
    # Folding keeps every entry alive; a prox would start half of them at zero.
    if np.isfinite(penalty.value(folded)):
        return folded
    if penalty.couples:  # with steps in proportion to the entries, a simplex's prox only scales them
        return geometry.nearest(penalty.prox(folded, penalty.admissible(1e-12 * folded + 1e-300, x.shape)), x)
    return geometry.nearest(penalty.prox(x, 1e-12), x)


def to_scale(geometry: Geometry, objective: Callable[[Array], float], x: Array) -> Array:
    """The multiple of `x` by a power of ten beyond which the objective gains little."""

    def value(z: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                return objective(z) if geometry.contains(z) else math.nan
        except Exception:  # a faulty cost is reported, with advice, when the run begins
            return math.nan

    first = value(x)
    for factor in (0.1, 10.0):
        best = x
        least = first
        for _ in range(_MOST_DECADES):
            z = geometry.nearest(factor * best, best)
            lower = value(z)
            if not -math.inf < lower < least - _WORTHWHILE * abs(least):
                break
            best = z
            least = lower
        else:
            return x
        if best is not x:
            return best
    return x
