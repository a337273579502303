"""Removes what surrounds a table: titles, comments, rows of units, footers and further tables."""

import re
from collections import Counter
from itertools import compress, pairwise, takewhile

from riemprox import InputError

from ..._cells import CENSORED, has_number, is_missing, is_number
from ..._names import heading_that_is, names_kinds
from ..._table import Options, flag
from .splitting import Rows

#: Titles are looked for in so many lines.
TITLE_LINES = 10
#: Rows of units or descriptions under a header.
_MOST_SUBHEADINGS = 4
_JOINING = {"of", "the", "and", "for", "from", "with", ":", "-", "=", "--", "\u2013"}
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_is_unit = heading_that_is("units?")


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_header(row: list[str], numeric: list[int]) -> bool:
    """Whether it has different names above these columns."""
    names = [row[j].strip() for j in numeric if j < len(row) and not is_missing(row[j])]
    return len(set(names)) == len(names) >= 2 and not any(map(CENSORED.fullmatch, names))


def _is_described_by(row: list[str], below: list[str]) -> bool:
    """Whether it is a header that lacks only its corner, above a row of labels or units. Those repeat; names do not."""
    names = [cell.strip() for cell in row if cell.strip()]
    if row[0].strip() and len(row) == len(below):
        return False
    if not len(set(names)) == len(names) == _filled(below[1:]) > 1:
        return False
    return len(set(filter(str.strip, below[1:]))) < len(names) or names_kinds(below[0]) or _is_unit(below[0])


def first_table(rows: Rows, options: Options) -> Rows:
    """Without whatever begins at a second header, and without a footer. A header that only repeats is skipped."""
    count = len(rows)
    has_numbers = list(map(has_number, rows))
    start = next((i for i in range(count - 1) if has_numbers[i] and has_numbers[i + 1]), count)
    if all(has_numbers[start:]):
        return rows
    numeric = [j for j, cell in enumerate(rows[start + 1]) if is_number(cell)]
    kept = rows[:start]
    for i, row in enumerate(rows[start:], start):
        if has_numbers[i] or row[0].startswith(("#", "```")):
            kept.append(row)
            continue
        if start and row == rows[start - 1] and not any(later[0] == rows[start][0] for later in rows[i:]):
            options.note("Skipped a row that repeats the header.")
            continue
        end = next((k for k in range(i, count) if has_numbers[k]), count)
        text = row[0].strip()
        is_title = text and _filled(row) == 1 and len(numeric) > 1
        if end < count and _is_header(rows[end - 1], numeric) and (is_title or end == i + 1):
            options.note(f"It holds several tables. Only the first was read, up to {' '.join(row).strip()[:40]!r}.")
            break
        is_apart = len(row) < len(rows[start]) or row[0].count(" ") > 2 or ": " in row[0]
        if is_title and end == count and is_apart and " " in text:
            options.note(f"Skipped the text below the table, from {text[:40]!r}.")
            break
        kept.append(row)
    return kept


def without_titles(rows: Rows, options: Options) -> Rows:
    """Without comments, and without the titles above the table."""
    rows = [row for row in rows if not row[0].startswith("```")]
    widths = Counter(len(row) for row in rows if not row[0].startswith("#"))
    if not widths:
        raise InputError("it holds no table.")
    width = widths.most_common(1)[0][0]
    typical = max(map(_filled, rows[-20:]))

    def is_comment(row: list[str]) -> bool:
        return row[0].lstrip().startswith("#") and (len(row) != width or _filled(row) < typical)

    def is_title(row: list[str], below: list[str]) -> bool:
        filled = _filled(row)
        is_short = filled < typical - 1 and (len(row) < width - 1 or filled == 1)
        is_above_header = not has_number(below) and filled < _filled(below) and not _is_described_by(row, below)
        return not has_number(row) and (is_short or is_above_header)

    kept = [row for row in rows if not is_comment(row)]
    start = 0
    while start < len(kept) - 1 and is_title(kept[start], kept[start + 1]):
        start += 1
    while start < len(kept) - 1 and len(kept[start]) < width - 1 and not is_number(kept[start][0]):
        start += 1
    kept = kept[start:]
    if len(kept) < len(rows):
        options.note(f"Skipped {len(rows) - len(kept)} title or comment line(s).")
    return kept


def without_units_and_totals(rows: Rows, options: Options) -> Rows:
    """Without rows of units or descriptions under the header, and without a row of totals at the end."""
    numbers = next(filter(has_number, rows[: _MOST_SUBHEADINGS + 1]), [])

    def describes(row: list[str]) -> bool:
        above_numbers = list(compress(row, map(is_number, numbers)))
        if all(cell.strip() in ("-", "--", "") for cell in row):
            return _filled(above_numbers) > 0
        return not has_number(row) and not all(map(is_missing, above_numbers))

    count = len(list(takewhile(describes, rows)))
    if count == 1:
        options.note("Skipped the row under the header, which holds no numbers.")
    elif count:
        options.note(f"Skipped {count} rows under the header, which hold no numbers.")
    rows = rows[count:]
    last = rows[-1][0].strip()
    if _TOTAL.fullmatch(last):
        options.note(f"Skipped the last row, {last!r}, which summarizes the others.")
        rows.pop()
    return rows


def _is_prose(tokens: list[str], width: int) -> bool:
    """Whether words with spaces between them are a title. By their number alone, they might be headings."""
    numbers = list(map(is_number, tokens))
    turns = sum(first and not second for first, second in pairwise(numbers))
    inner = set(map(str.lower, tokens[1:-1]))
    if inner & _JOINING or (turns > 1 and not all(numbers[::2])):
        return True
    return len(tokens) != width and bool(inner & {"in", "at", "by", "on"} or turns)


def _is_cell(token: str) -> bool:
    return is_number(token) or is_missing(token)


def below_spaced_titles(text: str, options: Options) -> str:
    """In a table that is aligned with spaces, a title splits into cells as any row does."""
    *lines, rest = text.split("\n", TITLE_LINES + 1)
    rows = list(map(str.split, lines))
    # The rows below the titles show which cells are numbers.
    below = rest[: rest.find("\n")].split() or next(filter(None, reversed(rows)), [])
    numeric = list(map(is_number, below))
    start = 0
    for number, row in enumerate(rows):
        if '"' in lines[number] or not any(numeric):
            return text
        if len(row) == len(below) and all(map(_is_cell, compress(row, numeric))):
            break
        if sum(map(_is_cell, row)) >= sum(numeric) and _is_cell(row[-1]):  # data, with spaces in its name
            break
        if row and not row[0].startswith("#") and _is_prose(row, len(below)):
            start = number + 1
    else:
        return text
    if not start:
        return text
    options.note(f"Skipped {start} line(s) above the table, as titles; {flag('skip_rows')} sets their number.")
    return "\n".join([*lines[start:], rest])
