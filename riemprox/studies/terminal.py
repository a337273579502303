"""A study's summary as plain text, for a terminal or a notebook."""

from typing import Any

from .report import layout
from .rows import GAP, by_setting, is_solved

_USUAL = ("F", "stationarity", "iterations", "seconds", "sparsity")
#: The digits of an F that is no mean, as `run` prints it.
_OF_ONE_RUN = 9


def _status(row: dict[str, Any]) -> str:
    if row["status"] == "converged" and not is_solved(row):
        return "converged above its target"
    return row["status"]


def as_cells(found: Any) -> list[list[str]]:
    """The first row is the heading."""
    groups = [group for _, group in by_setting(found.varied, found.summary())]
    lines = [line for group in groups for line in group]
    keys = ["method", *(key for key in found.varied if key != "seed")]
    columns = [[key, *(str(line[key]) for line in lines)] for key in keys]
    if "seed" in found.varied:
        report = found.report
        last = ["failures", *(f"{line['failures']} of {line['runs']}" for line in lines)]
    else:
        report = {"digits": {"F": _OF_ONE_RUN}} | found.report
        last = ["status", *map(_status, found.rows)]
    for shown in layout(found, report, [*_USUAL, *found.metrics, GAP]):
        columns.append([shown.name, *(cell for group in groups for cell in shown.cells(group))])
    return list(map(list, zip(*columns, last, strict=True)))


def as_lines(found: Any) -> list[str]:
    """The first column is to the left, and the others to the right."""
    rows = as_cells(found)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
