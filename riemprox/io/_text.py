"""Delimited text, as people and spreadsheets save it, down to a grid of cells."""

import codecs
import csv
import io
import re
from collections import Counter

from .._base.errors import InputError
from ._cells import MISSING, is_number
from ._table import Options, flag

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GEO_TABLE = re.compile(r"^!(\w+)_table_begin[^\n]*\n(.*?)(^!\1_table_end|\Z)", re.MULTILINE | re.DOTALL)
#: Lines that the delimiter is told from; fewer where they may be long.
_SAMPLED, _SAMPLED_LONG = 60, 12


def decode(raw: bytes, options: Options, notes: list[str]) -> str:
    encoding = options.encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) // 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[0:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"it is not {encoding} text ({error}). Set {flag('encoding')}.") from error
        # Numbers are the same in every legacy code page; only names can be affected.
        text = raw.decode("utf-8", errors="replace")
        damaged = 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore"))
        text = text if damaged else raw.decode("cp1252", errors="replace")
        guess = "UTF-8 with some stray bytes" if damaged else "Windows-1252"
        notes.append(f"Not valid UTF-8, so read as {guess}. If names look wrong, set {flag('encoding')}.")
    if "\0" in text[:100_000]:
        raise InputError("it is neither text nor a format that riemprox reads.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def geo_table(text: str) -> str | None:
    """The data table of a GEO series matrix or SOFT file; None for any other text."""
    if not text.lstrip().startswith(("!", "^")):
        return None
    tables = list(_GEO_TABLE.finditer(text))
    if not tables:
        return None
    if len(tables) > 1 or tables[0][1] == "platform":
        raise InputError("it is a SOFT family or platform file. Use the series matrix or the GDS file instead.")
    if not tables[0][3]:
        raise InputError("its table has no end marker, so the file is cut short.")
    if "\n" not in tables[0][2].strip():
        raise InputError("its GEO table has no rows. Such a series keeps its values in supplementary files.")
    return tables[0][2]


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
