"""From what a file holds to a table of samples x features, with their names.

`columns` tells a file's data from its names and labels, by the rules in `bookkeeping`. `long` widens a long table.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError

from .._names import rows_are_features
from .._patterns import named, split_by
from .._table import Columns, Options, Table
from .columns import BY_ROW_NAMES, arrange
from .long import FEW_VALUES, widened


def as_table(found: Table | Columns, options: Options) -> tuple[Table, str | None]:
    """The data the way round that the file has it, and what says that its rows are features, if anything does."""
    if isinstance(found, Table):
        if options.names or options.pivot:
            raise InputError("names and pivot apply to tables with columns, and this file holds a bare matrix.")
        found.notes = options.notes
        return found, BY_ROW_NAMES if rows_are_features(found.samples, found.features) else None
    if found.header and not options.vector and not options.features_in_rows:
        return _wide_or_widened(found, found.header, options)
    if options.pivot is not None:
        raise InputError("pivot applies to a long table with a header, and with samples in its rows.")
    return arrange(found, options)


def _wide_or_widened(found: Columns, header: list[str], options: Options) -> tuple[Table, str | None]:
    # Names that are not the file's columns may be those of the wide table.
    own: dict[str, Any] = {}
    later: dict[str, Any] = {}
    for key in ("columns", "drop", "keep"):
        own[key], later[key] = split_by(getattr(options, key), header)
    has_few_values = found.numbers.shape[1] - len(found.others) <= FEW_VALUES
    if any(later.values()):
        as_long = replace(options, features_in_rows=False, **own)
        wide = (has_few_values or own["columns"]) and widened(arrange(found, as_long)[0], as_long)
        if not wide:
            return arrange(found, options)
        name_and_select(wide, Options(**later))
        return wide, None
    table, evidence = arrange(found, options)
    long = table
    if evidence and has_few_values:  # a long table's column of features can look like such evidence
        long = arrange(found, replace(options, features_in_rows=False))[0]
    wide = widened(long, options)
    if wide:
        return wide, None
    return table, evidence


def orient(table: Table, evidence: str | None, options: Options, *, bare: bool) -> bool:
    """Puts the samples in rows, as float64, and says whether that turned the table. A `bare` one had no `Columns`."""
    values = table.values
    if options.vector and values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        raise InputError(f"it must hold a 2-D matrix of real numbers, not {values.dtype} of shape {values.shape}.")
    transposed = bool(options.features_in_rows)
    if options.features_in_rows is None and evidence:
        transposed = True
        table.notes.append(f"{evidence} that rows are features; --samples-in-rows (features_in_rows=false) overrides.")
    if transposed:
        if bare:  # these were of the other axis
            table.aliases = []
            table.labels = {name: cells for name, cells in table.labels.items() if len(cells) != values.shape[0]}
        values = values.T
        table.features, table.samples = table.samples, table.features
    if bare:
        table.named = len(table.samples) == values.shape[0]
    table.oriented |= bool(options.features_in_rows is not None or evidence or options.vector or options.wanted)
    table.single = values.dtype == np.float32
    if sparse.issparse(values):
        table.values = sparse.csr_array(values, dtype=float)
    else:
        table.values = np.ascontiguousarray(values, float)
    return transposed


def name_and_select(table: Table, options: Options) -> None:
    """Numbers what has no names, and applies `columns` and `drop`."""
    m, n = table.shape
    if len(table.samples) != m:
        table.samples = [str(i + 1) for i in range(m)]
    if len(table.features) != n:
        table.features = [f"x{j}" for j in range(n)]
    features, samples = named(options, {"feature": table.features, "sample": table.samples})
    if options.columns or options.drop:
        table.select("features", sorted(features.left_of(n)), "are dropped")
        table.select("samples", sorted(samples.left_of(m)), "are dropped")


def name_as_wanted(table: Table, wanted: frozenset[str]) -> None:
    """A fit to a file with no names knows its features by their order, which another such file has too."""
    if len(wanted) == table.shape[1] and all(map(str.isdigit, wanted)):
        table.features = sorted(wanted, key=int)
