"""From a grid of text cells to named columns of numbers and of text."""

import re
from collections import Counter
from contextlib import suppress
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array, InputError

from ._rules import CENSORED, LABEL_ROW, words
from ._table import Columns, Options, flag

MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "?", ".", "..", "...", ":", "-", "--"}
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}' \u00a0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_MOST_SUBHEADINGS = 4
_IF_A_TITLE = f" If that line is a title, skip it with {flag('skip_rows')}."


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_signed(cell.strip())) is not None


def _signed(cell: str) -> str:
    """Accountants write a negative number in brackets, or with the minus behind it."""
    if cell[-1:] == ")" and cell[0] == "(" and cell[1] not in "-+":
        return "-" + cell[1:-1].strip()
    return "-" + cell[:-1] if cell[-1:] in ("-", "\u2212") and cell[:1].isdigit() else cell


def _number(cell: str, decimal: str) -> float | None:
    cell = cell.strip().replace("\u2212", "-")
    if cell.lower() in MISSING:
        return np.nan
    cell = _signed(cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d\{decimal}]", "", cell)
    elif "_" in cell or (decimal == "," and "." in cell):
        return None
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        return None


def _refuse_grouping_points(pointed: list[str], rows: list[list[str]]) -> None:
    """Among whole numbers below 1000, 5.000 is more likely five thousand than five."""
    if not pointed or not all(_GROUPED[","].fullmatch(cell) for cell in pointed):
        return
    columns = ([cell.strip() for cell in column if is_number(cell)] for column in zip(*rows[:2000], strict=False))
    mixed = (column for column in columns if any("." in cell for cell in column))
    whole = [cell.lstrip("+-") for column in mixed for cell in column if "." not in cell]
    if whole and max(map(len, whole)) <= 3:
        raise InputError(
            f"the point in {pointed[0]!r} may mark decimals or thousands. Set {flag('decimal')} to '.' or ','."
        )


def _decimal(rows: list[list[str]], options: Options) -> str:
    if options.decimal:
        return options.decimal
    sample = [_signed(cell.strip()) for row in rows[:2000] for cell in row[:200] if "," in cell or "." in cell]
    numbers = [cell for cell in sample[:20_000] if is_number(cell)]
    if not any("," in cell for cell in numbers):
        _refuse_grouping_points(numbers, rows)
        return "."
    unread = {mark: sum(_number(cell, mark) is None for cell in numbers) for mark in ".,"}
    if unread["."] == unread[","]:
        example = next(cell for cell in numbers if "," in cell)
        raise InputError(
            f"the comma in {example!r} may mark decimals or thousands. Set {flag('decimal')} to ',' or '.'."
        )
    return min(unread, key=unread.__getitem__)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _first_table(rows: list[list[str]], notes: list[str]) -> list[list[str]]:
    """Without whatever begins at a second header, and without a footer. A header that only repeats is skipped."""
    rows = [row for row in rows if any(map(str.strip, row))]
    has_numbers = [any(map(is_number, row)) for row in rows]
    start = next((i for i in range(len(rows) - 1) if has_numbers[i] and has_numbers[i + 1]), len(rows))
    if all(has_numbers[start:]):
        return rows
    numeric = [j for j, cell in enumerate(rows[start + 1]) if is_number(cell)]

    def is_header(row: list[str]) -> bool:
        names = [cell.strip() for j in numeric for cell in row[j : j + 1] if cell.strip().lower() not in MISSING]
        return len(set(names)) == len(names) >= 2 and not any(map(CENSORED.fullmatch, names))

    kept = rows[: start + 2]
    for i in range(start + 2, len(rows)):
        if not has_numbers[i] and not rows[i][0].startswith(("#", "```")):
            end = next((k for k in range(i, len(rows)) if has_numbers[k]), len(rows))
            if start and rows[i] == rows[start - 1] and not any(row[0] == rows[start][0] for row in rows[i:]):
                notes.append("Skipped a row that repeats the header.")
                continue
            title = _filled(rows[i]) == 1 < len(numeric) and rows[i][0].strip()
            if end < len(rows) and is_header(rows[end - 1]) and (title or end == i + 1):
                notes.append(
                    f"It holds several tables. Only the first was read, up to {' '.join(rows[i]).strip()[:40]!r}."
                )
                break
            is_apart = len(rows[i]) < len(rows[start]) or rows[i][0].count(" ") > 2 or ": " in rows[i][0]
            if title and end == len(rows) and is_apart and " " in rows[i][0].strip():
                notes.append(f"Skipped the text below the table, from {rows[i][0].strip()[:40]!r}.")
                break
        kept.append(rows[i])
    return kept


