"""Decides which of a file's columns are data, which hold names, and which are set aside."""

import re

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, unknown
from ._cells import Columns
from ._table import Options, Table, flag, listed

_NAME_HEADINGS = re.compile(
    r"|unnamed: 0|#|index|row|name|id|id_ref|(sample|subject|patient|gene|probe|feature|row|cell)[ _.]?(id|name|no)?",
    re.IGNORECASE,
)
_FEATURE_HEADINGS = re.compile(
    r"id_ref|gid|y?orf|(ens(embl)?[ _.]?)?(gene|probe|probeset|transcript|feature)s?[ _.]?(id|name|symbol)?",
    re.IGNORECASE,
)
#: Numbers that describe a row and are no measurement: class labels, and Cluster's weights.
_NOT_DATA = {"label", "labels", "class", "target", "gweight", "gorder"}


def _positions(names: tuple[str, ...], header: list[str]) -> set[int]:
    # A name that is no heading may be several, separated by commas.
    names = tuple(part.strip() for name in names for part in ([name] if name in header else name.split(",")))
    for name in set(names) - set(header):
        raise unknown("column", name, header)
    return {j for j, heading in enumerate(header) if heading in names}


def _name_column(table: Columns, header: list[str], options: Options, taken: set[int]) -> int | None:
    if options.names is not None:
        return min(_positions((options.names,), header))
    if 0 not in taken and table.header and _NAME_HEADINGS.fullmatch(header[0]):
        first = table.numbers[:, 0]
        if 0 in table.text or np.array_equal(first, np.round(first)):
            return 0
    texts = [j for j in table.text if j not in taken and j not in table.faults]
    return next((j for j in texts if len(set(table.text[j])) > 0.5 * len(table.text[j])), None)


def arrange(table: Columns, options: Options, notes: list[str]) -> tuple[Table, bool]:
    """The data as it lies in the file, and whether the file itself says that its rows are features."""
    header = table.header or [str(j + 1) for j in range(table.numbers.shape[1])]
    chosen, dropped = _positions(options.columns, header), _positions(options.drop, header)
    names = _name_column(table, header, options, chosen | dropped)
    blank: Array = np.all(np.isnan(table.numbers), axis=0)
    kept, aside = [], []
    for j, heading in enumerate(header):
        if j == names or (blank[j] and j not in table.text and (not heading or table.header is None)):
            continue
        if j in dropped or (chosen and j not in chosen):
            aside.append(heading)
        elif j in table.faults or (j in chosen and j in table.text):
            row, cell = table.faults.get(j, (0, table.text[j][0]))
            raise InputError(
                f"column {heading!r} has {cell!r} in data row {row + 1}, which is not a number. "
                f"Correct it, or set the column aside with {flag('drop')}."
            )
        elif j in table.text or (not chosen and heading.lower() in _NOT_DATA):
            aside.append(heading)
        else:
            kept.append(j)
    if not kept:
        raise InputError(f"it has no column of numbers. Check {flag('delimiter')} and {flag('decimal')}.")
    rows: list[str] = []
    if names is not None:
        rows = table.text.get(names) or [f"{value:.15g}" for value in table.numbers[:, names]]
        notes.append(f"Names taken from column {header[names] or names + 1!r}.")
    if aside:
        notes.append(f"Columns set aside: {listed(aside)}.")
    headings = [header[j] for j in kept] if table.header else []
    by_heading = names is not None and _FEATURE_HEADINGS.fullmatch(header[names]) is not None
    return Table(table.numbers[:, kept], headings, rows, notes), by_heading
