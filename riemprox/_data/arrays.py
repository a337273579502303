"""What the estimators accept as a table."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .._base.errors import InputError
from .._linalg.row_blocks import BLOCK, RowBlocks, finite, in_blocks, not_finite
from .names import feature_names, feature_places, is_annotated

#: For scikit-learn's validation. What is not finite is left to `require_finite`, which says where it is.
ACCEPTED: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32], "ensure_all_finite": False}


def _is_backed_view(table: Any) -> bool:
    """anndata reads all of such a view whenever it is asked for X."""
    return is_annotated(table) and getattr(table, "is_view", False) and table.isbacked


def _matrix(table: Any) -> Any:
    if not is_annotated(table):
        return table
    if (values := table.X) is None:
        raise InputError("The AnnData has no X. Give one of its layers.")
    return values


def as_blocks(table: Any) -> RowBlocks | None:
    return None if _is_backed_view(table) else in_blocks(_matrix(table))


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
        table = _matrix(table)
        if hasattr(table, "group") and table.format == "csc":
            _warn_of_reading_whole(table, "A sparse matrix that is stored by columns (CSC)")
        return table.to_memory() if hasattr(table, "to_memory") else table
    return table


def columns_of(table: Any, columns: Any) -> Any:
    """Still unread, if the table can be read in blocks."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns].to_numpy()
    if (blocks := as_blocks(table)) is not None:
        return blocks[:, columns]
    values = unwrapped(table)
    return values[:, columns] if sparse.issparse(values) else np.asarray(values)[:, columns]


def with_features(name: str, table: Any, features: Sequence[str] | None) -> Any:
    """The columns that have the names of a fit's `features`, in that order. A table without names goes by position."""
    places = feature_places(name, table, features)
    return table if places is None else columns_of(table, places)


def require_finite(name: str, table: Any, features: Any = None, *, allow_nan: bool = False, advice: str = "") -> None:
    rows, columns = not_finite(table, allow_nan=allow_nan)
    if not rows.size:
        return
    named = "" if features is None else f" ({features[columns[0]]!r})"
    raise InputError(
        f"{name} has {len(rows)} NaN or infinite value(s), the first at row {rows[0]}, column {columns[0]}{named}."
        + advice * bool(not allow_nan and np.isnan(table[rows, columns]).any())
    )


def checked_x(
    estimator: Any,
    table: Any,
    *,
    reset: bool,
    features: Sequence[str] | None = None,
    lazily: bool = False,
    allow_nan: bool = False,
    advice: str = "",
) -> Any:
    """`reset` has the estimator learn the features' number and names. Otherwise they must be those that it knows.

    scikit-learn holds one DataFrame's names to another's. Those of an AnnData, and the `features` that a fit took from
    one, are matched here. With `lazily`, a table that can be read in blocks stays unread, and is checked as it is read.
    """
    names = feature_names(table) if is_annotated(table) else None
    if features is None and is_annotated(table):
        features = getattr(estimator, "feature_names_in_", None)
    is_matched = not reset and features is not None
    if is_matched:
        table = with_features("X", table, features)
    blocks = as_blocks(table) if lazily else None
    values = unwrapped(table) if blocks is None else np.zeros((1, blocks.width))
    try:
        if is_matched:
            values = check_array(values, input_name="X", estimator=estimator, **ACCEPTED)
        else:
            values = validate_data(estimator, values, reset=reset, **ACCEPTED)
    except ValueError as error:
        raise InputError(str(error)) from error
    if values.shape[1] != estimator.n_features_in_:
        raise InputError(f"X has {values.shape[1]} features, but the fit had {estimator.n_features_in_}.")
    if reset and names is not None:
        estimator.feature_names_in_ = np.array(names, dtype=object)
    if blocks is not None:
        return blocks.then(partial(finite, allow_nan=allow_nan, advice=advice))
    require_finite("X", values, getattr(estimator, "feature_names_in_", None), allow_nan=allow_nan, advice=advice)
    return values
