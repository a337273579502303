"""Columns and rows that the rules took for data, but whose numbers say otherwise."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from . import _rules
from ._totals import Total, last_digits, totals

#: Files keep what is no measurement at their edges. Of more than `_NARROW` columns, the others are only screened.
_EDGE, _NARROW = 6, 100
#: With fewer cells than this, any pattern can be chance.
_FEWEST = 5
#: A pattern counts if the table's other numbers would make it with less than this chance.
_UNLIKELY = 1e-4
#: Whole numbers with no more values than this may be the codes of categories.
_MOST_LEVELS = 12
#: The cells by which totals are judged.
_CELLS = 200


class Finding(NamedTuple):
    #: Completes "it ...".
    reason: str
    #: It is surely no measurement. Otherwise it could be either.
    sure: bool = False
    #: It is most likely a measurement, and gets only a note.
    faint: bool = False


def _is_whole(line: Array) -> bool:
    return bool((line == np.round(line)).all())


def _edges(count: int, depth: int = _EDGE) -> list[int]:
    return sorted({*range(min(depth, count)), *range(max(count - depth, 0), count)})


def _is_even(steps: Array) -> Array:
    """Whether they are one constant step, give or take the digits that were printed."""
    return np.abs(steps - steps[0]).max(axis=0) < 0.02 * np.abs(steps[0])


def _chance_of_no_ties(count: int, span: float) -> float:
    """That so many draws from so many whole numbers all differ."""
    return math.exp(np.log1p(-np.arange(count) / span).sum())


def _are_tied_ranks(line: Array) -> bool:
    """Whether the line is its own ranking, with ties at their lowest, highest or middle place."""
    values, counts = np.unique(line, return_counts=True)
    highest = np.cumsum(counts)
    places = (highest, highest - counts + 1, highest - (counts - 1) / 2, np.arange(1, len(values) + 1))
    return len(values) >= 0.7 * len(line) and any(np.array_equal(values, each) for each in places)


def _chance_of_ranks(line: Array) -> float:
    """That of whole numbers from the same range being their own ranking; one if these are not."""
    if not _are_tied_ranks(line):
        return 1.0
    untied = _chance_of_no_ties(len(line), len(line))
    if len(set(line)) == len(line):
        return untied
    return untied * math.exp(min(-len(line) * math.log(math.log(2)), 700))  # the ordered Bell numbers grow so


def _numbering(line: Array, height: int, rivals: int) -> Finding | None:
    """Counters, ranks and ids. `line` is spread evenly over `height` rows; `rivals` might have done the same."""
    whole, steps, ordered = _is_whole(line), np.diff(line), np.sort(line)
    span = ordered[-1] - ordered[0] + 1
    numbers_the_rows = whole and ordered[0] >= 0 and ordered[-1] <= height and span > height * (1 - 10 / len(line))
    if _is_even(steps) and (len(line) > _FEWEST + 1 or not (whole and rivals)):
        return Finding("holds a counter", numbers_the_rows and ordered[0] <= 1 and height > _FEWEST + 1)
    if (chance := _chance_of_ranks(line)) * (rivals + 1) < _UNLIKELY:
        return Finding("holds ranks", sure=True)
    if chance < 1 and not rivals and len(line) >= 2 * _FEWEST - 2:
        return Finding("holds ranks")
    if len(line) >= 2 * _FEWEST and _is_even(np.diff(ordered)) and not whole:
        return Finding("holds evenly spaced values, as percentile ranks are")
    if whole and (np.diff(ordered) > 0).all() and _chance_of_no_ties(len(line), span) * (rivals + 1) < _UNLIKELY:
        is_row_number = 0 <= ordered[0] <= _FEWEST and span < 1.25 * height and bool((steps > 0).all())
        return Finding("holds close whole numbers that never repeat, as ids and ranks do", is_row_number)
    if len(line) >= 2 * _FEWEST and _is_dated(line, steps):
        return Finding("holds dates or times, in their order")
    return None


def _is_dated(line: Array, steps: Array) -> bool:
    """A clock that skips now and then; or years, a spreadsheet's days or Unix times, within a short period."""
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    if steps.all() and np.mean(np.abs(steps / np.median(steps) - 1) < 0.02) > 0.8:
        return True
    periods = ((1900, 2100, 150), (36_500, 50_000, 2000), (1e9, 2e9, 2e8), (1e12, 2e12, 2e11))
    first, last = line.min(), line.max()
    return _is_whole(line) and any(low <= first <= last <= min(high, first + most) for low, high, most in periods)


