"""The estimators' check of a table. It loads scikit-learn, which takes long, so the commands do not import it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data

from riemprox import InputError
from riemprox.io._row_blocks import finite

from .arrays import as_blocks, require_finite, unwrapped, with_features
from .names import feature_names, is_annotated

#: For scikit-learn's validation. What is not finite is left to `require_finite`, which says where it is.
ACCEPTED: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32], "ensure_all_finite": False}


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
    names = None
    if is_annotated(table):
        names = feature_names(table)
        if features is None:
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
