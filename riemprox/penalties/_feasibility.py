"""By how much a point misses the constraints on `c(x)`.

An entry's violation is its distance from the penalty's domain, less its rounding. That is divided by its unit, which is
the change in the entry when each entry of `x` moves by its own size. Sizes and units count as at most one.
"""

import numpy as np

from .._base.arrays import EPSILON, Array, norm
from .._linalg.equilibration import mean_squares
from ._base import Penalty
from ._maps import Linearization
from ._separable import Separable, parts

#: The objective is finite up to this infeasibility, so that other solvers' answers have a value.
FEASIBLE = 1e-8
#: The rounding of an entry of `c(x)`, relative to the terms that it is made of.
ROUNDING = 64 * EPSILON
#: However large those terms are, no more than this share of the constraint's own scale passes as rounding.
_MOST_ROUNDING = 1e-3


def nearest_allowed(outer: Penalty, image: Array) -> Array:
    """The nearest array at which the penalty is finite."""
    if not outer.constrains or outer.value(image) < np.inf:
        return image
    if isinstance(outer, Separable):  # a term that is finite here is spared its prox
        return outer.layout.join(list(map(nearest_allowed, outer.factors, outer.layout.split(image))))
    return outer.prox(image, 1e-100)


def pooled(outer: Penalty, sizes: Array) -> Array:
    """A term that `couples` its entries spreads an error over them all, constant ones too. So each gets the largest."""
    if outer.entrywise or not outer.couples:
        return sizes
    sizes = np.array(sizes, order="C")
    for term, span, _ in parts(outer, sizes.shape):
        if term.couples and not term.entrywise:
            sizes.reshape(-1)[span] = sizes.reshape(-1)[span].max()
    return sizes


def rounding_sizes(x: Array) -> Array:
    """What each entry's rounding is relative to. Near zero, constants inside `c` and retractions set that."""
    sizes = np.abs(x)
    return sizes + min(sizes.max(), 1.0)


def infeasibility(
    outer: Penalty, here: Linearization, x: Array, above: float = np.inf, *, capped: bool = True
) -> float:
    """The largest violation beyond rounding, over the constraint's unit. Past `above`, a lower bound will do."""
    if not np.isfinite(here.value).all():
        return np.inf
    excess = np.abs(here.value - nearest_allowed(outer, here.value))
    if (excess <= ROUNDING * np.abs(here.value)).all():
        return 0.0

    def relative(excess: Array, value: Array, terms: Array, unit: Array) -> float:
        unit = np.nan_to_num(unit)
        rounding = ROUNDING * (np.abs(value) + np.nan_to_num(terms, posinf=0.0))
        if capped:
            rounding = np.minimum(rounding, _MOST_ROUNDING * (np.abs(value) + unit + 1))
        return float(np.max(np.maximum(excess - rounding, 0.0) / np.clip(unit, 1e-150, 1.0)))

    scales = [rounding_sizes(x), np.minimum(np.abs(x), 1.0)]  # those of the terms, and of the unit
    worst = np.unravel_index(excess.argmax(), excess.shape)
    with np.errstate(all="ignore"):
        if outer.entrywise or not outer.couples:
            row = here.pull(np.eye(1, excess.size, excess.argmax()).reshape(excess.shape))
            first = relative(excess[worst], here.value[worst], *(np.array(norm(row * each)) for each in scales))
            if first > above or np.count_nonzero(excess) == 1:
                return first
        sizes = np.abs(here.value), *(np.sqrt(mean_squares(here.push, x.shape, each)) for each in scales)
        return relative(excess, *(pooled(outer, each) for each in sizes))
