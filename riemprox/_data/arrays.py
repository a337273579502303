"""What the estimators accept as a table."""

import math
import warnings
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._base.errors import InputError
from .._linalg.row_blocks import BLOCK, RowBlocks, in_blocks, not_finite

#: For scikit-learn's validation. What is not finite is left to `require_finite`, which says where it is.
ACCEPTED: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32], "ensure_all_finite": False}


def is_annotated(table: Any) -> bool:
    return type(table).__module__.startswith("anndata") and hasattr(table, "var_names")


def _is_backed_view(table: Any) -> bool:
    """anndata reads all of such a view whenever it is asked for X."""
    return is_annotated(table) and getattr(table, "is_view", False) and table.isbacked


def as_blocks(table: Any) -> RowBlocks | None:
    return None if _is_backed_view(table) else in_blocks(table.X if is_annotated(table) else table)


def _warn_of_reading_whole(table: Any, reason: str) -> None:
    if math.prod(table.shape) > BLOCK:
        warnings.warn(f"{reason} cannot be read in blocks, so it is now read into memory.", UserWarning, stacklevel=6)


def unwrapped(table: Any) -> Any:
    """Masked cells become NaN, and an AnnData, or a matrix on disk or on a cluster, becomes one in memory."""
    if blocks := as_blocks(table):
        return blocks.whole().astype(np.float32 if blocks.dtype == np.float32 else float, copy=False)
    if np.ma.isMaskedArray(table):
        return np.ma.filled(table if table.dtype.kind == "f" else table.astype(float), np.nan)
    if type(table).__module__.startswith("anndata"):
        if _is_backed_view(table):
            _warn_of_reading_whole(table, "A view of a backed AnnData")
        table = getattr(table, "X", table)
        if hasattr(table, "group") and table.format == "csc":
            _warn_of_reading_whole(table, "A sparse matrix that is stored by columns (CSC)")
        return table.to_memory() if hasattr(table, "to_memory") else table
    return table


def require_finite(name: str, table: Any, features: Any = None, *, allow_nan: bool = False, advice: str = "") -> None:
    rows, columns = not_finite(table, allow_nan=allow_nan)
    if not rows.size:
        return
    named = "" if features is None else f" ({features[columns[0]]!r})"
    raise InputError(
        f"{name} has {len(rows)} NaN or infinite value(s), the first at row {rows[0]}, column {columns[0]}{named}."
        + advice * bool(not allow_nan and np.isnan(table[rows, columns]).any())
    )


def checked_x(estimator: Any, table: Any, *, reset: bool, allow_nan: bool = False, advice: str = "") -> Any:
    """`reset` has the estimator learn the features' number and names. Otherwise they must be those that it knows."""
    try:
        table = validate_data(estimator, unwrapped(table), reset=reset, **ACCEPTED)
    except ValueError as error:
        raise InputError(str(error)) from error
    require_finite("X", table, getattr(estimator, "feature_names_in_", None), allow_nan=allow_nan, advice=advice)
    return table
