"""Delimited text as columns. The two ends of a long file show its layout, and NumPy's parser reads the middle."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from riemprox import Array

from ..._cells import numbers_of
from ..._table import Columns, Options
from .layout import Layout, check_widths, locate
from .margins import TITLE_LINES, below_spaced_titles
from .splitting import Rows, body_and_delimiter, rows_of, split

#: The lines at each end that show the layout.
_END_LINES = 100
#: The cells in each piece of the middle. A piece that is not plain numbers is read slowly.
_PIECE_CELLS = 200_000
#: The columns of the middle that are held as text together.
_COLUMNS_AT_ONCE = 32
#: With the two marks exchanged, NumPy reads decimal commas, and refuses points.
_EXCHANGED = str.maketrans(",.", ".,")


def delimited(text: str, options: Options) -> Columns:
    text, delimiter = body_and_delimiter(text, options)
    if delimiter == " " and options.header is None and not options.skip_rows:
        text = below_spaced_titles(text, options)
    return in_columns(text, delimiter, options, partial(locate, options=options))


def in_columns(
    text: str, delimiter: str, options: Options, lay_out: Callable[[Rows], Layout], above: int = 0
) -> Columns:
    """`lay_out` gets all rows, or those of the two ends. `above` counts lines that are known to precede the body."""
    options.allow(2 * len(text) + 60 * text.count("\n"), "as lines of text, it")
    lines = text.rstrip().split("\n")
    top = above + _END_LINES
    # The ends tell nothing of a number's decimal mark further in, so short files are read whole.
    is_short = len(text) < 5 * _PIECE_CELLS or len(lines) < top + 3 * _END_LINES
    if is_short or _is_interrupted(lines, delimiter):
        return lay_out(rows_of(text, delimiter, options)).columns()
    lines[-1] = text[text.rindex(lines[-1]) :].partition("\n")[0]  # with the empty cells at its end
    head = rows_of("\n".join(lines[:top]), delimiter, options)
    tail = rows_of("\n".join(lines[-_END_LINES:]), delimiter, options)
    layout = lay_out(head + tail)
    options.allow(2 * len(text) + 16 * layout.width * len(lines), f"a table of {len(lines)} x {layout.width}")
    in_head = set(map(id, head))
    at = sum(id(row) in in_head for row in layout.rows)
    middle = _of_data(lines[top:-_END_LINES], delimiter, layout.width)
    check_widths(layout.rows[:at], layout.width)
    check_widths(layout.rows[at:], layout.width, at + len(middle))
    return _with_middle(layout, at, middle, delimiter, options)


def _is_interrupted(lines: list[str], delimiter: str) -> bool:
    """Whether a cell spans lines, or a title or a first line comes again, as where another table begins."""
    if any(line.count('"') % 2 for line in lines if '"' in line):
        return True
    top = {line for line in lines[:TITLE_LINES] if line.strip(delimiter + " ") and not line[-1:].isdigit()}
    later = lines[_END_LINES:]
    odd = [line for line in later if not line[-1:].isdigit() and line in top]
    if delimiter in lines[_END_LINES - 1]:
        odd += [line for line in later if delimiter not in line]
    return any(line.strip() and not line.startswith("#") for line in odd)


def _of_data(lines: list[str], delimiter: str, width: int) -> list[str]:
    """Without blank lines and comments."""

    def is_comment(line: str) -> bool:
        return line.lstrip().startswith("#") and line.rstrip(delimiter).count(delimiter) != width - 1

    blanks = delimiter + ' \t"'
    return [line for line in lines if line.strip(blanks) and not ("#" in line and is_comment(line))]


def _with_middle(layout: Layout, at: int, lines: list[str], delimiter: str, options: Options) -> Columns:
    """The columns of the two ends, with these lines before their row `at`."""
    ends = layout.columns()
    width = layout.width

    numbers = np.empty((len(layout.rows) + len(lines), width))
    numbers[:at] = ends.numbers[:at]
    numbers[at + len(lines) :] = ends.numbers[at:]
    others: dict[int, list[int]] = {}
    numeric = [j for j in range(width) if j not in ends.others and j not in layout.free_text]
    places: list[int] | slice = numeric
    if numeric and numeric[-1] - numeric[0] < len(numeric):
        places = slice(numeric[0], numeric[-1] + 1)  # which is quicker
    height = max(_PIECE_CELLS // width, 1)
    for start in range(0, len(lines), height):
        piece = lines[start : start + height]
        first = at + start
        target = numbers[first : first + len(piece)]
        plain = _plain(piece, delimiter, layout, numeric)
        if plain is not None:
            target[:, places] = plain
            continue
        rows = rows_of("\n".join(piece), delimiter, options)
        slow = layout._replace(rows=rows).columns(first)
        target[:] = slow.numbers
        for j, words in slow.others.items():
            others.setdefault(j, []).extend(first + i for i in words)
    # Of a table of text every column is wanted.
    with_words = range(width) if options.text_only else sorted({*ends.others, *others})
    middle = _cells_by_column(lines, delimiter, with_words)

    @lru_cache(4)
    def cells(j: int) -> list[str]:
        column = ends.cells(j)
        column[at:at] = middle(j)
        return column

    for j in sorted(ends.others):
        numbers[:, j], others[j] = numbers_of(np.array(cells(j), dtype=object), layout.decimal)
    return replace(ends, numbers=numbers, cells=cells, others=others)


def _cells_by_column(lines: list[str], delimiter: str, likely: Sequence[int]) -> Callable[[int], Sequence[str]]:
    """To split the lines takes long, so the columns that are `likely` to be asked for are taken several at a time."""
    batches: dict[int, tuple[int, ...]] = {}
    for start in range(0, len(likely), _COLUMNS_AT_ONCE):
        together = tuple(likely[start : start + _COLUMNS_AT_ONCE])
        batches |= dict.fromkeys(together, together)

    @lru_cache(2)
    def taken(batch: tuple[int, ...]) -> dict[int, list[str]]:
        found: dict[int, list[str]] = {j: [] for j in batch}
        for line in lines:
            if '"' in line or delimiter == " ":
                row = split(line, delimiter)[0]
            else:
                row = line.split(delimiter, batch[-1] + 1)
            for j, column in found.items():
                column.append(row[j].strip())
        return found

    return lambda j: taken(batches.get(j, (j,)))[j]


def _only_counts(lines: list[str], delimiter: str, first: int) -> bool:
    digits = f"0123456789{delimiter}".encode()
    return not "".join([line.split(delimiter, first)[-1] for line in lines]).encode().translate(None, digits)


def _plain(lines: list[str], delimiter: str, layout: Layout, columns: list[int]) -> Array | None:
    """These columns, if NumPy's parser can read them."""
    if delimiter == " ":
        lines = [" ".join(filter(None, line.replace("\t", " ").split(" "))) for line in lines]
    if layout.decimal == ",":
        lines = [line.translate(_EXCHANGED) for line in lines]
        delimiter = delimiter.translate(_EXCHANGED)
    if not columns or {line.count(delimiter) for line in lines} != {layout.width - 1}:
        return None
    load = partial(np.loadtxt, delimiter=delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2)
    if _only_counts(lines, delimiter, columns[0]):  # integers are parsed several times as fast
        with suppress(ValueError):
            counts = load(lines, np.int64)
            if counts.min() >= 0:  # before NumPy 2.3, an overflow is not an error
                return counts
    with suppress(ValueError):
        return load(lines)
    lines = [delimiter.join("nan" if cell in ("", "NA") else cell for cell in line.split(delimiter)) for line in lines]
    with suppress(ValueError):
        return load(lines)
    return None
