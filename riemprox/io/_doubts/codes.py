"""Numbers that stand apart from the rest, as codes for missing values such as -999 do."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array

from .._arrays import is_whole, spaced

#: Numbers that are written for "no data" by custom.
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 8) for part in range(min(4, 8 - whole))]
_EITHER_SIGN = [*_NINES, 9, 97, 98, 888, 997, 998, 7777, 8888, 9997, 9998, 32767, 65535]
_SHORT = np.array([*_EITHER_SIGN, *np.negative(_EITHER_SIGN), -7, -8, -9.9, -9.99, -77, -88, -777, -999.25, -32768])
_LONG = np.array([99999999, 999999999, 9999999999, 2**31 - 1, 2**31, 1e20, float(np.float32(1e20))])
_CUSTOMARY = np.unique(np.r_[_SHORT, _SHORT.astype(np.float32), _LONG, -_LONG])
#: Customary codes of this size or more are seldom measured.
_LARGE = 999
#: No instrument reports as much as this beside ordinary numbers.
_ABSURD = 9e29
#: A feature with fewer values than this may be a rating or a category, whose values do repeat and stand apart.
_FEWEST_VALUES = 8
#: A value counts as repeated in so many cells.
_REPEATED = 3
#: The ordinary cells that a feature needs to show its range.
_FEWEST_OTHERS = 5
#: Only the likeliest codes are judged against the whole table.
_MOST_CODES = 8
#: Of a wider table, evenly spaced columns are judged, and those whose extremes are customary codes.
_MOST_FEATURES = 300


class Code(NamedTuple):
    value: float
    #: The features in which it stands apart.
    features: list[int]
    #: It is an ordinary value of some other feature.
    is_also_ordinary: bool
    #: It must be decided. Otherwise it gets a note.
    is_likely: bool


def _is_customary(values: Any) -> Any:
    nearest = _CUSTOMARY.take(np.searchsorted(_CUSTOMARY, values), mode="clip")
    return (nearest == values) | (abs(values) >= _ABSURD)


def _stands_apart(value: float, count: int, rest: Array, rest_counts: Array) -> bool:
    """`rest` are the feature's other values, in order."""
    gap = max(rest[0] - value, value - rest[-1])
    span = rest[-1] - rest[0]
    others = rest_counts.sum()
    is_only_negative = value < 0 <= rest[0] and others >= _FEWEST_VALUES
    if abs(value) >= _ABSURD:
        return gap > _ABSURD**0.5 * span

    if _is_customary(value):  # which needs less to show it
        if 0 < value < _LARGE and others < 3 * _FEWEST_OTHERS:
            return False
        if (is_only_negative and (count > 1 or value <= -77)) or gap >= max(span, abs(value) / 3):
            return True
        is_spike = count >= _REPEATED and count > 2 * np.median(rest_counts)
        return abs(value) >= _LARGE and is_spike and gap > 0.1 * span

    if float(f"{value:.3g}") != value or 0 < value < 10:
        return False  # nobody would choose it
    if value == -1 and span < 2 * _FEWEST_VALUES and rest[0] < 1 and is_whole(rest):
        return False  # one more step of a scale
    is_varied = len(rest) >= _FEWEST_VALUES
    if is_only_negative and count > 1 and value % 1 == 0:
        return is_varied or (len(rest) > 2 and gap > 1)
    if value == 0 and count >= _REPEATED and 10 * count < 3 * others:
        # A pulse or a weight: it keeps well away from zero, which a few samples have exactly.
        cells = np.repeat(rest, rest_counts)
        return is_varied and gap > span / 5 and np.median(cells) > 3.5 * cells.std()
    return is_varied and gap > span


def _apart_in(column: Array, low: float, high: float) -> Iterator[tuple[float, int]]:
    """The column's outer values that stand apart, with their counts. Several codes may lie together, as 98 and 99."""
    unseen = [extreme for extreme in {low, high} if extreme not in column]  # in the rows that were not sampled
    cells = np.append(column, unseen)
    values, counts = np.unique(cells[np.isfinite(cells)], return_counts=True)
    ordinary = np.flatnonzero(~_is_customary(values))
    if len(ordinary) < 2 or counts[ordinary].sum() < _FEWEST_OTHERS:
        return
    first, last = ordinary[[0, -1]]
    for i in (*range(first), *range(last + 1, len(values)), first, last):
        rest = slice(first + (i == first), last + (i != last))  # the ordinary range, without this value
        if _stands_apart(values[i], counts[i], values[rest], counts[rest]):
            yield float(values[i]) + 0.0, counts[i]  # which turns -0 into 0


