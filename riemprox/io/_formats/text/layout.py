"""From rows of text cells to columns: finds the header and the rows of labels, and converts the numbers."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from riemprox import InputError

from ..._cells import decimal_mark, has_number, is_missing, is_number, number_of, numbers_of
from ..._names import is_label_row, names_kinds, words
from ..._table import Columns, Options, flag
from .margins import first_table, without_titles, without_units_and_totals
from .splitting import Rows

_IF_A_TITLE = f" If that line is a title, skip it with {flag('skip_rows')}."


class Layout(NamedTuple):
    header: list[str] | None
    rows: Rows
    label_rows: dict[str, list[str]]
    width: int
    decimal: str = "."
    #: Columns that the format says are free text. Their numbers are left undefined.
    free_text: range = range(0)

    def columns(self, start: int = 0) -> Columns:
        """`start` is the number of the rows before these."""
        check_widths(self.rows, self.width, start)
        cells = np.array([row[: self.width] for row in self.rows], dtype=object).reshape(-1, self.width)
        table = Columns(self.header, np.full(cells.shape, np.nan), lambda j: _stripped(cells[:, j].tolist()))
        table.label_rows = self.label_rows
        table.features_in_rows = bool(self.label_rows)
        for j, column in enumerate(cells.T):
            table.numbers[:, j], others = numbers_of(column, self.decimal)
            if others:
                table.others[j] = others
        return table


def locate(rows: Rows, options: Options) -> Layout:
    """Tells the header, rows of labels and the body from what surrounds them."""
    rows = [row for row in rows if any(map(str.strip, row))]
    if options.text_only:
        return _of_text(rows)
    rows = without_titles(first_table(rows, options), options)
    has_header = options.header
    if has_header is None:
        has_header = _has_header(rows[0], rows[1:])
    header = None
    label_rows: dict[str, list[str]] = {}
    if has_header:
        header = _stripped(rows.pop(0))
        if options.header is None and len(header) > 1 and all(map(is_number, header[1:])):
            options.note("The first row was read as names, though they are numbers; --no-header overrides.")
        if options.features_in_rows is not False:
            label_rows, rows = _labels_and_body(rows, options)
        if len(rows) > 2 and options.may_have_units:
            rows = without_units_and_totals(rows, options)
    else:
        options.note(f"The first row was read as data. If it holds names, pass {flag('header')}.")
    if not rows:
        raise InputError("it has a header but no rows of data.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if header:
        header = _fitted(header, rows, width, options)
    check_widths(list(label_rows.values()), width)
    return Layout(header, rows, label_rows, width, options.decimal or decimal_mark(rows))


def check_widths(rows: Rows, width: int, start: int = 0) -> None:
    """`start` is the number of the rows before these."""
    for number, row in enumerate(rows, start + 1):
        if len(row) < width or any(map(str.strip, row[width:])):
            advice = _IF_A_TITLE if number == 1 else ""
            raise InputError(
                f"data row {number} ({row[0][:30]!r}) has {len(row)} fields, but the others have {width}.{advice}"
            )


def _stripped(cells: list[str]) -> list[str]:
    return list(map(str.strip, cells))


def _of_text(rows: Rows) -> Layout:
    """With no numbers to go by, the first row is the header."""
    rows = [row for row in rows if not row[0].startswith("#")]
    if not rows:
        raise InputError("it holds no table.")
    width = max(map(len, rows))
    header = [""] * (width - len(rows[0])) + _stripped(rows[0])
    return Layout(header, [row + [""] * width for row in rows[1:]], {}, width)


def _has_header(first: list[str], body: Rows) -> bool:
    if not body:
        return not has_number(first)
    if len(first) == len(body[0]) - 1:
        return True
    first = _stripped(first)
    numeric = [j for j in range(len(first)) if any(j < len(row) and is_number(row[j]) for row in body[:10])]
    if not all(is_number(first[j]) or is_missing(first[j]) for j in numeric):
        return True
    # Numbers can be names too: an axis, pandas' 0, 1, 2, ..., or any beside an empty corner above the row names.
    if _is_axis(first, body, [j for j in numeric if j or first[0]][:200]):
        return True
    filled = list(filter(None, first))
    if len(filled) > 2 and filled == list(map(str, range(len(filled)))):
        return True
    return not first[0] and 0 not in numeric and bool(body[0][0].strip())


def _is_axis(first: list[str], body: Rows, numeric: list[int]) -> bool:
    """Whether the first row is wavelengths, times or years: in order, and unlike the numbers below."""
    rows = [first, *(row for row in body[:50] if len(row) >= len(first))]
    grid = [[number_of(row[j], "," if "," in row[j] else ".") for j in numeric] for row in rows]
    if len(numeric) < 4 or len(grid) < 3 or None in grid[0]:
        return False
    # Scaled down, so that no difference overflows.
    axis, *rest = np.nan_to_num(np.array(grid, dtype=float), posinf=0.0, neginf=0.0) * 1e-160
    steps = np.diff(axis)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if 0 not in numeric and words(first[0]) in ("sample", "sample id", "id", "name"):
        return True
    spans = np.ptp(rest, axis=0)
    is_even = np.ptp(steps) <= 0.02 * abs(steps[0]) and np.mean(spans > 0) > 0.5
    if is_even and all(re.fullmatch(r"(19|20)\d\d", first[j]) for j in numeric):
        return True
    is_apart = (axis > np.max(rest, axis=0) + spans) | (axis < np.min(rest, axis=0) - spans)
    return is_apart.mean() > 0.7 and (is_even or len(axis) > 9)


def _holds_labels(row: list[str]) -> bool:
    """A sample may be called Treatment too, but its cells are not a few whole numbers or words."""
    cells = list(filter(None, _stripped(row[1:])))
    if not cells or not names_kinds(row[0]):
        return False
    are_codes = is_label_row(row[0]) and all(cell.lstrip("-").isdigit() and len(cell) < 3 for cell in cells)
    return (are_codes and 2 * len(set(cells)) <= len(cells)) or not has_number(cells)


def _labels_and_body(rows: Rows, options: Options) -> tuple[dict[str, list[str]], Rows]:
    """Rows of labels come before the first row of data, perhaps among other rows of words."""
    label_rows = {}
    others = []
    start = 0
    for row in rows[:-1]:
        if _holds_labels(row):
            labels = _stripped(row)
            label_rows[labels[0]] = labels
            options.note(f"The row {labels[0]!r} labels the samples.")
        elif has_number(row):
            break
        else:
            others.append(row)
        start += 1
    return label_rows, others + rows[start:]


def _may_be_names(cells: list[str]) -> bool:
    """R numbers repeated rows 1.1, 1.2 and so on, and times in their order. Other decimals are measurements."""
    if not all(map(is_number, cells)) or all(cell.strip().isdigit() for cell in cells):
        return True
    in_order = cells == sorted(cells, key=lambda cell: number_of(cell, ".") or 0)
    return len(set(cells)) == len(cells) and (in_order or all(cell.partition(".")[0] in cells for cell in cells[:50]))


def _fitted(header: list[str], rows: Rows, width: int, options: Options) -> list[str]:
    """The header with as many fields as the rows have."""
    if len(header) == width - 1:
        if not any(row[-1].strip() for row in rows):
            return [*header, ""]
        if options.header or _may_be_names([row[0] for row in rows]):
            return ["", *header]  # R leaves out the heading of the row names
    if len(header) < width or any(header[width:]):
        raise InputError(f"its header has {len(header)} fields, but its rows have {width}.{_IF_A_TITLE}")
    return header[:width]
