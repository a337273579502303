"""A net under the rules: columns and rows that were read as data, but are unlike the rest."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.errors import listed
from ._table import Table, flag

#: Columns at each edge, where files keep what is not a measurement; and the rows by which all columns are judged.
_EDGE, _ROWS = 6, 1000
#: With fewer cells than this, any pattern can be chance.
_FEWEST = 5
#: A pattern is remarked on if the other cells would make it with less than this chance.
_UNLIKELY = 1e-4
#: Whole numbers with no more values than this are codes, even if this share of the other columns is whole too.
_MOST_CODES, _ALSO_WHOLE = 20, 0.2
_MOST_SAID = 4


def drop_flag(table: Table, what: str, name: str) -> str:
    """The flag that drops this "sample" or "feature" and nothing else."""
    ambiguous = name.isdigit() or name in (table.features if what == "sample" else table.samples)
    target = f"{what}:{name}" if ambiguous or name[:1] in ("-", "") else name
    return f"--drop {shlex.quote(target)}"


def _is_whole(values: Array) -> Array:
    return (values == np.round(values)) | np.isnan(values)


def _in_order(line: Array) -> bool:
    steps = np.diff(line)
    return bool((steps > 0).all() or (steps < 0).all())


def _counters(values: Array) -> list[int]:
    """Columns that move by one constant step, give or take the digits that were printed."""

    def even(part: Array) -> Array:
        steps = np.diff(part, axis=0)
        return np.abs(steps - steps[0]).max(axis=0) < 0.02 * np.abs(steps[0])

    places = np.flatnonzero(even(values[:_FEWEST]))
    if len(values) < 2 * _FEWEST:  # among many columns, a short one can count by chance
        places = np.intersect1d(places, [j for edge in _edges(values.shape[1]) for j in edge[:2]]).astype(int)
    return list(places[even(values[:_ROWS, places])])


def _edges(count: int) -> tuple[range, range]:
    return range(min(_EDGE, count // 2)), range(count - 1, count - 1 - min(_EDGE, count // 2), -1)


def _whole_at_an_edge(values: Array) -> list[int]:
    """Runs of whole columns at either edge, where the others have decimals."""
    cells, varies = _is_whole(values), np.fmax.reduce(values) > np.fmin.reduce(values)
    whole, found = np.asarray(cells.all(axis=0)), []
    for edge in _edges(len(whole)):
        found += [j for k, j in enumerate(edge) if whole[list(edge[: k + 1])].all() and varies[j]]
    rest = varies & ~np.isin(np.arange(len(whole)), found)
    if rest.sum() < 2:
        return []
    seen = ~np.isnan(values)
    chance, others = cells[:, rest][seen[:, rest]].mean(), whole[rest].mean()

    def are_codes(j: int) -> bool:
        return j in (0, len(whole) - 1) and len(np.unique(values[:, j])) <= min(_MOST_CODES, len(values) / 3)

    unlikely = [j for j in found if chance ** seen[:, j].sum() < _UNLIKELY]
    return [j for j in unlikely if not others or (others <= _ALSO_WHOLE and are_codes(j))]


def _looks_like_dates(line: Array) -> bool:
    """Years, a spreadsheet's serial days, or Unix times."""
    spans = ((1900, 2100), (25_000, 55_000), (3e8, 4e9), (3e11, 4e12))
    return any(low <= line.min() < line.max() <= high for low, high in spans) and bool((np.diff(line) >= 0).all())


def _unlike(values: Array, *, sortable: bool) -> dict[int, str]:
    """What each odd column looks like. `sortable` says that the table may just have been sorted by one of them."""
    m, n = values.shape
    if m < _FEWEST or n < 3:
        return {}
    rows, stride = values[:: m // _ROWS + 1], n // _ROWS + 1
    columns = np.unique(np.r_[*_edges(n), 0:n:stride])
    sample, middle = rows[:, columns], rows[:, n // 2]
    found = {columns[k]: "whole numbers beside decimals, as labels or ids are" for k in _whole_at_an_edge(sample)}
    for j in (j for edge in _edges(n) for j in edge[:2]):
        line = rows[:, j]
        if np.ptp(line) > 0 and all(abs(np.nansum(row) - 2 * row[j]) <= 1e-4 * abs(row[j]) for row in rows):
            found[j] = "the total of the others"
        elif len(line) >= 2 * _FEWEST and _looks_like_dates(line) and not _looks_like_dates(middle):
            found[j] = "dates"
        elif len(line) >= 2 * _FEWEST and not sortable and _in_order(line) and not _in_order(middle):
            found[j] = "values in strict order, as positions or wavelengths are"
    if 2 * len(counters := _counters(values)) < n:
        found |= {j: "dates" if found.get(j) == "dates" else "a counter" for j in counters}
    return found


def _named_otherwise(names: list[str]) -> dict[int, str]:
    """Names at an edge of a long run that differ only in a number, as wavelengths or channels do."""
    forms = [re.sub(r"[-+]?\d[\d.,]*", "0", name) for name in names[:_ROWS] + names[_ROWS:][-_EDGE:]]
    form, count = Counter(forms).most_common(1)[0]
    odd = [j for j, each in enumerate(forms) if each != form]
    if (
        count < 2 * _FEWEST
        or "0" not in form
        or any(_EDGE <= j < len(forms) - _EDGE for j in odd)
        or 4 * len(odd) > count
    ):
        return {}
    example = names[forms.index(form)]
    return {j if j < _EDGE else j + len(names) - len(forms): f"the others are numbered, as {example!r} is" for j in odd}


def about_cells(table: Table, transposed: bool, headless: bool) -> Iterator[str]:
    """`headless` says that the file's first row was taken for data, though nobody said so."""
    values, said = table.values, 0
    if not isinstance(values, np.ndarray):
        return
    for what, names, lines in (("feature", table.features, values), ("sample", table.samples, values.T)):
        in_rows = (what == "feature") == transposed
        with np.errstate(all="ignore"):
            odd = {
                j: f"it holds {kind}"
                for j, kind in _unlike(lines, sortable=what == "feature" and not transposed).items()
            }
        odd = _named_otherwise(names) | odd if what == "feature" else odd
        for j, kind in sorted(odd.items())[: _MOST_SAID - said]:
            said += 1
            advice = (
                f"If it is no {'measurement' if what == 'feature' else what}, pass {drop_flag(table, what, names[j])}."
            )
            advice = (
                f"If it is a header of numbers, pass --header. {advice}" if in_rows and headless and not j else advice
            )
            yield f"The {'row' if in_rows else 'column'} {names[j]!r} is unlike the rest: {kind}. {advice}"


def about_orientation(table: Table) -> str:
    return (
        f"Nothing in the file says which way round it is. Rows were taken as samples ({listed(table.samples, 3)}) and "
        f"columns as features ({listed(table.features, 3)}). If the rows are features, pass {flag('features_in_rows')}."
    )
