"""Judges by the numbers whether a feature, a sample or a value is no measurement.

The rules are in `features`, `samples` and `codes`, with `ranks` and `totals` for what columns and rows share.
This module shows them the table, and `verdicts` acts on what they find.
"""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import dense, spaced
from .._cells import is_number
from .._row_blocks import RowBlocks
from .._table import Options, Table
from .codes import suspected
from .features import odd_features
from .findings import NARROW
from .samples import may_be_header, rank_rows, summary_rows
from .verdicts import Verdicts, refusal, target

__all__ = ["POLICIES", "examine", "refusal", "target"]

POLICIES = ("error", "defer", "codes", "ignore")
#: Features are judged by about so many samples.
_MOST_SAMPLES = 5000
#: The cells that are made dense, or gathered from blocks. A larger sparse matrix is examined only if it is narrow.
_MOST_CELLS = 1_000_000


def examine(
    table: Table, options: Options, *, transposed: bool = False, headless: bool = False, nameless: bool
) -> None:
    """`headless` says that the file's first row was taken for data, though nobody said so."""
    if options.doubts == "ignore" or _is_of_pairs(table):
        return
    verdicts = Verdicts(table, options, transposed, nameless)
    values = table.values
    m, n = table.shape
    is_narrow = n <= NARROW
    is_small = m * n <= _MOST_CELLS or (is_narrow and m * n <= 10 * _MOST_CELLS)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if isinstance(values, RowBlocks):
            if is_small or is_narrow or not hasattr(values.source, "group"):  # which anndata's sparse ones have
                _in_blocks(table, verdicts)
        elif is_small or not sparse.issparse(values):
            _in_memory(table, verdicts, headless)
    verdicts.conclude()


def _is_of_pairs(table: Table) -> bool:
    """Covariances, distances and graphs have no samples."""
    if table.shape[0] != table.shape[1] or isinstance(table.values, RowBlocks):
        return False
    corner = dense(table.values[:100, :100])
    return table.features == table.samples or np.allclose(corner, corner.T, equal_nan=True)


def _descriptions(table: Table, transposed: bool) -> list[list[str]]:
    """The samples' names, and the first columns of text. Where each country has many rows, those name regions."""
    found = [table.samples] if table.named else []
    if not transposed:  # labels above columns name conditions, and "total" is one of those
        labels = list(table.labels.values())[:3]
        found += [cells for cells in labels if not is_number(cells[0]) and cells != table.samples]
    return found


def _in_memory(table: Table, verdicts: Verdicts, headless: bool) -> None:
    values = dense(table.values)
    verdicts.on_codes(suspected(spaced(values, _MOST_SAMPLES), np.fmin.reduce(values), np.fmax.reduce(values)))
    if verdicts.options.doubts == "codes":
        return
    if headless and may_be_header(values.T if verdicts.transposed else values):
        verdicts.pressing.append(
            "The first row may be a header of numbers, unlike the rest. Pass --header, or --no-header if it is data."
        )
        return
    # A counter hides a row of totals, and a row of totals hides a counter.
    verdicts.on_features(odd_features(spaced(values, _MOST_SAMPLES), table))
    verdicts.on_samples(rank_rows(dense(table.values)))
    verdicts.on_samples(summary_rows(dense(table.values), table.samples, _descriptions(table, verdicts.transposed)))
    if table.shape[0] < len(values):
        verdicts.on_features(odd_features(spaced(dense(table.values), _MOST_SAMPLES), table))


def _in_blocks(table: Table, verdicts: Verdicts) -> None:
    """One pass gathers evenly spaced rows, each column's extremes, and a few whole columns for the rows' totals."""
    m, n = table.shape
    stride = m // np.clip(_MOST_CELLS // n, 50, _MOST_SAMPLES) + 1
    columns = np.unique(np.linspace(0, n - 1, np.clip(_MOST_CELLS // m, 4, 50)).astype(int))

    def sketch(block: Any, start: int) -> list[tuple[Any, ...]]:
        block = dense(block)
        rows = block[-start % stride :: stride].copy()
        ranks = {start + i: each for i, each in rank_rows(block).items()}
        return [(rows, np.fmin.reduce(block), np.fmax.reduce(block), block[:, columns], ranks)]

    rows, lows, highs, tall, ranks = zip(*table.values.total(sketch, "Checking"), strict=True)
    spread = np.concatenate(rows)
    verdicts.on_codes(suspected(spread, np.fmin.reduce(lows), np.fmax.reduce(highs)))
    if verdicts.options.doubts == "codes":
        return
    found = summary_rows(np.concatenate(tall), table.samples, _descriptions(table, transposed=False))
    for each in ranks:
        found |= each
    spread = spread[[i not in found for i in range(0, m, stride)]]
    verdicts.on_features(odd_features(spread, table))
    verdicts.on_samples(found)
