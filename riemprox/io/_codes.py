"""Codes that stand for missing values, such as -999 or ***."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import listed

from ._table import Columns, Table, flag

#: Numbers that are written for "no data" by custom.
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 8) for part in range(min(4, 8 - whole))]
_EITHER_SIGN = [*_NINES, 9, 97, 98, 888, 997, 998, 7777, 8888, 9997, 9998, 32767, 65535]
_SHORT = np.array([*_EITHER_SIGN, *np.negative(_EITHER_SIGN), -7, -8, -9.9, -9.99, -77, -88, -777, -999.25, -32768])
_LONG = np.array([99999999, 999999999, 9999999999, 2**31 - 1, 2**31, 1e20, float(np.float32(1e20))])
_CUSTOMARY = np.unique(np.r_[_SHORT, _SHORT.astype(np.float32), _LONG, -_LONG])
#: No instrument reports as much as this beside ordinary numbers.
_ABSURD = 9e29
#: A feature with fewer values than this may be a rating or a category, whose values do repeat and stand apart.
_FEWEST_VALUES = 8
_FEWEST_CELLS, _FEWEST_OTHERS, _MOST_CODES = 3, 5, 8
#: Of a wider table, evenly spaced columns are judged, and those whose extremes are customary codes.
_MOST_FEATURES = 300


def given_codes(na: object) -> tuple[str, ...]:
    """Each as text. One string may hold several, separated by commas."""
    items = na if isinstance(na, list | tuple | set | np.ndarray) else [na]
    if not all(isinstance(each, str | int | float | np.number) and not isinstance(each, bool) for each in items):
        raise InputError(f"na must be a number, a piece of text, or a list of them; not {na!r}.")
    return tuple(code.strip() for each in items for code in str(each).split(","))


def _as_stored(code: str) -> list[float]:
    """The file may hold the number in single precision."""
    with suppress(ValueError), np.errstate(over="ignore"):
        return [float(code), float(np.float32(code))]
    return []


def blank(found: Table | Columns, codes: Sequence[str], notes: list[str]) -> None:
    """Makes every cell that holds one of the codes, as numbers or as text, a missing one."""
    if isinstance(found, Columns):
        count = 0
        for j, rows in list(found.others.items()):
            cells = found.cells(j)
            found.others[j] = [i for i in rows if cells[i] not in codes]
            count += len(rows) - len(found.others[j])
        found.others = {j: rows for j, rows in found.others.items() if rows}
        count += _blank_numbers(found.numbers, codes)
    elif found.values.dtype.kind in "biuf":
        values = sparse.csr_array(found.values) if sparse.issparse(found.values) else found.values
        found.values = values.astype(values.dtype if values.dtype.kind == "f" else float)
        count = _blank_numbers(found.values, codes)
    else:
        return
    notes.append(f"{count} cell(s) hold {listed(codes)}, and are taken as missing.")


def _blank_numbers(values: Any, codes: Sequence[str], feature: int | None = None) -> int:
    numbers = [number for code in codes for number in _as_stored(code)]
    if sparse.issparse(values):
        if 0 in numbers:
            raise InputError(f"its matrix is sparse, so its zeros cannot be missing. Check {flag('na')}.")
        entries = values.data
        coded = np.isin(entries, numbers) & (feature is None or values.indices == feature)
    else:
        entries = values if feature is None else values[:, feature]
        coded = np.isin(entries, numbers)
    entries[coded] = np.nan
    return int(coded.sum())


def is_for_one_feature(code: str) -> bool:
    """As age:99 is."""
    name, _, number = code.rpartition(":")
    return bool(name and _as_stored(number))


def blank_in_features(table: Table, codes: Sequence[str]) -> None:
    if codes and not sparse.issparse(table.values):
        table.values = table.values.copy()  # it may be a view of the file's bytes
    for code in codes:
        name, _, number = code.rpartition(":")
        places = [j for j, feature in enumerate(table.features) if feature == name]
        count = sum(_blank_numbers(table.values, [number], j) for j in places)
        table.notes.append(f"{count} cell(s) of the feature {name!r} hold {number}, and are taken as missing.")


class Code(NamedTuple):
    value: float
    #: The features in which it stands apart.
    features: list[int]
    #: It is an ordinary value of some other feature.
    is_also_ordinary: bool
    is_likely: bool

    def names(self, table: Table) -> list[str]:
        return [table.features[j] for j in self.features]

    def _found(self, table: Table) -> tuple[str, str]:
        """Where it is, and the flag that makes it missing."""
        number = f"{self.value:.7g}" if table.single and self.value % 1 else f"{self.value:.10g}"
        codes = [f"{name}:{number}" for name in self.names(table)] if self.is_also_ordinary else [number]
        where = f"The value {number} stands apart from the other values of {listed(self.names(table), 3)}."
        return where, shlex.quote(f"--na={','.join(codes)}")

    def remark(self, table: Table) -> str:
        where, na = self._found(table)
        return f"{where} It was taken as measured; {na} would make it missing."

    def doubt(self, table: Table) -> str:
        where, na = self._found(table)
        keep = f"--keep value:{self.value:.7g}"
        return f"{where} If it stands for a missing value, pass {na}. If it was measured, pass {keep}."


def _is_customary(values: Any) -> Array:
    nearest = np.minimum(np.searchsorted(_CUSTOMARY, values), len(_CUSTOMARY) - 1)
    return (_CUSTOMARY[nearest] == values) | (np.abs(values) >= _ABSURD)


def _stands_apart(value: float, count: int, rest: Array, rest_counts: Array) -> bool:
    """`rest` are the feature's other values, in order. A customary code needs less to show it."""
    gap = max(rest[0] - value, value - rest[-1])
    span = rest[-1] - rest[0]
    is_only_negative = value < 0 <= rest[0] and rest_counts.sum() >= _FEWEST_VALUES
    if not _is_customary(value):
        if float(f"{value:.3g}") != value or 0 < value < 10:
            return False  # nobody would choose it
        if value == -1 and span < 2 * _FEWEST_VALUES and rest[0] < 1 and not (rest % 1).any():
            return False  # one more step of a scale
        if is_only_negative and count > 1 and value % 1 == 0:
            return len(rest) >= _FEWEST_VALUES or (len(rest) > 2 and gap > 1)
        if value == 0 and count >= _FEWEST_CELLS and 10 * count < 3 * rest_counts.sum():
            # A pulse or a weight: it keeps well away from zero, which a few samples have exactly.
            others = np.repeat(rest, rest_counts)
            return len(rest) >= _FEWEST_VALUES and gap > span / 5 and np.median(others) > 3.5 * others.std()
        return len(rest) >= _FEWEST_VALUES and gap > span
    if abs(value) >= _ABSURD:
        return bool(gap > _ABSURD**0.5 * span)
    if 0 < value < 999 and rest_counts.sum() < 3 * _FEWEST_OTHERS:
        return False
    if (is_only_negative and (count > 1 or value <= -77)) or gap >= max(span, abs(value) / 3):
        return True
    is_spike = count >= _FEWEST_CELLS and count > 2 * np.median(rest_counts)
    return bool(abs(value) >= 999 and is_spike and gap > 0.1 * span)


