"""What a cell of text holds: a number as people write them, a gap, or words."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from riemprox import Array, InputError

from ._table import flag

MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "?", ".", "..", "...", ":", "-", "--"}
#: A cell that stands for a number which was too small or too large to measure.
CENSORED = re.compile(r"[<>\u2264\u2265].*|n\.?d\.?|b\.?[dq]\.?l\.?|l+o[dq]|trace", re.IGNORECASE)
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
#: For each decimal mark, a number whose thousands are grouped.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}' \u00a0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_signed(cell.strip())) is not None


def has_number(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def _signed(cell: str) -> str:
    """Accountants write a negative number in brackets, or with the minus behind it."""
    if cell[-1:] == ")" and cell[0] == "(" and cell[1] not in "-+":
        return "-" + cell[1:-1].strip()
    if cell[-1:] in ("-", "\u2212") and cell[:1].isdigit():
        return "-" + cell[:-1]
    return cell


def number_of(cell: str, decimal: str) -> float | None:
    """NaN for a gap, and None for words."""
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


def numbers_of(column: Array, decimal: str) -> tuple[Array, list[int]]:
    """The numbers in some cells, and the positions of those that are neither numbers nor missing."""
    if decimal == "." and "_" not in "".join(column.tolist()):  # Python would read the name 1_2 as twelve
        with suppress(ValueError):
            return column.astype(float), []
    cells = column.tolist()
    distinct = {cell: number_of(cell, decimal) for cell in set(cells)}
    if set(distinct.values()) == {None}:
        return np.full(len(cells), np.nan), list(range(len(cells)))
    values = list(map(distinct.__getitem__, cells))
    return np.array(values, dtype=float), [i for i, value in enumerate(values) if value is None]


def as_text(numbers: Array) -> list[str]:
    return ["" if cell != cell else f"{cell:.15g}" for cell in numbers.tolist()]


def decimal_mark(rows: list[list[str]]) -> str:
    """The one with which more cells can be read. A tie is an error."""
    rows = rows[:2000]
    marked = [_signed(cell.strip()) for row in rows for cell in row[:200] if "," in cell or "." in cell]
    numbers = list(filter(is_number, marked[:20_000]))
    example = next((cell for cell in numbers if "," in cell), None)
    if example is None:
        _refuse_grouping_points(numbers, rows)
        return "."
    unread = {mark: sum(number_of(cell, mark) is None for cell in numbers) for mark in ".,"}
    if unread["."] == unread[","]:
        raise InputError(
            f"the comma in {example!r} may mark decimals or thousands. Set {flag('decimal')} to ',' or '.'."
        )
    return min(unread, key=unread.__getitem__)


def _refuse_grouping_points(pointed: list[str], rows: list[list[str]]) -> None:
    """Among whole numbers below 1000, 5.000 is more likely five thousand than five."""
    if not pointed or not all(map(_GROUPED[","].fullmatch, pointed)):
        return
    whole = []
    for column in zip(*rows, strict=False):
        cells = [cell.strip() for cell in column if is_number(cell)]
        if "." in "".join(cells):
            whole += [cell.lstrip("+-") for cell in cells if "." not in cell]
    if whole and max(map(len, whole)) <= 3:
        raise InputError(
            f"the point in {pointed[0]!r} may mark decimals or thousands. Set {flag('decimal')} to '.' or ','."
        )
