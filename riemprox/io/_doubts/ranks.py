"""Whether lines, be they a table's columns or its rows, hold ranks, and how likely chance is to make that."""

import math

import numpy as np

from riemprox import Array

from .._arrays import is_whole, is_within
from .findings import CELLS, FEWEST, chance_of_no_ties

#: Ranks have at least this share of different values, and so reach at least this share of their number.
_UNTIED = 0.7


def _are_ranks(line: Array) -> bool:
    """Whether the line is its own ranking, with ties at their lowest, highest or middle place."""
    values, counts = np.unique(line, return_counts=True)
    highest = np.cumsum(counts)
    places = (highest, highest - counts + 1, highest - (counts - 1) / 2, np.arange(1, len(values) + 1))
    return len(values) >= _UNTIED * len(line) and any(np.array_equal(values, each) for each in places)


def chance_of_ranks(line: Array) -> float:
    """That of whole numbers from the same range being their own ranking; one if these are not."""
    if not _are_ranks(line):
        return 1.0
    count = len(line)
    untied = chance_of_no_ties(count, count)
    if len(set(line)) == count:
        return untied
    return untied * math.exp(min(-count * math.log(math.log(2)), 700))  # the ordered Bell numbers grow so


def in_range_of_ranks(lines: Array) -> Array:
    """The columns whose largest value and mean are about those of 1, 2, 3 and so on."""
    m = len(lines)
    places = np.arange(lines.shape[1])
    for depth in (1, FEWEST):  # the first cells rule out most columns cheaply
        top = lines[:depth, places]
        places = places[is_within(top, 1, m, axis=0) & is_whole(2 * top, axis=0)]
    if places.size:
        places = places[lines.max(axis=0)[places] > _UNTIED * m]  # a pass over all is quicker than a copy of many
    some = lines[:, places]
    return places[is_within(some, 1, m, axis=0) & (some.mean(axis=0) < 0.6 * m + 1)]


def is_all_ranks(lines: Array) -> bool:
    """Whether most columns hold ranks, which then are what was measured."""
    places = in_range_of_ranks(lines)
    return 3 * len(places) >= 2 * lines.shape[1] and any(_are_ranks(lines[:, j]) for j in places[-3:])


def count_rivals(lines: Array, height: int) -> int:
    """About how many columns, besides one, hold small whole numbers, and could look like ranks by chance."""
    stride = lines.shape[1] // 1000 + 1
    some = np.nan_to_num(lines[:CELLS, ::stride])
    small = is_whole(some, axis=0) & (abs(some).max(axis=0) <= 2 * height)
    return max(np.count_nonzero(small) * stride - 1, 0)