def _trim(rows: list[list[str]], notes: list[str]) -> list[list[str]]:
    """Drop blank rows, comments, and titles above the table."""
    rows = [row for row in rows if any(map(str.strip, row)) and not row[0].startswith("```")]
    width = Counter(len(row) for row in rows if not row[0].startswith("#")).most_common(1)
    if not width:
        raise InputError("it holds no table.")
    typical = max(map(_filled, rows[-20:]))

    def remark(row: list[str]) -> bool:
        return row[0].lstrip().startswith("#") and (len(row) != width[0][0] or _filled(row) < typical)

    kept, start = [row for row in rows if not remark(row)], 0
    while start < len(kept) - 1 and not any(map(is_number, kept[start])):
        row, below = kept[start], kept[start + 1]
        above_header = not any(map(is_number, below)) and _filled(row) < _filled(below)
        if not (_filled(row) < typical - 1 and (len(row) < width[0][0] - 1 or _filled(row) == 1)) and not above_header:
            break
        start += 1
    while start < len(kept) - 1 and len(kept[start]) < width[0][0] - 1 and not is_number(kept[start][0]):
        start += 1
    if skipped := len(rows) - len(kept) + start:
        notes.append(f"Skipped {skipped} title or comment line(s).")
    return kept[start:]


def _is_axis(first: list[str], body: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row is wavelengths, times or years: in order, and unlike the numbers below."""
    numeric, rows = numeric[:200], [first, *(row for row in body[:50] if len(row) >= len(first))]
    grid = [[_number(row[j], "," if "," in row[j] else ".") for j in numeric] for row in rows]
    if len(numeric) < 4 or len(grid) < 3 or None in grid[0]:
        return False
    axis, *rest = np.nan_to_num(np.array(grid, dtype=float), posinf=0.0, neginf=0.0) * 1e-160
    steps, low, high = np.diff(axis), np.min(rest, axis=0), np.max(rest, axis=0)
    apart = np.mean((axis > high + (high - low)) | (axis < low - (high - low))) > 0.7
    even = np.ptp(steps) <= 0.02 * abs(steps[0]) and np.mean(high > low) > 0.5
    named = 0 not in numeric and words(first[0]) in ("sample", "sample id", "id", "name")
    years = even and all(re.fullmatch(r"(19|20)\d\d", first[j].strip()) for j in numeric)
    return bool(((steps > 0).all() or (steps < 0).all()) and (named or years or (apart and (even or len(axis) > 9))))


def _has_header(first: list[str], body: list[list[str]]) -> bool:
    if not body:
        return not any(map(is_number, first))
    if len(first) == len(body[0]) - 1:
        return True
    numeric = [j for j in range(len(first)) if any(j < len(row) and is_number(row[j]) for row in body[:10])]
    worded = [j for j in numeric if not is_number(first[j]) and first[j].strip().lower() not in MISSING]
    if worded or _is_axis(first, body, [j for j in numeric if j or first[0].strip()]):
        return True
    # Numbers can be names too: an empty corner above the row names, or pandas' 0, 1, 2, ...
    counted = [cell.strip() for cell in first if cell.strip()]
    if len(counted) > 2 and counted == [str(j) for j in range(len(counted))]:
        return True
    return not first[0].strip() and 0 not in numeric and bool(body[0][0].strip())


def _without_margins(rows: list[list[str]], notes: list[str]) -> list[list[str]]:
    """Drop rows of units or descriptions under the header, and a row of totals at the end."""
    numbers = next((row for row in rows[: _MOST_SUBHEADINGS + 1] if any(map(is_number, row))), [])

    def describes(row: list[str]) -> bool:
        below = [cell for cell, under in zip(row, numbers, strict=False) if is_number(under)]
        dashes = all(cell.strip() in ("-", "--", "") for cell in row) and any(map(str.strip, below))
        return dashes or (not any(map(is_number, row)) and any(cell.strip().lower() not in MISSING for cell in below))

    if count := len(list(takewhile(describes, rows))):
        which = "the row under the header, which holds" if count == 1 else f"{count} rows under the header, which hold"
        notes.append(f"Skipped {which} no numbers.")
        rows = rows[count:]
    if _TOTAL.fullmatch(name := rows[-1][0].strip()):
        notes.append(f"Skipped the last row, {name!r}, which summarizes the others.")
        rows = rows[:-1]
    return rows


def _is_label_row(row: list[str]) -> bool:
    """A sample may be called Treatment too, but its cells are not a few whole numbers or words."""
    cells = [cell.strip() for cell in row[1:] if cell.strip()]
    codes = all(cell.lstrip("-").isdigit() and len(cell) < 3 for cell in cells) and 2 * len(set(cells)) <= len(cells)
    return bool(LABEL_ROW.fullmatch(words(row[0])) and cells) and (codes or not any(map(is_number, cells)))


class Grid(NamedTuple):
    header: list[str] | None
    rows: list[list[str]]
    label_rows: dict[str, list[str]]
    width: int
    decimal: str


def parse(rows: list[list[str]], options: Options, notes: list[str]) -> Columns:
    return convert(locate(rows, options, notes))


def _may_be_names(cells: list[str]) -> bool:
    """R numbers repeated rows 1.1, 1.2 and so on, and times in their order. Other decimals are measurements."""
    if not all(map(is_number, cells)) or all(cell.strip().isdigit() for cell in cells):
        return True
    in_order = cells == sorted(cells, key=lambda cell: _number(cell, ".") or 0)
    return len(set(cells)) == len(cells) and (in_order or all(cell.partition(".")[0] in cells for cell in cells[:50]))


def check_width(row: list[str], width: int, number: int) -> None:
    if len(row) < width or any(map(str.strip, row[width:])):
        raise InputError(
            f"data row {number} ({row[0][:30]!r}) has {len(row)} fields, but the others have {width}."
            + (_IF_A_TITLE if number == 1 else "")
        )


def locate(rows: list[list[str]], options: Options, notes: list[str]) -> Grid:
    """Tell the header, rows of labels and the body from what surrounds them."""
    if options.text_only:
        if not (rows := [row for row in rows if any(map(str.strip, row)) and not row[0].startswith("#")]):
            raise InputError("it holds no table.")
        names, *rows = rows
        width = max(map(len, [names, *rows]))
        return Grid(
            [""] * (width - len(names)) + [name.strip() for name in names],
            [row + [""] * width for row in rows],
            {},
            width,
            ".",
        )
    rows = _trim(_first_table(rows, notes), notes)
    header = None
    if _has_header(rows[0], rows[1:]) if options.header is None else options.header:
        header, rows = [cell.strip() for cell in rows[0]], rows[1:]
    else:
        notes.append(f"The first row was read as data. If it holds names, pass {flag('header')}.")
    label_rows = {}
    if header is not None and all(map(is_number, header[1:])) and len(header) > 1 and options.header is None:
        notes.append("The first row was read as names, though they are numbers; --no-header overrides.")
    while header is not None and len(rows) > 1 and options.features_in_rows is not False and _is_label_row(rows[0]):
        label_rows[rows[0][0].strip()], rows = [cell.strip() for cell in rows[0]], rows[1:]
        notes.append(f"The row {list(label_rows)[-1]!r} labels the samples.")
    if header is not None and len(rows) > 2:
        rows = _without_margins(rows, notes)
    if not rows:
        raise InputError("it has a header but no rows of data.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if header is not None:
        if len(header) == width - 1 and not any(row[-1].strip() for row in rows):
            header = [*header, ""]
        elif len(header) == width - 1 and (options.header or _may_be_names([row[0] for row in rows])):
            header = ["", *header]  # R leaves out the heading of the row names
        if len(header) < width or any(header[width:]):
            raise InputError(f"its header has {len(header)} fields, but its rows have {width}.{_IF_A_TITLE}")
        header = header[:width]
    for number, row in enumerate([*rows, *label_rows.values()], 1):
        check_width(row, width, number)
    return Grid(header, rows, label_rows, width, _decimal(rows, options))


def convert(grid: Grid) -> Columns:
    cells = np.array([row[: grid.width] for row in grid.rows], dtype=object).reshape(-1, grid.width)
    table = Columns(grid.header, np.full(cells.shape, np.nan), lambda j: [cell.strip() for cell in cells[:, j]])
    table.label_rows, table.features_in_rows = grid.label_rows, bool(grid.label_rows)
    for j, column in enumerate(cells.T):
        table.numbers[:, j], others = numbers_of(column, grid.decimal)
        table.others |= {j: others} if others else {}
    return table


def numbers_of(column: Array, decimal: str) -> tuple[Array, list[int]]:
    """The numbers in some cells, and the positions of those that are neither numbers nor missing."""
    if decimal == "." and not any("_" in cell for cell in column):  # Python would read the name 1_2 as twelve
        with suppress(ValueError):
            return column.astype(float), []
    values: list[Any] = [_number(cell, decimal) for cell in column]
    return np.array(values, dtype=float), [i for i, value in enumerate(values) if value is None]
