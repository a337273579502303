"""Missing values: the codes that `na` names become NaN, and `missing` says what becomes of those."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError, Team
from riemprox.support import listed

from ._arrays import entries_of, places_of
from ._table import Columns, Options, Table, flag

POLICIES = ("error", "mean", "drop-features", "drop-samples", "fit")


def given_codes(na: object) -> tuple[str, ...]:
    """Each as text. One string may hold several, separated by commas."""
    items = na if isinstance(na, list | tuple | set | np.ndarray) else [na]
    if not all(isinstance(each, str | int | float | np.number) and not isinstance(each, bool) for each in items):
        raise InputError(f"na must be a number, a piece of text, or a list of them; not {na!r}.")
    return tuple(code.strip() for each in items for code in str(each).split(","))


def _as_stored(code: str) -> list[float]:
    """The file may hold the number in single precision."""
    with suppress(ValueError), np.errstate(over="ignore"):
        return [float(code), float(np.float32(code))]
    return []


def _is_for_one_feature(code: str) -> bool:
    """As age:99 is."""
    name, _, number = code.rpartition(":")
    return bool(name and _as_stored(number))


def _blank_numbers(values: Any, codes: Sequence[str], feature: int | None = None) -> int:
    numbers = [number for code in codes for number in _as_stored(code)]
    if sparse.issparse(values):
        if 0 in numbers:
            raise InputError(f"its matrix is sparse, so its zeros cannot be missing. Check {flag('na')}.")
        entries = values.data
        coded = np.isin(entries, numbers) & (feature is None or values.indices == feature)
    else:
        entries = values if feature is None else values[:, feature]
        coded = np.isin(entries, numbers)
    entries[coded] = np.nan
    return coded.sum()


def blank_everywhere(found: Table | Columns, options: Options) -> None:
    """Makes every cell that holds one of the codes for all features, as a number or as text, a missing one."""
    codes = [code for code in options.na if not _is_for_one_feature(code)]
    if not codes:
        return
    if isinstance(found, Columns):
        count = _blank_numbers(found.numbers, codes)
        for j, rows in list(found.others.items()):
            cells = found.cells(j)
            found.others[j] = [i for i in rows if cells[i] not in codes]
            count += len(rows) - len(found.others[j])
        found.others = {j: rows for j, rows in found.others.items() if rows}
    elif found.values.dtype.kind in "biuf":
        values = found.values
        if sparse.issparse(values):
            values = sparse.csr_array(values)
        found.values = values.astype(values.dtype if values.dtype.kind == "f" else float)
        count = _blank_numbers(found.values, codes)
    else:
        return
    options.note(f"{count} cell(s) hold {listed(codes)}, and are taken as missing.")


def blank_in_features(table: Table, options: Options) -> None:
    codes = list(filter(_is_for_one_feature, options.na))
    if codes and not sparse.issparse(table.values):
        table.values = table.values.copy()  # it may be a view of the file's bytes
    for code in codes:
        name, _, number = code.rpartition(":")
        count = sum(_blank_numbers(table.values, [number], j) for j, each in enumerate(table.features) if each == name)
        table.notes.append(f"{count} cell(s) of the feature {name!r} hold {number}, and are taken as missing.")


def fill_with_means(values: Any, gaps: Array, sites: Team) -> None:
    """Puts each feature's mean, over the values of all sites, in place of the entries that `gaps` marks."""
    entries = entries_of(values)
    columns = places_of(values, gaps)[1]
    entries[gaps] = 0.0
    counts = values.shape[0] - np.bincount(columns, minlength=values.shape[1])
    sums, counts = sites.sum([np.ravel(values.sum(axis=0)), counts])
    entries[gaps] = (sums / np.maximum(counts, 1))[columns]


def _described(table: Table, marked: Array, kind: str) -> str:
    rows, columns = places_of(table.values, marked)
    place = f"sample {table.samples[rows[0]]!r}, feature {table.features[columns[0]]!r}"
    return f"it has {len(rows)} {kind} value(s), the first at {place}."


def resolve(table: Table, policy: str) -> None:
    """Refuses infinite values, and deals with NaN by one of the `POLICIES`."""
    entries = entries_of(table.values)
    gaps = ~np.isfinite(entries)
    if not gaps.any():
        return
    if np.isinf(entries[gaps]).any():
        raise InputError(_described(table, np.isinf(entries), "infinite"))
    if policy == "error":
        remedy = f" Set {flag('missing')} to fit, mean, drop-features or drop-samples."
        raise InputError(_described(table, gaps, "missing") + remedy)
    if policy == "mean":
        fill_with_means(table.values, gaps, Team())
        table.notes.append(f"Replaced {np.count_nonzero(gaps)} missing value(s) by their feature's mean.")
    elif policy != "fit":
        what = policy.removeprefix("drop-")
        axis = ("samples", "features").index(what)
        gone = np.unique(places_of(table.values, gaps)[axis])
        table.select(what, np.delete(np.arange(table.shape[axis]), gone), "have missing values")
        table.notes.append(f"Dropped {len(gone)} {what} with missing values.")
