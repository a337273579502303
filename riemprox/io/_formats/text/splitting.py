"""From bytes to text, and from delimited text to rows of cells."""

import csv
import io
import re
from collections import Counter

from riemprox import InputError

from ..._cells import is_missing, is_number
from ..._table import Options, flag

Rows = list[list[str]]

_LINE = re.compile(".*")
_ENCODINGS = ["utf-8", "cp1252", "latin-1"]
#: Of equally good ones, the first wins.
_DELIMITERS = "\t;|, "
#: Lines that the delimiter is told from.
_SAMPLED = 60
#: Fewer are taken from a large file, whose lines may be long.
_SAMPLED_IF_LARGE = 12


def decode(raw: bytes, options: Options) -> str:
    from bs4 import UnicodeDammit

    if not raw:
        raise InputError("it holds no table.")
    found = UnicodeDammit(raw, user_encodings=[options.encoding] if options.encoding else _ENCODINGS)
    text = found.unicode_markup or ""
    if len(found.tried_encodings) > 1:
        if options.encoding:
            raise InputError(f"it is not {options.encoding} text. Check {flag('encoding')}.")
        # Numbers are the same in every legacy code page; only names can be affected.
        options.note(
            f"Not valid UTF-8, so read as {found.original_encoding}. If names look wrong, set {flag('encoding')}."
        )
    if "\0" in text[:100_000]:
        raise InputError(
            f"it is neither text nor a format that riemprox reads. For UTF-16, set {flag('encoding')} to utf-16-le."
        )
    return io.IncrementalNewlineDecoder(None, translate=True).decode(text.lstrip("\ufeff").rstrip("\x1a"), final=True)


def split(text: str, delimiter: str) -> Rows:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t"))


def _sampled_lines(text: str) -> str:
    """Lines from all over the text that are no comments, and no parts of a quoted cell."""
    count = _SAMPLED_IF_LARGE if len(text) > 10**6 else _SAMPLED
    places = [k * len(text) // count for k in range(1, count + 1)]
    starts = {text.rfind("\n", 0, place) + 1 for place in [*places, len(text.rstrip())]}
    lines = (next(_LINE.finditer(text, start))[0] for start in sorted(starts))
    return "\n".join(line for line in lines if line.strip() and not line.startswith("#") and line.count('"') % 2 == 0)


def _merit(sample: str, delimiter: str) -> tuple[bool, bool, float]:
    """Whether it splits off any numbers; whether it is beyond doubt; and the share of the cells that are numbers."""
    try:
        rows = split(sample, delimiter)
    except csv.Error:
        rows = []
    if not rows:
        return False, False, 0.0
    width, agreeing = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows if len(row) == width for cell in row[:200]]
    # A blank counts against it, or any delimiter that is doubled would seem as good as the right one.
    cells = [cell for cell in cells if not cell.strip() or not is_missing(cell)]
    # A cell that ends in a comma has kept the true delimiter.
    numeric = sum(is_number(cell) and not cell.endswith(",") for cell in cells) / max(len(cells), 1)
    is_sure = delimiter in "\t;" and agreeing == len(rows)  # a comma may be a decimal mark, and these cannot
    return width > 1 and numeric > 0, is_sure, round(numeric * agreeing / len(rows), 1)


def _delimiter(text: str) -> str:
    """The one that splits the lines evenly, and most nearly into numbers."""
    sample = _sampled_lines(text)
    merits = {delimiter: _merit(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][0] else ","


def body_and_delimiter(text: str, options: Options) -> tuple[str, str]:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    text = text.split("\n", options.skip_rows)[-1]
    if delimiter == "::" or (not delimiter and re.match(r"\d+::\d+::", text)):  # as MovieLens has
        return text.replace("::", "\t"), "\t"
    if options.text_only:
        delimiter = delimiter or max("\t;,", key=text[:5000].count)
    delimiter = delimiter or _delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, 'tab' or 'space'; not {delimiter!r}.")
    return text, delimiter


def rows_of(text: str, delimiter: str, options: Options) -> Rows:
    # Until it is converted, each cell is a Python string.
    options.allow(len(text) + 60 * (text.count(delimiter) + text.count("\n")), "as a table of text, it")
    try:
        return split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"it is not a well-formed table ({error}). Check its quotes.") from error
