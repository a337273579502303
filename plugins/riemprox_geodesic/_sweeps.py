"""The geodesic proximal maps of the terms of a sum of distances, for all pairs of points in turn."""

import math
from collections import defaultdict

import numpy as np

from riemprox import Array
from riemprox.geodesics import Pairs


def _matchings(first: Array, second: Array, count: int) -> list[list[int]]:
    """Divides the pairs into sets in which no two share a point, by greedy colouring."""
    taken = [0] * count  # for each point, one bit for each colour
    sets = defaultdict(list)
    for pair, (a, b) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        colours = taken[a] | taken[b]
        first_free = ~colours & (colours + 1)
        taken[a] |= first_free
        taken[b] |= first_free
        sets[first_free.bit_length()].append(pair)
    return list(sets.values())


class Sweep:
    """Moves the ends of each pair towards each other. Pairs that share no point move at once."""

    def __init__(self, pairs: Pairs, *, squared: bool) -> None:
        self._geodesics = pairs.geodesics
        self._squared = squared
        self._most = 1 / len(pairs.ends)  # two ends that both move meet halfway
        compact = pairs.geodesics.compact
        fixed = None if pairs.fixed is None else compact(pairs.fixed)
        # Ends are held as flat positions, which are quick to write to.
        shape = compact(pairs.geodesics.example).shape[1:]
        starts = pairs.count * np.arange(math.prod(shape)).reshape(*shape[::-1], 1)
        self._sets = []
        for members in map(np.array, _matchings(pairs.ends[0], pairs.ends[-1], pairs.count)):
            ends = [starts + end[members] for end in pairs.ends]
            targets = None if fixed is None else np.asfortranarray(fixed[members])
            self._sets.append((ends, pairs.weights[members], targets))

    def _shares(self, lengths: Array, steps: Array) -> Array:
        if self._squared:
            return steps / (1 + steps)
        return np.minimum(steps, self._most * lengths) / np.where(lengths > 0, lengths, 1.0)

    def apply(self, points: Array, step: float) -> None:
        """`points` are compact, with a contiguous first axis, and are changed in place."""
        entries = points.T.reshape(-1)
        for ends, weights, targets in self._sets:
            own = [entries.take(end).T for end in ends]
            geodesic = self._geodesics.geodesic(own[0], own[1] if targets is None else targets)
            shares = self._shares(geodesic.lengths, step * weights)
            for end, moved in zip(ends, (shares, 1 - shares), strict=False):
                entries[end] = geodesic.at(moved).T
