"""What the estimators accept as a table."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from .._base.errors import InputError
from .._linalg.row_blocks import RowBlocks, in_blocks

#: For scikit-learn's validation. What is not finite is left to `require_finite`, which says where it is.
ACCEPTED: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32], "ensure_all_finite": False}


def is_annotated(table: Any) -> bool:
    return type(table).__module__.startswith("anndata") and hasattr(table, "var_names")


def as_blocks(table: Any) -> RowBlocks | None:
    if is_annotated(table) and getattr(table, "is_view", False) and table.isbacked:
        return None  # anndata reads all of such a view whenever it is asked for X
    return in_blocks(table.X if is_annotated(table) else table)


def unwrapped(table: Any) -> Any:
    """Masked cells become NaN, and an AnnData, or a matrix on disk or on a cluster, becomes one in memory."""
    if blocks := as_blocks(table):
        return blocks.whole().astype(np.float32 if blocks.dtype == np.float32 else float, copy=False)
    if np.ma.isMaskedArray(table):
        return np.ma.filled(table if table.dtype.kind == "f" else table.astype(float), np.nan)
    if type(table).__module__.startswith("anndata"):
        table = getattr(table, "X", table)
        return table.to_memory() if hasattr(table, "to_memory") else table
    return table


def require_finite(name: str, table: Any, features: Any = None, *, allow_nan: bool = False, advice: str = "") -> None:
    entries = table.data if sparse.issparse(table) else table
    if not (np.isinf(entries).any() if allow_nan else not np.isfinite(entries).all()):
        return
    table = table.tocoo() if sparse.issparse(table) else table
    entries = table.data if sparse.issparse(table) else table
    bad = np.argwhere(np.isinf(entries) if allow_nan else ~np.isfinite(entries))
    row, column = (table.row[bad[0, 0]], table.col[bad[0, 0]]) if sparse.issparse(table) else bad[0]
    named = "" if features is None else f" ({features[column]!r})"
    raise InputError(
        f"{name} has {len(bad)} NaN or infinite value(s), the first at row {row}, column {column}{named}."
        + advice * bool(not allow_nan and np.isnan(entries).any())
    )


def checked_x(estimator: Any, table: Any, *, reset: bool, allow_nan: bool = False, advice: str = "") -> Any:
    """`reset` has the estimator learn the features' number and names. Otherwise they must be those that it knows."""
    try:
        table = validate_data(estimator, unwrapped(table), reset=reset, **ACCEPTED)
    except ValueError as error:
        raise InputError(str(error)) from error
    require_finite("X", table, getattr(estimator, "feature_names_in_", None), allow_nan=allow_nan, advice=advice)
    return table
