"""What the estimators accept as a table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError
from riemprox.io._row_blocks import SMALL_TABLE, RowBlocks, in_blocks, not_finite
from riemprox.support import warn

from .names import feature_places, is_annotated


def _is_backed_view(table: Any) -> bool:
    """anndata reads all of such a view whenever it is asked for X."""
    return is_annotated(table) and getattr(table, "is_view", False) and table.isbacked


def _matrix(table: Any) -> Any:
    if not is_annotated(table):
        return table
    values = table.X
    if values is None:
        raise InputError("The AnnData has no X. Give one of its layers.")
    return values


def as_blocks(table: Any) -> RowBlocks | None:
    return None if _is_backed_view(table) else in_blocks(_matrix(table))


def _warn_of_reading_whole(table: Any, reason: str) -> None:
    if math.prod(table.shape) > SMALL_TABLE:
        warn(f"{reason} cannot be read in blocks, so it is now read into memory.")


def in_precision_of(table: Any, values: Any) -> Any:
    return values.astype(np.float32 if table.dtype == np.float32 else float, copy=False)


def unwrapped(table: Any) -> Any:
    """Masked cells become NaN, and an AnnData, or a matrix on disk or on a cluster, becomes one in memory."""
    blocks = as_blocks(table)
    if blocks:
        return in_precision_of(blocks, blocks.whole())
    if np.ma.isMaskedArray(table):
        if table.dtype.kind != "f":
            table = table.astype(float)
        return np.ma.filled(table, np.nan)
    if type(table).__module__.startswith("anndata"):
        if _is_backed_view(table):
            _warn_of_reading_whole(table, "A view of a backed AnnData")
        table = _matrix(table)
        if hasattr(table, "group") and table.format == "csc":
            _warn_of_reading_whole(table, "A sparse matrix that is stored by columns (CSC)")
        if hasattr(table, "to_memory"):
            return table.to_memory()
    return table


def columns_of(table: Any, columns: Any) -> Any:
    """Still unread, if the table can be read in blocks."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns].to_numpy()
    blocks = as_blocks(table)
    if blocks:
        return blocks[:, columns]
    values = unwrapped(table)
    if not sparse.issparse(values):
        values = np.asarray(values)
    return values[:, columns]


def with_features(name: str, table: Any, features: Sequence[str] | None) -> Any:
    """The columns that have the names of a fit's `features`, in that order. A table without names goes by position."""
    places = feature_places(name, table, features)
    return table if places is None else columns_of(table, places)


def require_finite(name: str, table: Any, features: Any = None, *, allow_nan: bool = False, advice: str = "") -> None:
    rows, columns = not_finite(table, allow_nan=allow_nan)
    if not rows.size:
        return
    message = f"{name} has {len(rows)} NaN or infinite value(s), the first at row {rows[0]}, column {columns[0]}"
    if features is not None:
        message += f" ({features[columns[0]]!r})"
    if allow_nan or not np.isnan(table[rows, columns]).any():
        advice = ""
    raise InputError(f"{message}.{advice}")