def _worth_judging(rows: Array, lows: Array, highs: Array) -> Array:
    """The columns with an extreme that is customary, or repeated and far from the next value or alone below zero."""
    ends = np.array([lows, highs])
    sizes = np.where(_is_customary(ends), abs(ends), 0).max(axis=0)
    customary = np.flatnonzero(sizes)
    customary = customary[np.argsort(-sizes[customary], kind="stable")[: _MOST_FEATURES // 5]]
    columns = spaced(np.arange(len(lows)), _MOST_FEATURES)
    some = rows[:, columns]
    low, high = ends[:, columns]
    above = np.fmin.reduce(np.where(some > low, some, np.nan))
    below = np.fmax.reduce(np.where(some < high, some, np.nan))
    is_far = (above - low > high - above) | (high - below > below - low)
    is_far |= (low < 0) & (above >= 0)
    is_far |= (low == 0) & (5 * above > high - above)
    return np.union1d(customary, columns[is_far])


def _is_chance(value: float, features: list[int], cells: int, is_there: Array, lows: Array, highs: Array) -> bool:
    """Whether the rest of the table explains why a value stands apart in these features, and so many cells."""
    n = len(lows)
    ends = lows if value < 0 else highs
    is_inside = (lows < value) & (value < highs) & ~_is_customary(ends)
    if np.count_nonzero(is_inside & is_there.any(axis=0)) > cells:
        return True  # many features have values all around it, so a few will end on it
    if value == 9 and np.count_nonzero((highs > 6) & (highs < 14)) > 2 * len(features):
        return True  # many features end near it
    if value < 0 and not ((lows < 0) & (lows != value)).any():
        return False  # it is the table's only negative number
    everywhere = is_there.sum() * min(1, _MOST_FEATURES / n)  # as far as the features were judged
    if value == 0 and 10 * len(features) >= n:
        return 10 * cells < everywhere  # counts beside them have honest zeros
    return 2 * cells < everywhere and (n > _MOST_FEATURES or abs(value) < 97)


def suspected(rows: Array, lows: Array, highs: Array) -> list[Code]:
    """From some rows of a table, and the least and the greatest value of each of its columns."""
    places = defaultdict(list)
    cells = Counter[float]()
    for j in _worth_judging(rows, lows, highs).tolist():
        for value, count in _apart_in(rows[:, j], lows[j], highs[j]):
            places[value].append(j)
            cells[value] += count
    found = []
    is_narrow = len(lows) <= _MOST_FEATURES
    outliers = sum(len(features) for value, features in places.items() if value > 0)
    for value in sorted(places, key=lambda value: (not _is_customary(value), -cells[value]))[:_MOST_CODES]:
        features = places[value]
        is_there = rows == value
        is_customary = _is_customary(value)
        # Long tails have outliers of every size, and some are equal by chance, or because a feature is repeated.
        is_singled_out = value <= 0 or value >= 9999 or 3 * len(features) >= outliers
        is_repeated = cells[value] >= _REPEATED and is_there.any(axis=1).sum() > 1
        # Such as -99 or 9999. They are so seldom measured that one cell is enough.
        is_telling = is_customary and (abs(value) >= _LARGE or (is_narrow and value <= -99))
        if not (is_singled_out and (is_repeated or is_telling)):
            continue
        if _is_chance(value, features, cells[value], is_there, lows, highs):
            continue
        is_likely = value <= 0 or len(features) > 1 or (value > 9 and is_customary)
        # A code in a few cells of a feature need not stand apart there, and is a code all the same.
        is_ordinary_in = is_there.any(axis=0) & ((0 <= value < _LARGE) | ((lows < value) & (value < highs)))
        is_also_ordinary = is_narrow and bool(np.delete(is_ordinary_in, features).any())
        found.append(Code(value, features, is_also_ordinary, is_likely))
    return found
