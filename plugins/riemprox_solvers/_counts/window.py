"""The groups that one search may move, and what a model of the objective on them offers to that search.

A group is what counts as one nonzero, an entry or a row. A pool is the groups that share one limit, as a column does.
"""

from typing import NamedTuple, Protocol

import numpy as np

import riemprox as rp

from .relaxation import Relaxation

#: Beyond any fall of a model that has a minimum.
BOTTOMLESS = 1e200


class Window(NamedTuple):
    groups: rp.Array
    #: For each of those: whether it is in use, its pool and its price.
    inside: rp.Array
    pools: rp.Array
    prices: rp.Array
    #: For each pool, how many more it may have.
    room: rp.Array

    @classmethod
    def of(cls, relaxation: Relaxation, point: rp.Point, groups: rp.Array) -> "Window":
        counting = relaxation.counting
        used = counting.used(point.x)
        return cls(groups, used[groups], counting.pools[groups], counting.prices[groups], counting.room(used))


class Fit(NamedTuple):
    """A model's minimum on one support."""

    value: float
    inside: rp.Array
    #: The minimizer, in the model's coordinates.
    z: rp.Array
    #: The change for dropping the group of each row and adding that of each column. The last of both stands for none.
    #: It is below `-BOTTOMLESS` where the model then has no minimum, the more so for a more negative curvature.
    changes: rp.Array
    #: Whether z has the signs that the bounds ask for.
    is_feasible: bool = True


class Model(Protocol):
    @property
    def window(self) -> Window: ...

    @property
    def noise(self) -> float:
        """A smaller change of the model may be its error."""

    @property
    def work(self) -> float:
        """The multiply-adds of one fit."""

    def fit(self, inside: rp.Array) -> Fit | None:
        """None if rounding leaves no minimum on this support."""

    def moved(self, z: rp.Array, inside: rp.Array) -> rp.Array:
        """The point with these values in the groups that are inside, and with zeros in the window's others."""


def likeliest(relaxation: Relaxation, point: rp.Point, gradient: rp.Array, most: int) -> rp.Array:
    """About so many groups: the weakest in use and the steepest others, evenly from all pools."""
    counting = relaxation.counting
    used = counting.used(point.x)
    bounds = relaxation.run.bounds
    if bounds:
        gradient = gradient * ~np.logical_or(*bounds.pressed(point.x, gradient))
    gains = counting.sizes(gradient) / relaxation.scales
    merits = np.where(used, 2 * counting.prices - relaxation.sizes(point) ** 2, gains**2 - 2 * counting.prices)
    ranks = np.where(used, *(counting.ranks(np.where(side, merits, -np.inf)) for side in (used, ~used)))
    return np.sort(np.lexsort((-merits, ranks))[:most])
