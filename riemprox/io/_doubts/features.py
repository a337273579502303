"""Columns that were taken for features, but which their numbers, or those of the others, show to be none."""

import re
from collections import Counter

import numpy as np

from riemprox import Array

from .. import _names
from .._arrays import is_whole, present, spaced
from .._table import Table
from .findings import CELLS, FEWEST, NARROW, SEVERAL, Finding, Findings, is_even
from .one_column import by_heading, counts_on, is_laid_out, numbering
from .ranks import count_rivals, in_range_of_ranks, is_all_ranks
from .totals import last_digits, scattered_totals, totals

#: Files keep what is no measurement within so many columns of their edges.
_EDGE = 6
#: Whole numbers with no more values than this may be the codes of categories.
_MOST_LEVELS = 12


def odd_features(rows: Array, table: Table) -> Findings:
    """`rows` are spread evenly over the table."""
    m, n = rows.shape
    if m < FEWEST or n < 3:
        return {}
    names = table.features
    columns = _screened(rows)
    found = _one_by_one(rows, names, columns, table.shape[0])
    found |= _total_columns(rows, names, [j for j in range(n) if j not in found])
    at_edges = _at_an_edge(rows, names, [j for j in columns if j not in found])
    return at_edges | _named_otherwise(rows, names) | found


def _edges(count: int, depth: int = _EDGE) -> set[int]:
    return {*range(count)[:depth], *range(count)[-depth:]}


def _screened(rows: Array) -> list[int]:
    """The columns that are worth a look of their own."""
    m, n = rows.shape
    if n <= NARROW:
        return list(range(n))
    found = _edges(n)
    if m >= SEVERAL:  # among many columns, a short one can count by chance
        found.update(np.flatnonzero(is_even(rows[:SEVERAL]))[:NARROW].tolist())
        found.update(in_range_of_ranks(rows)[:NARROW].tolist())
    return sorted(found)


def _one_by_one(rows: Array, names: list[str], columns: list[int], height: int) -> Findings:
    """Judges these columns, and any with a suspect heading."""
    m, n = rows.shape
    rivals = count_rivals(rows, height)
    is_ranked = is_all_ranks(rows)
    # The columns whose headings count.
    if n > NARROW and 2 * rivals > n:  # any word may head a column of word counts
        headed = _edges(n, 2)
    elif n > 20 * NARROW:
        headed = set(columns)
    else:
        headed = set(range(n))
    suspect = {j for j in headed if _names.is_suspect(names[j])}
    found = {}
    for j in suspect.union(columns):
        name = names[j]
        line = present(rows[:, j])
        if len(line) < FEWEST or line.min() == line.max():
            continue
        finding = None if is_ranked else numbering(line, height * len(line) // m, rivals)
        if finding and _names.is_quantity(name) and not _names.is_rank(name):
            finding = Finding(finding.reason, sure=False)
        if j in suspect and not (finding and finding.sure):
            finding = by_heading(line, name, np.fmax.reduce(rows[:CELLS])) or finding
        if finding:
            found[j] = finding
        elif j in headed and is_laid_out(line):
            found[j] = Finding("holds a few values in regular turns, as the groups of a design do")
        elif not is_ranked and counts_on(line, name):
            found[j] = Finding("counts on from row to row, as steps or times do")
    most = 2 * len(columns) / 3
    if len(found) < most:
        return found
    # Such numbers are what the table is about, so only a rare heading still counts.
    return {j: each for j, each in found.items() if j in suspect and len(suspect) < most}


def _total_columns(rows: Array, names: list[str], columns: list[int]) -> Findings:
    """The totals among these columns."""
    n = len(columns)
    if n < 3:
        return {}
    cells = spaced(rows, CELLS)[: max(CELLS * NARROW // n, SEVERAL), columns]
    names = [names[j] for j in columns]
    headed = range(n) if n <= NARROW else _edges(n)
    named = [k for k in headed if _names.is_total(names[k])]
    units = last_digits(cells)
    found = {}
    for k, total in (totals(cells, units, named) or scattered_totals(cells, units, named)).items():
        has_many_parts = total.parts > 2
        # Where a is b plus c, c is often what was computed. A total stands after its parts, or has its name.
        if k in named or (len(np.unique(cells[:, k])) >= FEWEST and (has_many_parts or k > total.last)):
            found[columns[k]] = Finding(total.described(names), sure=has_many_parts and (k in named or total.of_all))
    return found


def _is_coded(line: Array) -> bool:
    """Whether it has a few small whole values, as the codes of categories are."""
    levels = np.unique(present(line))
    return 2 <= len(levels) <= min(_MOST_LEVELS, len(line) / 3) and is_whole(levels) and -1 <= levels[0] <= 2


def _at_an_edge(rows: Array, names: list[str], columns: list[int]) -> Findings:
    """A first or last column that alone looks like labels or ids. A name of its own speaks for a measurement."""
    if len(columns) < 4 or len(rows) < SEVERAL:
        return {}
    found = {}
    for j in (columns[0], columns[-1]):
        line = rows[:, j]
        if not is_whole(present(line)) or _names.is_quantity(names[j]) or _names.is_plural(names[j]):
            continue
        others = np.nan_to_num(rows[:, [k for k in columns if k != j]])
        is_generic = _names.is_generic(names[j])
        if _is_coded(line):
            whole = others.T[is_whole(others, axis=0)]
            if 2 * len(whole) < len(columns) and not any(map(_is_coded, whole)):
                is_grouped = np.count_nonzero(np.diff(line)) < len(np.unique(line))
                faint = not (is_generic or is_grouped)
                found[j] = Finding("is the only one with a few whole numbers, as labels are", faint=faint)
        elif is_generic and j == 0 and np.median(line) > max(1e4, 20 * abs(others).max()):
            found[j] = Finding("holds whole numbers far larger than any others, as ids are")
    return found


def _named_otherwise(rows: Array, names: list[str]) -> Findings:
    """At the edge of a long run of numbered columns, as of wavelengths: a column with a name of its own."""
    edges = _edges(len(names))
    judged = sorted(edges.union(spaced(range(len(names)), NARROW)))
    forms = {j: re.sub(r"[-+]?\d[\d.,]*", "0", names[j]) for j in judged}
    form, count = Counter(forms.values()).most_common(1)[0]
    unlike = {j for j in judged if forms[j] != form}
    odd = [j for j in unlike if "0" not in forms[j]]
    if not odd or count < SEVERAL or "0" not in form or 4 * len(unlike) > count or unlike - edges:
        return {}
    spreads = np.nanstd(rows, axis=0)
    widest = np.nanmax(np.delete(spreads, odd))
    example = next(names[j] for j in judged if forms[j] == form)
    found = {}
    for j in odd:
        if spreads[j] > 2 * widest:
            found[j] = Finding(f"varies far more than the others, which are numbered as {example!r} is")
        else:
            found[j] = Finding(f"is not numbered as the others are, such as {example!r}", faint=True)
    return found
