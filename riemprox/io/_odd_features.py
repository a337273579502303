"""Features that the rules took for data, but whose numbers say otherwise."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riemprox import Array

from . import _rules
from ._totals import Total, last_digits, scattered_totals, totals

#: Files keep what is no measurement at their edges. Of more than `NARROW` columns, the others are only screened.
_EDGE, NARROW = 6, 100
#: With fewer cells than this, any pattern can be chance.
FEWEST = 5
#: A pattern counts if the table's other numbers would make it with less than this chance.
UNLIKELY = 1e-4
#: Whole numbers with no more values than this may be the codes of categories.
_MOST_LEVELS = 12
#: The cells by which totals are judged.
CELLS = 200


class Finding(NamedTuple):
    #: Completes "it ...".
    reason: str
    #: It is surely no measurement. Otherwise it could be either.
    sure: bool = False
    #: It is most likely a measurement, and gets only a note.
    faint: bool = False


def is_whole(line: Array) -> bool:
    return bool((line == np.round(line)).all())


def _edges(count: int, depth: int = _EDGE) -> list[int]:
    return sorted({*range(min(depth, count)), *range(max(count - depth, 0), count)})


def is_even(steps: Array) -> Array:
    """Whether they are one constant step, give or take the digits that were printed."""
    return np.abs(steps - steps[0]).max(axis=0) < 0.02 * np.abs(steps[0])


def chance_of_no_ties(count: int, span: float) -> float:
    """That so many draws from so many whole numbers all differ."""
    return math.exp(np.log1p(-np.arange(count) / span).sum())


def _are_tied_ranks(line: Array) -> bool:
    """Whether the line is its own ranking, with ties at their lowest, highest or middle place."""
    values, counts = np.unique(line, return_counts=True)
    highest = np.cumsum(counts)
    places = (highest, highest - counts + 1, highest - (counts - 1) / 2, np.arange(1, len(values) + 1))
    return len(values) >= 0.7 * len(line) and any(np.array_equal(values, each) for each in places)


def chance_of_ranks(line: Array) -> float:
    """That of whole numbers from the same range being their own ranking; one if these are not."""
    if not _are_tied_ranks(line):
        return 1.0
    untied = chance_of_no_ties(len(line), len(line))
    if len(set(line)) == len(line):
        return untied
    return untied * math.exp(min(-len(line) * math.log(math.log(2)), 700))  # the ordered Bell numbers grow so


def _numbering(line: Array, height: int, rivals: int) -> Finding | None:
    """Counters, ranks and ids. `line` is spread evenly over `height` rows; `rivals` might have done the same."""
    whole, steps, ordered = is_whole(line), np.diff(line), np.sort(line)
    span = ordered[-1] - ordered[0] + 1
    numbers_the_rows = whole and ordered[0] >= 0 and ordered[-1] <= height and span > height * (1 - 10 / len(line))
    if is_even(steps) and (len(line) > FEWEST + 1 or not (whole and rivals)):
        return Finding("holds a counter", numbers_the_rows and ordered[0] <= 1 and height > FEWEST + 1)
    if (chance := chance_of_ranks(line)) * (rivals + 1) < UNLIKELY:
        return Finding("holds ranks", sure=True)
    if chance < 1 and not rivals and len(line) >= 2 * FEWEST - 2:
        return Finding("holds ranks")
    if len(line) >= 2 * FEWEST and is_even(np.diff(ordered)) and not whole:
        return Finding("holds evenly spaced values, as percentile ranks are")
    if whole and (np.diff(ordered) > 0).all() and chance_of_no_ties(len(line), span) * (rivals + 1) < UNLIKELY:
        is_row_number = 0 <= ordered[0] <= FEWEST and span < 1.25 * height and bool((steps > 0).all())
        return Finding("holds close whole numbers that never repeat, as ids and ranks do", is_row_number)
    if len(line) >= 2 * FEWEST and _is_dated(line, steps):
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
    return is_whole(line) and any(low <= first <= last <= min(high, first + most) for low, high, most in periods)


def _is_laid_out(line: Array, levels: int) -> bool:
    """Whether its values take turns, each for as many rows: 1 1 2 2 3 3, or 1 2 3 1 2 3."""
    starts = np.r_[0, np.flatnonzero(np.diff(line)) + 1]
    lengths, turns = np.diff(np.r_[starts, len(line)]), line[starts]
    if len(line) < 3 * FEWEST or 3 * levels > len(line) or (lengths[:-1] != lengths[0]).any():
        return False
    is_complete = lengths[-1] == lengths[0] or (len(turns) > 2 * levels and lengths[-1] < lengths[0])
    return bool(is_complete and (turns[levels:] == turns[:-levels]).all())


def _by_heading(line: Array, name: str, highest: Array) -> Finding | None:
    """`highest` has each column's greatest value."""
    levels = len(np.unique(line))
    if _rules.is_rank(name) and line.min() >= 0 and is_whole(2 * line):
        return Finding("holds ranks, by its name", 2 * levels > len(line))
    if not is_whole(line) or 2 * levels > len(line):
        return None
    if _rules.is_label(name):
        return Finding("holds labels, by its name", sure=True)
    is_one_of_many_ratings = 2 * np.sum(highest == line.max()) > len(highest)
    if _rules.may_be_label(name, levels) and not is_one_of_many_ratings:
        return Finding(f"holds {levels} whole numbers, and its name says that they may be labels")
    return None