def _is_laid_out(line: Array, levels: int) -> bool:
    """Whether its values take turns, each for as many rows: 1 1 2 2 3 3, or 1 2 3 1 2 3."""
    starts = np.r_[0, np.flatnonzero(np.diff(line)) + 1]
    lengths, turns = np.diff(np.r_[starts, len(line)]), line[starts]
    if len(line) < 3 * _FEWEST or 3 * levels > len(line) or (lengths[:-1] != lengths[0]).any():
        return False
    is_complete = lengths[-1] == lengths[0] or (len(turns) > 2 * levels and lengths[-1] < lengths[0])
    return bool(is_complete and (turns[levels:] == turns[:-levels]).all())


def _is_coded(line: Array) -> bool:
    """Whether it has a few whole values with no gap, from 0 or 1 on."""
    levels = np.unique(line[~np.isnan(line)])
    if not 2 <= len(levels) <= min(_MOST_LEVELS, len(line) / 3):
        return False
    return (levels[0] in (0, 1) and bool((np.diff(levels) == 1).all())) or levels.tolist() == [-1, 1]


def _by_heading(line: Array, name: str) -> Finding | None:
    levels = len(np.unique(line))
    if _rules.is_rank(name) and line.min() >= 0 and _is_whole(2 * line):
        return Finding("holds ranks, by its name", 2 * levels > len(line))
    if not _is_whole(line) or 2 * levels > len(line):
        return None
    if _rules.is_label(name):
        return Finding("holds labels, by its name", sure=True)
    if _rules.may_be_label(name, levels):
        return Finding(f"holds {levels} whole numbers, and its name says that they may be labels")
    return None


def _lone_codes(rows: Array, names: list[str], columns: list[int]) -> Iterator[int]:
    """The first or last column, if it alone has a few whole values and its name does not say what they measure."""
    coded = [j for j in columns if _is_coded(rows[:, j])]
    if len(coded) == 1 and len(columns) > 3 and len(rows) >= 2 * _FEWEST:
        (j,) = coded
        small = [k for k in columns if k != j and _is_whole(np.nan_to_num(rows[:, k])) and np.nanmax(rows[:, k]) <= 30]
        if j in (columns[0], columns[-1]) and 3 * len(small) < len(columns) and not _rules.is_quantity(names[j]):
            yield j


