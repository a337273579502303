"""What one column's own numbers and heading show: counters, ranks, ids, dates and labels."""

import numpy as np

from riemprox import Array

from .. import _names
from .._arrays import is_whole
from .findings import FEWEST, SEVERAL, UNEVEN, UNLIKELY, Finding, chance_of_no_ties, is_even
from .ranks import chance_of_ranks

#: The earliest, the latest and the longest span of years, a spreadsheet's days, and Unix seconds and milliseconds.
_PERIODS = ((1900, 2100, 150), (36_500, 50_000, 2000), (1e9, 2e9, 2e8), (1e12, 2e12, 2e11))


def numbering(line: Array, height: int, rivals: int) -> Finding | None:
    """Counters, ranks and ids. `line` is spread evenly over `height` rows; `rivals` might have done the same."""
    count = len(line)
    whole = is_whole(line)
    ordered = np.sort(line)
    least = ordered[0]
    span = ordered[-1] - least + 1
    if is_even(line) and (count > FEWEST + 1 or not (whole and rivals)):
        covers_the_rows = 0 <= least <= 1 and ordered[-1] <= height and span > height * (1 - 10 / count)
        return Finding("holds a counter", sure=whole and covers_the_rows and height > FEWEST + 1)
    chance = chance_of_ranks(line)
    if chance * (rivals + 1) < UNLIKELY:
        return Finding("holds ranks", sure=True)
    if chance < 1 and not rivals and count >= SEVERAL - 2:
        return Finding("holds ranks")
    if count >= SEVERAL and is_even(ordered) and not whole:
        return Finding("holds evenly spaced values, as percentile ranks are")
    if whole and (np.diff(ordered) > 0).all() and chance_of_no_ties(count, span) * (rivals + 1) < UNLIKELY:
        is_row_number = 0 <= least <= FEWEST and span < 1.25 * height and np.array_equal(line, ordered)
        return Finding("holds close whole numbers that never repeat, as ids and ranks do", sure=is_row_number)
    if count >= SEVERAL and _is_dated(line):
        return Finding("holds dates or times, in their order")
    return None


def _is_dated(line: Array) -> bool:
    """A clock that skips now and then; or dates within a short period."""
    steps = np.diff(line)
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    if steps.all() and np.mean(abs(steps / np.median(steps) - 1) < UNEVEN) > 0.8:
        return True
    first = line.min()
    return is_whole(line) and any(low <= first <= line.max() <= min(high, first + most) for low, high, most in _PERIODS)


def by_heading(line: Array, name: str, highest: Array) -> Finding | None:
    """Ranks and labels. `highest` has each column's greatest value."""
    levels = len(np.unique(line))
    is_varied = 2 * levels > len(line)
    if _names.is_rank(name) and line.min() >= 0 and is_whole(2 * line):
        return Finding("holds ranks, by its name", sure=is_varied)
    if is_varied or not is_whole(line):
        return None
    if _names.is_label(name):
        return Finding("holds labels, by its name", sure=True)
    is_one_of_many_ratings = np.mean(highest == line.max()) > 0.5
    if _names.may_be_label(name, levels) and not is_one_of_many_ratings:
        return Finding(f"holds {levels} whole numbers, and its name says that they may be labels")
    return None


def is_laid_out(line: Array) -> bool:
    """Whether a few whole values take turns, each for as many rows: 1 1 2 2 3 3, or 1 2 3 1 2 3."""
    if len(line) < 3 * FEWEST or not is_whole(line):
        return False
    levels = len(np.unique(line))
    starts = np.r_[0, np.flatnonzero(np.diff(line)) + 1]
    lengths = np.diff(starts, append=len(line))
    turns = line[starts]
    if 3 * levels > len(line) or (lengths[:-1] != lengths[0]).any():
        return False
    is_complete = lengths[-1] == lengths[0] or (len(turns) > 2 * levels and lengths[-1] < lengths[0])
    return is_complete and np.array_equal(turns[levels:], turns[:-levels])


def counts_on(line: Array, name: str) -> bool:
    """Whether it counts from one start again and again, or runs in order under the name of a clock."""
    if len(line) < SEVERAL:
        return False
    steps = np.diff(line)
    restarts = line[1:][steps != 1]
    if len(restarts) < len(line) / 4 and (restarts == line[0]).all():
        return True
    return steps.min() >= 0 and _names.is_sequence(name)
