"""Rows that were taken for samples, but hold totals, other statistics, ranks or headings."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from riemprox import Array

from .._arrays import is_whole, spaced
from .findings import CELLS, FEWEST, NARROW, UNLIKELY, Finding, Findings, chance_of_no_ties, is_even
from .ranks import chance_of_ranks, count_rivals, in_range_of_ranks, is_all_ranks
from .totals import last_digits, totals

#: What a row with one of these names would hold, if it summarized the others.
_STATISTICS: dict[str, Callable[..., Any]] = {
    "min|minimum": np.nanmin,
    "max|maximum": np.nanmax,
    "sd|std|stdev|std dev|st dev|standard deviation": partial(np.nanstd, ddof=1),
    "var|variance": partial(np.nanvar, ddof=1),
    "n|count": lambda values, axis: np.isfinite(values).sum(axis),
    "mean|average|avg": np.nanmean,
    "median|50%": np.nanmedian,
    "25%": partial(np.nanpercentile, q=25),
    "75%": partial(np.nanpercentile, q=75),
}
#: The names of totals and of other statistics, in a text that has a name on each line.
_SUMMARY = re.compile(
    r"\n((?:(?:grand|sub)[- ]?)?totals?\b[^\n]*|[^\n ]+ (?:sub)?total|sum|overall|world|rank|ranks"
    rf"|all (?:countries|states|regions|samples|sites)|std\. ?dev\.?|{'|'.join(_STATISTICS)})(?=\n)"
)
#: What the World Bank, the FAO and Our World in Data list among the countries, as they do the world.
_REGIONS = re.compile(
    r"\n((?:(?:north|south|east|west|central|middle|latin|sub-saharan)[a-z-]* (?=[aemo]))?(?<!south )"
    r"(?:africa|asia|europe|americas?|oceania)(?: [&(ae][^\n]*)?|south (?:asia|america)[^\n]*|middle east[^\n]*"
    r"|[^\n]*(?:income|dividend|small states|countries|european union|euro area|oecd|arab world|ibrd|conflict)[^\n]*"
    r"|ida [^\n]*|central europe[^\n]*)(?=\n)"
)


def _called_summaries(names: list[str]) -> list[int]:
    text = "\n" + "\n".join(names).lower() + "\n"
    found = set(_SUMMARY.findall(text))
    if not found:
        return []
    if "world" in found:
        found.update(_REGIONS.findall(text))
    return [i for i, name in enumerate(names) if name.lower() in found]


def _statistic_rows(cells: Array, names: list[str], called: list[int]) -> Findings:
    """Rows with the name of a summary. Max may be a person and Total a firm, so the numbers or the place must agree."""
    others = np.delete(cells, called, axis=1)
    largest = np.nanmax(others, axis=1)
    has_world = any(names[i].lower() == "world" for i in called)
    repeats = Counter(names[i] for i in called)
    found = {}
    for i in called:
        name = names[i].lower().replace(".", "")
        statistic = next((each for pattern, each in _STATISTICS.items() if re.fullmatch(pattern, name)), None)
        if statistic is None:
            is_placed = " " not in name and (i >= len(names) - len(called) or repeats[names[i]] > 2)
            if is_placed or np.mean(cells[:, i] >= largest) > 0.5 or (has_world and not name.startswith("total")):
                found[i] = Finding(f"summarizes other rows, as the name {names[i]!r} says", sure=True)
        elif repeats[names[i]] == 1:
            agrees = np.isclose(cells[:, i], statistic(others, axis=1), rtol=0.06, atol=0.05)  # as it was printed
            if agrees.mean() > 0.7:
                found[i] = Finding(f"holds the {name} of the others", sure=True)
    return found


def summary_rows(values: Array, names: list[str], descriptions: list[list[str]]) -> Findings:
    """Rows of totals and of other statistics. `descriptions` are the columns of text that could say so."""
    m, n = values.shape
    if m < FEWEST - 1 or n < 2:
        return {}
    # The columns that most rows fill say most about their totals.
    fullest = np.argsort(-(abs(spaced(values, CELLS)) > 0).sum(axis=0), kind="stable")
    cells = values.T[np.sort(fullest[: np.clip(CELLS * 1000 // m, 4, CELLS)])]
    found: Findings = {}
    called = []
    for column in descriptions:
        own = _called_summaries(column)
        if 0 < len(own) <= m / 2:
            found |= _statistic_rows(cells, column, own)
            called += own
    units = last_digits(spaced(cells.T, CELLS))[:, None]
    # A row of totals may have other things under rates and means.
    for i, total in totals(cells, units, called[:NARROW], share=0.5).items():
        if i in called or total.parts > 2:
            found[i] = Finding(total.described(names), sure=i in called or total.of_all)
    return found


def rank_rows(values: Array) -> Findings:
    m, n = values.shape
    rivals = count_rivals(values.T, n)
    if n < FEWEST - 1 or m < FEWEST or chance_of_no_ties(n, n) * rivals > UNLIKELY or is_all_ranks(values):
        return {}
    found = {}
    for i in in_range_of_ranks(values.T)[:NARROW].tolist():
        chance = chance_of_ranks(values[i])
        if chance < 1 and chance * rivals < UNLIKELY:
            found[i] = Finding("holds ranks", sure=chance * (rivals + 1) < UNLIKELY)
    if 3 * len(found) >= min(m, NARROW):
        return {}  # rankings are what the table is about
    return found


def may_be_header(values: Array) -> bool:
    """Whether the first line is whole numbers, or numbers in even steps, as no line after it is."""
    first = values[0]
    rest = values[1:CELLS]
    if len(first) < 4 or len(rest) < 3 or np.isnan(first).any() or len(set(first)) < len(first):
        return False
    whole = np.nan_to_num(rest) % 1 == 0
    chance_of_whole = np.prod((whole.sum(axis=0) + 1) / (len(rest) + 2))  # by Laplace's rule of succession
    if is_whole(first) and whole.mean() < 0.5 and chance_of_whole < UNLIKELY:
        return True
    return len(first) > FEWEST and bool(is_even(first)) and not is_even(rest.T).any()
