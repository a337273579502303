"""Delimited text as columns. The two ends of a long file show its layout, and NumPy's parser reads the middle."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from itertools import compress, islice, pairwise

import numpy as np

from riemprox import Array

from . import _text
from ._cells import MISSING, Grid, check_width, convert, is_number, locate, numbers_of, parse
from ._table import Columns, Options, flag

#: Lines at each end, and cells in each piece of the middle. A piece that is not plain numbers is read slowly.
_END_LINES, _PIECE_CELLS = 100, 200_000
_TITLE_LINES = 10
_JOINING = {"of", "the", "and", "for", "from", "with", ":", "-", "=", "--", "\u2013"}


def delimited(text: str, options: Options, notes: list[str]) -> Columns:
    text, delimiter = _text.body_and_delimiter(text, options)
    if delimiter == " " and options.header is None and not options.skip_rows:
        text = _below_titles(text, notes)
    options.allow(2 * len(text) + 60 * text.count("\n"), "as lines of text, it")
    lines = text.rstrip().split("\n")
    # The ends tell nothing of a number's decimal mark further in, so short files are read whole.
    if len(text) < 5 * _PIECE_CELLS or len(lines) < 4 * _END_LINES or any(line.count('"') % 2 for line in lines):
        return parse(_text.cells(text, delimiter, options), options, notes)
    if _is_interrupted(lines, delimiter):
        return parse(_text.cells(text, delimiter, options), options, notes)
    lines[-1] = text[text.rindex(lines[-1]) :].partition("\n")[0]
    head, tail = (
        _text.cells("\n".join(part), delimiter, options) for part in (lines[:_END_LINES], lines[-_END_LINES:])
    )
    grid = locate(head + tail, options, notes)
    options.allow(2 * len(text) + 16 * grid.width * len(lines), f"a table of {len(lines)} x {grid.width}")
    del text
    in_head = set(map(id, head))
    at = sum(id(row) in in_head for row in grid.rows)
    middle = [line for line in lines[_END_LINES:-_END_LINES] if _is_data(line, delimiter, grid.width)]
    return _with_middle(grid, at, middle, delimiter, options)


def _is_prose(tokens: list[str], width: int) -> bool:
    """Whether words with spaces between them are a title. By their number alone, they might be headings."""
    numbers = list(map(is_number, tokens))
    turns = sum(first and not second for first, second in pairwise(numbers))
    inner = {token.lower() for token in tokens[1:-1]}
    if inner & _JOINING or (turns > 1 and not all(numbers[::2])):
        return True
    return len(tokens) != width and bool(inner & {"in", "at", "by", "on"} or turns)


def _below_titles(text: str, notes: list[str]) -> str:
    """In a table that is aligned with spaces, a title splits into cells as any row does."""
    *lines, rest = text.split("\n", _TITLE_LINES + 1)
    rows = [line.split() for line in lines]
    # The rows below the titles show which cells are numbers.
    below = rest[: rest.find("\n")].split() or next((row for row in reversed(rows) if row), [])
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
    notes.append(f"Skipped {start} line(s) above the table, as titles; {flag('skip_rows')} sets their number.")
    return "\n".join([*lines[start:], rest])


def _is_cell(token: str) -> bool:
    return is_number(token) or token.lower() in MISSING


def _is_interrupted(lines: list[str], delimiter: str) -> bool:
    """Whether a title or a first line comes again further down, as where another table begins."""
    top = {line for line in lines[:_TITLE_LINES] if line.strip(delimiter + " ") and not line[-1:].isdigit()}
    later = (line for line in islice(lines, _END_LINES, None) if line.strip() and not line.startswith("#"))
    titled = delimiter in lines[_END_LINES - 1]
    return any((titled and delimiter not in line) or (not line[-1].isdigit() and line in top) for line in later)


def _is_data(line: str, delimiter: str, width: int) -> bool:
    comment = line.lstrip().startswith("#") and line.rstrip(delimiter).count(delimiter) != width - 1
    return bool(line.strip(delimiter + ' \t"')) and not comment


def _with_middle(grid: Grid, at: int, lines: list[str], delimiter: str, options: Options) -> Columns:
    ends = convert(grid)

    def split(count: int) -> Iterator[list[str]]:
        """Each line's first cells."""
        for line in lines:
            yield _text.split(line, delimiter)[0] if '"' in line or delimiter == " " else line.split(delimiter, count)

    # Of a table of text every column is wanted, so its lines are split only once.
    whole = list(split(grid.width)) if options.text_only else None

    @lru_cache(4)
    def cells(j: int) -> list[str]:
        rows = whole or split(j + 1)
        return ends.cells(j)[:at] + [row[j].strip() for row in rows] + ends.cells(j)[at:]

    numbers = np.full((len(grid.rows) + len(lines), grid.width), np.nan)
    numbers[:at], numbers[at + len(lines) :] = ends.numbers[:at], ends.numbers[at:]
    table = Columns(grid.header, numbers, cells, {}, ends.label_rows, ends.features_in_rows)
    numeric, height = [j for j in range(grid.width) if j not in ends.others], max(_PIECE_CELLS // grid.width, 1)
    for start in range(0, len(lines), height):
        piece, first = lines[start : start + height], at + start
        if (found := _plain(piece, delimiter, grid, numeric)) is not None:
            numbers[first : first + len(piece), numeric if ends.others else slice(None)] = found
            continue
        rows = _text.cells("\n".join(piece), delimiter, options)
        for number, row in enumerate(rows, first + 1):
            check_width(row, grid.width, number)
        slow = convert(grid._replace(rows=rows))
        numbers[first : first + len(piece)] = slow.numbers
        for j, others in slow.others.items():
            table.others.setdefault(j, []).extend(first + i for i in others)
    for j in ends.others:
        numbers[:, j], table.others[j] = numbers_of(np.array(cells(j), dtype=object), grid.decimal)
    return table


def _only_counts(lines: list[str], delimiter: str, first: int) -> bool:
    digits = f"0123456789{delimiter}".encode()
    return not any(line.split(delimiter, first)[-1].encode().translate(None, digits) for line in lines)


def _plain(lines: list[str], delimiter: str, grid: Grid, columns: list[int]) -> Array | None:
    if not columns or grid.decimal != "." or any(line.count(delimiter) != grid.width - 1 for line in lines):
        return None
    load = partial(np.loadtxt, delimiter=delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2)
    if _only_counts(lines, delimiter, columns[0]):  # integers are parsed several times as fast
        with suppress(ValueError):
            if (counts := load(lines, np.int64)).min() >= 0:  # before NumPy 2.3, an overflow is not an error
                return counts
    for _ in range(2):
        with suppress(ValueError):
            return load(lines)
        lines = [
            delimiter.join("nan" if cell in ("", "NA") else cell for cell in line.split(delimiter)) for line in lines
        ]
    return None
