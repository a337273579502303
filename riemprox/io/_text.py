"""Delimited text, as people and spreadsheets save it, down to a grid of cells."""

import csv
import io
import re
from collections import Counter

from riemprox import InputError

from ._cells import MISSING, is_number
from ._table import Options, flag

_ENCODINGS = ["utf-8", "cp1252", "latin-1"]
#: Lines that the delimiter is told from; fewer where they may be long.
_SAMPLED, _SAMPLED_LONG = 60, 12


def decode(raw: bytes, options: Options, notes: list[str]) -> str:
    from bs4 import UnicodeDammit

    if not raw:
        raise InputError("it holds no table.")
    found = UnicodeDammit(raw, user_encodings=[options.encoding] if options.encoding else _ENCODINGS)
    text = found.unicode_markup or ""
    if len(found.tried_encodings) > 1:
        if options.encoding:
            raise InputError(f"it is not {options.encoding} text. Check {flag('encoding')}.")
        # Numbers are the same in every legacy code page; only names can be affected.
        notes.append(
            f"Not valid UTF-8, so read as {found.original_encoding}. If names look wrong, set {flag('encoding')}."
        )
    if "\0" in text[:100_000]:
        raise InputError(
            f"it is neither text nor a format that riemprox reads. For UTF-16, set {flag('encoding')} to utf-16-le."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def split(text: str, delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t"))


def _is_missing(cell: str) -> bool:
    """A blank is not, or any delimiter that is doubled would seem as good as the right one."""
    return bool(cell.strip()) and cell.strip().lower() in MISSING


def _delimiter(text: str) -> str:
    """The one that splits lines from all over the text evenly, and most nearly into numbers."""
    count = _SAMPLED_LONG if len(text) > 10**6 else _SAMPLED
    starts = sorted(
        {text.rfind("\n", 0, k * len(text) // count) + 1 for k in range(1, count + 1)} | {text.rstrip().rfind("\n") + 1}
    )
    lines = (text[start : end if (end := text.find("\n", start)) >= 0 else None] for start in starts)
    sample = "\n".join(line for line in lines if line.strip() and not line.startswith("#") and line.count('"') % 2 == 0)

    def merit(delimiter: str) -> tuple[bool, bool, float, int]:
        try:
            rows = split(sample, delimiter)
        except csv.Error:
            return False, False, 0.0, 0
        width, agreeing = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        cells = [cell for row in rows if len(row) == width for cell in row[:200] if not _is_missing(cell)]
        numeric = sum(map(is_number, cells)) / max(len(cells), 1)
        return (
            width > 1 and numeric > 0,
            delimiter in "\t;" and agreeing == len(rows),  # a comma may be a decimal mark, and these cannot
            round(numeric * agreeing / max(len(rows), 1), 1),
            -"\t;|, ".index(delimiter),
        )

    best = max("\t;|, ", key=merit)
    return best if merit(best)[0] else ","


def body_and_delimiter(text: str, options: Options) -> tuple[str, str]:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    text = text.split("\n", options.skip_rows)[-1]
    if options.text_only:
        delimiter = delimiter or max("\t;,", key=text[:5000].count)
    delimiter = delimiter or _delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"the delimiter must be one character, 'tab' or 'space'; not {delimiter!r}.")
    return text, delimiter


def cells(text: str, delimiter: str, options: Options) -> list[list[str]]:
    # Until it is converted, each cell is a Python string.
    options.allow(len(text) + 60 * (text.count(delimiter) + text.count("\n")), "as a table of text, it")
    try:
        return split(text, delimiter)
    except csv.Error as error:
        raise InputError(f"it is not a well-formed table ({error}). Check its quotes.") from error
