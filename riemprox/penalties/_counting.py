"""What a penalty that counts nonzeros tells about itself."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array


class Counting(NamedTuple):
    """Entries make up groups, and a group counts if any of its entries is nonzero. Groups make up pools."""

    #: For each entry, the number of its group; or -1 if it is not counted.
    groups: Array
    #: For each group, the number of its pool.
    pools: Array
    #: For each pool, how many of its groups may be nonzero. It may be infinite.
    limits: Array
    #: For each group, what it adds to the objective if it is nonzero.
    prices: Array

    @property
    def width(self) -> int:
        """The most entries that a group has."""
        return int(np.bincount(self.groups.ravel() + 1)[1:].max())

    def sizes(self, values: Array) -> Array:
        """The norm of each group."""
        scale = np.abs(values).max() or 1.0
        return scale * np.sqrt(np.bincount(self.groups.ravel() + 1, np.square(values / scale).ravel())[1:])

    def used(self, x: Array) -> Array:
        """Whether each group is nonzero."""
        return np.bincount(self.groups.ravel() + 1, (x != 0).ravel())[1:] > 0

    def room(self, chosen: Array) -> Array:
        """For each pool, how many groups it has room for beside these. Negative if they are too many."""
        return self.limits - np.bincount(self.pools, chosen)

    def ranks(self, scores: Array) -> Array:
        """Each group's place within its pool, from zero for the highest score."""
        order = np.lexsort((-scores, self.pools))
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - np.searchsorted(self.pools[order], self.pools[order])
        return ranks

    def highest(self, scores: Array) -> Array:
        """Whether each group is among those with the highest scores that its pool allows."""
        return self.ranks(scores) < self.limits[self.pools]

    def entries(self, chosen: Array) -> Array:
        """Whether each entry is in one of these groups, or is not counted."""
        return np.append(chosen, True)[self.groups]
