"""Rows that were taken for samples, but hold totals, other statistics, ranks or headings."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from riemprox import Array

from . import _rules
from ._odd_features import (
    CELLS,
    FEWEST,
    NARROW,
    UNLIKELY,
    Finding,
    chance_of_no_ties,
    chance_of_ranks,
    count_rivals,
    described,
    in_range_of_ranks,
    is_all_ranks,
    is_even,
    is_whole,
)
from ._totals import last_digits, totals


def _statistic_rows(cells: Array, names: list[str], called: list[int]) -> Iterator[tuple[int, Finding]]:
    """Rows with the name of a summary. Max may be a person and Total a firm, so the numbers or the place must agree."""
    others = np.delete(cells, called, axis=1)
    largest = np.nanmax(others, axis=1)
    has_world = any(names[i].lower() == "world" for i in called)
    repeats = Counter(names[i] for i in called)
    for i in called:
        name = names[i].lower().replace(".", "")
        statistic = _rules.STATISTICS.get(name)
        if statistic is None:
            is_placed = " " not in name and (i >= len(names) - len(called) or repeats[names[i]] > 2)
            if is_placed or np.mean(cells[:, i] >= largest) > 0.5 or (has_world and not name.startswith("total")):
                yield i, Finding(f"summarizes other rows, as the name {names[i]!r} says", sure=True)
        elif repeats[names[i]] == 1 and np.mean(np.isclose(cells[:, i], statistic(others, axis=1), 0.06, 0.05)) > 0.7:
            yield i, Finding(f"holds the {name} of the others", sure=True)


def rank_rows(values: Array) -> dict[int, Finding]:
    m, n = values.shape
    rivals = max(count_rivals(values.T, n) - 1, 0)
    if n < FEWEST - 1 or m < FEWEST or chance_of_no_ties(n, n) * rivals > UNLIKELY or is_all_ranks(values):
        return {}
    found = {}
    for i in in_range_of_ranks(values.T)[:NARROW].tolist():
        if (chance := chance_of_ranks(values[i])) < 1 and chance * rivals < UNLIKELY:
            found[i] = Finding("holds ranks", chance * (rivals + 1) < UNLIKELY)
    return found if 3 * len(found) < min(m, NARROW) else {}  # else rankings are what the table is about


def summary_rows(values: Array, names: list[str], descriptions: list[list[str]]) -> dict[int, Finding]:
    """Rows of totals and of other statistics. `descriptions` are the columns of text that could say so."""
    m, n = values.shape
    if m < FEWEST - 1 or n < 2:
        return {}
    # The columns that most rows fill say most about their totals.
    filled = np.argsort(-(np.abs(values[:: m // CELLS + 1]) > 0).sum(axis=0), kind="stable")
    cells = values.T[np.sort(filled[: int(np.clip(CELLS * 1000 // m, 4, CELLS))])]
    found: dict[int, Finding] = {}
    called: list[int] = []
    for column in descriptions:
        if 0 < len(own := _rules.summary_rows(column)) <= m / 2:
            found |= dict(_statistic_rows(cells, column, own))
            called += own
    units = last_digits(cells[:, :: m // CELLS + 1].T)[:, None]
    # A row of totals may have other things under rates and means.
    for i, total in totals(cells, units, called[:NARROW], share=0.5).items():
        if i in called or total.parts > 2:
            found[i] = Finding(described(total, names), i in called or total.of_all)
    return found


def may_be_header(values: Array) -> bool:
    """Whether the first line is whole numbers, or numbers in even steps, as no line after it is."""
    first, rest = values[0], values[1:CELLS]
    if len(first) < 4 or len(rest) < 3 or np.isnan(first).any() or len(set(first)) < len(first):
        return False
    whole = np.nan_to_num(rest) % 1 == 0
    if is_whole(first) and whole.mean() < 0.5 and np.prod((whole.sum(axis=0) + 1) / (len(rest) + 2)) < UNLIKELY:
        return True
    return len(first) > FEWEST and bool(is_even(np.diff(first))) and not is_even(np.diff(rest.T, axis=0)).any()