def _apart_in(column: Array, low: float, high: float) -> Iterator[tuple[float, int]]:
    """The column's outer values that stand apart, with their counts. Several codes may lie together, as 98 and 99."""
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    for extreme in (low, high):  # which the sampled rows may lack
        if np.isfinite(extreme) and extreme not in values:
            place = np.searchsorted(values, extreme)
            values, counts = np.insert(values, place, extreme), np.insert(counts, place, 1)
    ordinary = np.flatnonzero(~_is_customary(values))
    if len(ordinary) < 2 or counts[ordinary].sum() < _FEWEST_OTHERS:
        return
    inner = slice(ordinary[0], ordinary[-1] + 1)
    for i in (*range(inner.start), *range(inner.stop, len(values))):
        if _stands_apart(values[i], counts[i], values[inner], counts[inner]):
            yield float(values[i]), int(counts[i])
    values, counts = values[inner], counts[inner]
    for i, rest in ((0, slice(1, None)), (-1, slice(-1))):
        if _stands_apart(values[i], counts[i], values[rest], counts[rest]):
            yield float(values[i]) + 0.0, int(counts[i])


def _worth_judging(rows: Array, lows: Array, highs: Array) -> Array:
    """The columns with an extreme that is customary, or repeated and far from the next value or alone below zero."""
    customary = np.flatnonzero(_is_customary(lows) | _is_customary(highs))
    sizes = np.maximum(
        *(np.where(_is_customary(ends), np.abs(ends), 0) for ends in (lows[customary], highs[customary]))
    )
    customary = customary[np.argsort(-sizes, kind="stable")[: _MOST_FEATURES // 5]]
    spaced = np.arange(0, rows.shape[1], rows.shape[1] // _MOST_FEATURES + 1)
    some, low, high = rows[:, spaced], lows[spaced], highs[spaced]
    above = np.fmin.reduce(np.where(some > low, some, np.nan))
    below = np.fmax.reduce(np.where(some < high, some, np.nan))
    is_far = (above - low > high - above) | (high - below > below - low) | ((low < 0) & (above >= 0))
    is_far |= (low == 0) & (5 * above > high - above)
    return np.union1d(customary, spaced[is_far])


def _is_chance(value: float, features: list[int], cells: int, is_there: Array, lows: Array, highs: Array) -> bool:
    """Whether the rest of the table explains why a value stands apart in these features, and so many cells."""
    n = len(lows)
    is_inside = (lows < value) & (value < highs) & ~_is_customary(lows if value < 0 else highs)
    if np.count_nonzero(is_inside & is_there.any(axis=0)) > cells:
        return True  # many features have values all around it, so a few will end on it
    if value == 9 and np.count_nonzero((highs > 6) & (highs < 14)) > 2 * len(features):
        return True
    if value < 0 and not ((lows < 0) & (lows != value)).any():
        return False
    everywhere = is_there.sum() * min(1, _MOST_FEATURES / n)  # as far as the features were judged
    if value == 0 and 10 * len(features) >= n:
        return 10 * cells < everywhere  # counts beside them have honest zeros
    return 2 * cells < everywhere and (n > _MOST_FEATURES or abs(value) < 97)


def suspected(rows: Array, lows: Array, highs: Array) -> list[Code]:
    """From some rows of a table, and the least and the greatest value of each of its columns."""
    places: dict[float, list[int]] = {}
    cells = Counter[float]()
    for j in _worth_judging(rows, lows, highs).tolist():
        for value, count in _apart_in(rows[:, j], lows[j], highs[j]):
            places.setdefault(value, []).append(j)
            cells[value] += count
    found = []
    is_narrow = rows.shape[1] <= _MOST_FEATURES
    outliers = sum(len(features) for value, features in places.items() if value > 0)
    for value in sorted(places, key=lambda value: (not _is_customary(value), -cells[value]))[:_MOST_CODES]:
        features = places[value]
        is_there = rows == value
        is_customary = bool(_is_customary(value))
        # Long tails have outliers of every size, and some are equal by chance, or because a feature is repeated.
        is_singled_out = value <= 0 or value >= 9999 or 3 * len(features) >= outliers
        is_repeated = cells[value] >= _FEWEST_CELLS and is_there.any(axis=1).sum() > 1
        # Such as -99 or 9999. They are so seldom measured that one cell is enough.
        is_telling = is_customary and (abs(value) >= 999 or (is_narrow and value <= -99))
        if not (is_singled_out and (is_repeated or is_telling)):
            continue
        if _is_chance(value, features, cells[value], is_there, lows, highs):
            continue
        is_likely = value <= 0 or len(features) > 1 or (value > 9 and is_customary)
        # A code in a few cells of a feature need not stand apart there, and is a code all the same.
        is_ordinary_in = is_there.any(axis=0) & ((0 <= value < 999) | ((lows < value) & (value < highs)))
        is_also_ordinary = is_narrow and bool(np.delete(is_ordinary_in, features).any())
        found.append(Code(value, features, is_also_ordinary, is_likely))
    return found