def _named_otherwise(rows: Array, names: list[str]) -> Iterator[tuple[int, Finding]]:
    """At the edge of a long run of numbered columns, as of wavelengths: a column with a name of its own."""
    judged = sorted({*_edges(len(names)), *range(0, len(names), len(names) // _NARROW + 1)})
    forms = {j: re.sub(r"[-+]?\d[\d.,]*", "0", names[j]) for j in judged}
    form, count = Counter(forms.values()).most_common(1)[0]
    odd = [j for j in judged if forms[j] != form]
    if count < 2 * _FEWEST or "0" not in form or 4 * len(odd) > count or not set(odd) <= set(_edges(len(names))):
        return
    odd = [j for j in odd if "0" not in forms[j]]
    if not odd:
        return
    spreads = np.nanstd(rows, axis=0)
    widest = np.nanmax(np.delete(spreads, odd))
    example = next(names[j] for j in judged if forms[j] == form)
    for j in odd:
        if spreads[j] > 2 * widest:
            yield j, Finding(f"varies far more than the others, which are numbered as {example!r} is")
        else:
            yield j, Finding(f"is not numbered as the others are, such as {example!r}", faint=True)


def _screened(rows: Array) -> list[int]:
    """The columns that are worth a look of their own."""
    m, n = rows.shape
    if n <= _NARROW:
        return list(range(n))
    found = set(_edges(n))
    if m >= 2 * _FEWEST:  # among many columns, a short one can count by chance
        found.update(np.flatnonzero(_is_even(np.diff(rows[: 2 * _FEWEST], axis=0)))[:_NARROW].tolist())
        found.update(_in_range_of_ranks(rows)[:_NARROW].tolist())
    return sorted(found)


def _in_range_of_ranks(lines: Array) -> Array:
    """The columns whose largest value and mean are about those of 1, 2, 3 and so on."""
    m = len(lines)
    first = lines[0].copy()
    places = np.flatnonzero((first >= 1) & (first <= m) & (2 * first == np.round(2 * first)))
    some = lines[:_FEWEST, places]
    places = places[((some >= 1) & (some <= m) & (2 * some == np.round(2 * some))).all(axis=0)]
    some = lines[:, places]
    highest = some.max(axis=0)
    return places[(some.min(axis=0) >= 1) & (highest > 0.7 * m) & (highest <= m) & (some.mean(axis=0) < 0.6 * m + 1)]


def _is_ranked(rows: Array) -> bool:
    """Whether most columns hold ranks, which then are what was measured."""
    places = _in_range_of_ranks(rows)
    return 3 * len(places) >= 2 * rows.shape[1] and any(_are_tied_ranks(rows[:, j]) for j in places[-3:])


def _rivals(lines: Array, height: int) -> int:
    """About how many columns hold whole numbers no larger than ranks are, and could look like ranks by chance."""
    stride = lines.shape[1] // 1000 + 1
    some = np.nan_to_num(lines[:_CELLS, ::stride])
    small = (some == np.round(some)).all(axis=0) & (np.abs(some).max(axis=0) <= 2 * height)
    return int(small.sum()) * stride


def _described(total: Total, names: list[str]) -> str:
    parts = "all the others" if total.of_all else f"{names[total.first]!r} to {names[total.last]!r}"
    return f"is the {'mean' if total.is_mean else 'total'} of {parts}"


def _total_columns(rows: Array, names: list[str], left: list[int]) -> dict[int, Finding]:
    cells = rows[:: len(rows) // _CELLS + 1]
    cells = cells[: max(_CELLS * _NARROW // len(left), 2 * _FEWEST), left]
    own = [names[j] for j in left]
    named = [k for k in (range(len(own)) if len(own) <= _NARROW else _edges(len(own))) if _rules.is_total(own[k])]
    found = {}
    for k, total in totals(cells, last_digits(cells), named).items():
        # Where a is b plus c, c is often what was computed. A total stands after its parts, or has its name.
        if k in named or (len(np.unique(cells[:, k])) >= _FEWEST and (total.parts > 2 or k > total.last)):
            found[left[k]] = Finding(_described(total, own), total.parts > 2 and (k in named or total.of_all))
    return found


def odd_features(rows: Array, names: list[str], height: int) -> dict[int, Finding]:
    """`rows` are spread evenly over a table of this height."""
    m, n = rows.shape
    if m < _FEWEST or n < 3:
        return {}
    columns = _screened(rows)
    rivals = max(_rivals(rows, height) - 1, 0)
    is_ranked = _is_ranked(rows)
    # Any word may head a column of word counts.
    is_counted = n > _NARROW and 2 * rivals > n
    headed = set(_edges(n, 2) if is_counted else columns if n > 20 * _NARROW else range(n))
    suspect = {j for j in headed if _rules.is_suspect(names[j])}
    found: dict[int, Finding] = {}
    for j in sorted({*columns, *suspect}):
        line = rows[:, j][~np.isnan(rows[:, j])]
        if len(line) < _FEWEST or line.min() == line.max():
            continue
        finding = None if is_ranked else _numbering(line, height * len(line) // m, rivals)
        if finding and finding.sure and _rules.is_quantity(names[j]) and not _rules.is_rank(names[j]):
            finding = Finding(finding.reason)
        if j in suspect and not (finding and finding.sure):
            finding = _by_heading(line, names[j]) or finding
        if not finding and j in headed and _is_whole(line) and _is_laid_out(line, len(np.unique(line))):
            finding = Finding("holds a few values in regular turns, as the groups of a design do")
        if finding:
            found[j] = finding
    if 3 * len(found) >= 2 * len(columns):  # then such numbers are what the table is about
        found = {j: each for j, each in found.items() if j in suspect and 3 * len(suspect) < 2 * len(columns)}
    left = [j for j in range(n) if j not in found] if found else list(range(n))
    if len(left) > 2:
        found |= _total_columns(rows, names, left)
    for j in _lone_codes(rows, names, [j for j in columns if j not in found]):
        found[j] = Finding("is the only one with a few whole numbers, as labels are")
    return dict(_named_otherwise(rows, names)) | found


def _statistic_rows(cells: Array, names: list[str], called: list[int]) -> Iterator[tuple[int, Finding]]:
    """Rows named for a statistic. Max may be a person, so the numbers must agree."""
    others = np.delete(cells, called, axis=1) if called else cells
    has_world = any(names[i].lower() == "world" for i in called)
    for i in called:
        name = _rules.words(names[i])
        statistic = _rules.STATISTICS.get(name)
        if statistic is None:
            is_last = i >= len(names) - len(called) and " " not in name
            is_largest = np.mean(cells[:, i] >= np.nanmax(others, axis=1)) > 0.5
            if is_last or is_largest or (has_world and not name.startswith("total")):
                yield i, Finding("summarizes other rows, by its name", sure=True)
        elif np.mean(np.isclose(cells[:, i], statistic(others, axis=1), rtol=0.06, atol=0.05)) > 0.7:
            yield i, Finding(f"holds the {name} of the others", sure=True)


def rank_rows(values: Array) -> dict[int, Finding]:
    m, n = values.shape
    rivals = max(_rivals(values.T, n) - 1, 0)
    if n < _FEWEST - 1 or m < _FEWEST or _chance_of_no_ties(n, n) * rivals > _UNLIKELY or _is_ranked(values):
        return {}
    found = {}
    for i in _in_range_of_ranks(values.T)[:_NARROW].tolist():
        if (chance := _chance_of_ranks(values[i])) < 1 and chance * rivals < _UNLIKELY:
            found[i] = Finding("holds ranks", chance * (rivals + 1) < _UNLIKELY)
    return found if 3 * len(found) < min(m, _NARROW) else {}  # else rankings are what the table is about


def summary_rows(values: Array, names: list[str], *, named: bool) -> dict[int, Finding]:
    """Rows of totals and of other statistics."""
    m, n = values.shape
    if m < _FEWEST - 1 or n < 2:
        return {}
    called = _rules.summary_rows(names) if named else []
    if 2 * len(called) > m:
        called = []
    # The columns that most rows fill say most about their totals.
    filled = np.argsort(-(np.abs(values[:: m // _CELLS + 1]) > 0).sum(axis=0), kind="stable")
    cells = values.T[np.sort(filled[: int(np.clip(_CELLS * 1000 // m, 4, _CELLS))])]
    found = dict(_statistic_rows(cells, names, called))
    units = last_digits(cells[:, :: m // _CELLS + 1].T)[:, None]
    # A row of totals may have other things under rates and means.
    for i, total in totals(cells, units, called[:_NARROW], share=0.5).items():
        if i in called or total.parts > 2:
            found[i] = Finding(_described(total, names), i in called or total.of_all)
    return found


def may_be_header(values: Array) -> bool:
    """Whether the first line is whole numbers, or numbers in even steps, as no line after it is."""
    first, rest = values[0], values[1:_CELLS]
    if len(first) < 4 or len(rest) < 3 or np.isnan(first).any() or len(set(first)) < len(first):
        return False
    whole = np.nan_to_num(rest) % 1 == 0
    if _is_whole(first) and whole.mean() < 0.5 and np.prod((whole.sum(axis=0) + 1) / (len(rest) + 2)) < _UNLIKELY:
        return True
    return len(first) > _FEWEST and bool(_is_even(np.diff(first))) and not _is_even(np.diff(rest.T, axis=0)).any()
