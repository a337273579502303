"""Codes that stand for missing values, such as -999 or ***."""

import shlex
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from .._base.errors import InputError, listed
from ._table import Columns, Table, flag

#: A feature with fewer values than this may be a rating or a category, whose values do repeat and stand apart.
_FEWEST_VALUES = 8
#: Features are judged by about so many samples.
_MOST_SAMPLES = 5000
_FEWEST_CELLS, _MOST_CODES = 3, 3


def given_codes(na: object) -> tuple[str, ...]:
    """Each as text. One string may hold several, separated by commas."""
    items = na if isinstance(na, list | tuple | set | np.ndarray) else [na]
    if not all(isinstance(each, str | int | float | np.number) and not isinstance(each, bool) for each in items):
        raise InputError(f"na must be a number, a piece of text, or a list of them; not {na!r}.")
    return tuple(code.strip() for each in items for code in str(each).split(","))


def blank(found: Table | Columns, codes: Sequence[str], notes: list[str]) -> None:
    """Makes every cell that holds one of the codes a missing one."""
    numbers, count = [], 0
    for code in codes:
        with suppress(ValueError), np.errstate(over="ignore"):
            numbers += [float(code), float(np.float32(code))]  # the file may hold it in single precision
    if isinstance(found, Columns):
        for j, rows in list(found.others.items()):
            cells = found.cells(j)
            found.others[j] = [i for i in rows if cells[i] not in codes]
            count += len(rows) - len(found.others[j])
        found.others = {j: rows for j, rows in found.others.items() if rows}
        entries = found.numbers
    elif found.values.dtype.kind in "biuf":
        values = sparse.csr_array(found.values) if sparse.issparse(found.values) else found.values
        found.values = values = values.astype(values.dtype if values.dtype.kind == "f" else float)
        if sparse.issparse(values) and 0 in numbers:
            raise InputError(f"its matrix is sparse, so its zeros cannot be missing. Check {flag('na')}.")
        entries = values.data if sparse.issparse(values) else values
    else:
        return
    entries[coded := np.isin(entries, numbers)] = np.nan
    notes.append(f"{count + coded.sum()} cell(s) hold {listed(codes)}, and are taken as missing.")


def suspected(values: Array) -> list[float]:
    """Values that repeat, and are further from the rest of their feature than its whole range."""
    ordered, votes = np.sort(values[:: len(values) // _MOST_SAMPLES + 1], axis=0), Counter[float]()
    varied = (np.diff(ordered, axis=0) > 0).sum(axis=0) >= _FEWEST_VALUES
    for sign in (1, -1):
        own = sign * ordered[:, varied]
        extreme = np.fmin.reduce(own)
        rest = np.where(own > extreme, own, np.nan)
        nearest, farthest = np.fmin.reduce(rest), np.fmax.reduce(rest)
        for j in np.flatnonzero(nearest - extreme > farthest - nearest):
            votes[float(sign * extreme[j]) + 0.0] += int((own[:, j] == extreme[j]).sum())
    # Among many features, some outliers are equal by chance or because a feature is repeated. A code is in several
    # samples, and stands apart in most places where it is.
    return [
        code
        for code, count in votes.most_common(_MOST_CODES)
        if count >= max(_FEWEST_CELLS, (ordered[:, varied] == code).sum() / 2)
        and (values == code).any(axis=1).sum() > 1
    ]


def about_codes(table: Table) -> list[str]:
    return [
        f"The value {code:.10g} comes {(table.values == code).sum()} times, far from the other values of "
        f"{listed([table.features[j] for j in np.flatnonzero((table.values == code).any(axis=0))], 3)}. "
        f"If it is a code for a missing value, pass {shlex.quote(f'--na={code:.10g}')}."
        for code in table.codes
    ]