def _is_coded(line: Array) -> bool:
    """Whether it has a few small whole values, as the codes of categories are."""
    levels = np.unique(line[~np.isnan(line)])
    return 2 <= len(levels) <= min(_MOST_LEVELS, len(line) / 3) and is_whole(levels) and -1 <= levels[0] <= 2


def _at_an_edge(rows: Array, names: list[str], columns: list[int]) -> Iterator[tuple[int, Finding]]:
    """A first or last column that alone looks like labels or ids. A name of its own speaks for a measurement."""
    if len(columns) < 4 or len(rows) < 2 * FEWEST:
        return
    for j in (columns[0], columns[-1]):
        line = rows[:, j]
        if not is_whole(line[~np.isnan(line)]) or _rules.is_count(names[j]):
            continue
        others = np.nan_to_num(rows[:, [k for k in columns if k != j]])
        sizes = np.abs(others).max(axis=0)
        is_generic = _rules.is_generic(names[j])
        if _is_coded(line):
            whole = (others == others.round()).all(axis=0)
            if 2 * whole.sum() < len(columns) and not any(map(_is_coded, others[:, whole].T)):
                is_grouped = np.count_nonzero(np.diff(line)) < len(np.unique(line))
                faint = not (is_generic or is_grouped)
                yield j, Finding("is the only one with a few whole numbers, as labels are", faint=faint)
        elif is_generic and j == 0 and np.median(line) > max(1e4, 20 * sizes.max()):
            yield j, Finding("holds whole numbers far larger than any others, as ids are")


def _counts_on(line: Array, name: str) -> bool:
    """Whether it counts from one start again and again, or runs in order under the name of a clock."""
    steps = np.diff(line)
    if len(line) < 2 * FEWEST:
        return False
    restarts = line[1:][steps != 1]
    if len(restarts) < len(line) / 4 and (restarts == line[0]).all():
        return True
    return bool((steps >= 0).all()) and _rules.is_sequence(name)


def _named_otherwise(rows: Array, names: list[str]) -> Iterator[tuple[int, Finding]]:
    """At the edge of a long run of numbered columns, as of wavelengths: a column with a name of its own."""
    judged = sorted({*_edges(len(names)), *range(0, len(names), len(names) // NARROW + 1)})
    forms = {j: re.sub(r"[-+]?\d[\d.,]*", "0", names[j]) for j in judged}
    form, count = Counter(forms.values()).most_common(1)[0]
    odd = [j for j in judged if forms[j] != form]
    if count < 2 * FEWEST or "0" not in form or 4 * len(odd) > count or not set(odd) <= set(_edges(len(names))):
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
    if n <= NARROW:
        return list(range(n))
    found = set(_edges(n))
    if m >= 2 * FEWEST:  # among many columns, a short one can count by chance
        found.update(np.flatnonzero(is_even(np.diff(rows[: 2 * FEWEST], axis=0)))[:NARROW].tolist())
        found.update(in_range_of_ranks(rows)[:NARROW].tolist())
    return sorted(found)


def in_range_of_ranks(lines: Array) -> Array:
    """The columns whose largest value and mean are about those of 1, 2, 3 and so on."""
    m = len(lines)
    first = lines[0].copy()
    places = np.flatnonzero((first >= 1) & (first <= m) & (2 * first == np.round(2 * first)))
    some = lines[:FEWEST, places]
    places = places[((some >= 1) & (some <= m) & (2 * some == np.round(2 * some))).all(axis=0)]
    some = lines[:, places]
    highest = some.max(axis=0)
    return places[(some.min(axis=0) >= 1) & (highest > 0.7 * m) & (highest <= m) & (some.mean(axis=0) < 0.6 * m + 1)]


def is_all_ranks(rows: Array) -> bool:
    """Whether most columns hold ranks, which then are what was measured."""
    places = in_range_of_ranks(rows)
    return 3 * len(places) >= 2 * rows.shape[1] and any(_are_tied_ranks(rows[:, j]) for j in places[-3:])


def count_rivals(lines: Array, height: int) -> int:
    """About how many columns hold whole numbers no larger than ranks are, and could look like ranks by chance."""
    stride = lines.shape[1] // 1000 + 1
    some = np.nan_to_num(lines[:CELLS, ::stride])
    small = (some == np.round(some)).all(axis=0) & (np.abs(some).max(axis=0) <= 2 * height)
    return int(small.sum()) * stride


def described(total: Total, names: list[str]) -> str:
    parts = f"{total.parts} others, from {names[total.first]!r} to {names[total.last]!r}"
    parts = "all the others" if total.of_all else parts
    return f"is the {'mean' if total.is_mean else 'total'} of {parts}"


def _total_columns(rows: Array, names: list[str], left: list[int]) -> dict[int, Finding]:
    cells = rows[:: len(rows) // CELLS + 1]
    cells = cells[: max(CELLS * NARROW // len(left), 2 * FEWEST), left]
    own = [names[j] for j in left]
    named = [k for k in (range(len(own)) if len(own) <= NARROW else _edges(len(own))) if _rules.is_total(own[k])]
    found = {}
    units = last_digits(cells)
    for k, total in (totals(cells, units, named) or scattered_totals(cells, units, named)).items():
        # Where a is b plus c, c is often what was computed. A total stands after its parts, or has its name.
        if k in named or (len(np.unique(cells[:, k])) >= FEWEST and (total.parts > 2 or k > total.last)):
            found[left[k]] = Finding(described(total, own), total.parts > 2 and (k in named or total.of_all))
    return found


def odd_features(rows: Array, names: list[str], height: int) -> dict[int, Finding]:
    """`rows` are spread evenly over a table of this height."""
    m, n = rows.shape
    if m < FEWEST or n < 3:
        return {}
    columns = _screened(rows)
    rivals = max(count_rivals(rows, height) - 1, 0)
    is_ranked = is_all_ranks(rows)
    # Any word may head a column of word counts.
    is_counted = n > NARROW and 2 * rivals > n
    headed = set(_edges(n, 2) if is_counted else columns if n > 20 * NARROW else range(n))
    suspect = {j for j in headed if _rules.is_suspect(names[j])}
    found: dict[int, Finding] = {}
    for j in sorted({*columns, *suspect}):
        line = rows[:, j][~np.isnan(rows[:, j])]
        if len(line) < FEWEST or line.min() == line.max():
            continue
        finding = None if is_ranked else _numbering(line, height * len(line) // m, rivals)
        if finding and finding.sure and _rules.is_quantity(names[j]) and not _rules.is_rank(names[j]):
            finding = Finding(finding.reason)
        if j in suspect and not (finding and finding.sure):
            finding = _by_heading(line, names[j], np.fmax.reduce(rows[:CELLS])) or finding
        if not finding and j in headed and is_whole(line) and _is_laid_out(line, len(np.unique(line))):
            finding = Finding("holds a few values in regular turns, as the groups of a design do")
        if not finding and not is_ranked and _counts_on(line, names[j]):
            finding = Finding("counts on from row to row, as steps or times do")
        if finding:
            found[j] = finding
    if 3 * len(found) >= 2 * len(columns):  # then such numbers are what the table is about
        found = {j: each for j, each in found.items() if j in suspect and 3 * len(suspect) < 2 * len(columns)}
    left = [j for j in range(n) if j not in found] if found else list(range(n))
    if len(left) > 2:
        found |= _total_columns(rows, names, left)
    at_edges = _at_an_edge(rows, names, [j for j in columns if j not in found])
    return dict(at_edges) | dict(_named_otherwise(rows, names)) | found
