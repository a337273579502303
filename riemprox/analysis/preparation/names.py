"""The names of a table's samples and features. An AnnData has them as a DataFrame does."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riemprox import Array, InputError
from riemprox.support import listed


def is_annotated(table: Any) -> bool:
    return type(table).__module__.startswith("anndata") and hasattr(table, "var_names")


def are_numbered(names: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2, ..., which is what a table has if it was given none."""
    return all(name == str(place) for place, name in enumerate(names))


def sample_names(table: Any) -> Any:
    """A pandas Index; None for a table that cannot have any, such as an array."""
    if is_annotated(table):
        return table.obs_names
    if hasattr(table, "iloc"):
        return table.index
    return None


def row_labels(table: Any, samples: int) -> Any:
    """The samples' names, or else their numbers."""
    names = sample_names(table)
    return range(samples) if names is None else names


def feature_names(table: Any) -> list[str] | None:
    """None for a table that cannot have any, such as an array."""
    names = table.var_names if is_annotated(table) else getattr(table, "columns", None)
    if names is None or callable(names):
        return None
    return list(map(str, names))


def feature_places(name: str, table: Any, wanted: Sequence[str] | None) -> Array | None:
    """The columns of `table` that hold a fit's features. None if its columns are to be taken as they stand."""
    own = feature_names(table)
    if wanted is None or own is None or own == list(wanted):
        return None
    asked = set(wanted)
    used = list(filter(asked.__contains__, own))
    if not used and (are_numbered(own) or are_numbered(wanted)):
        return None
    absent = sorted(asked - set(used))
    if absent:
        raise InputError(
            f"{name} lacks {len(absent)} of the fit's {len(wanted)} features: {listed(absent)}. "
            "To go by position, give an array."
        )
    if not len(used) == len(asked) == len(wanted):
        raise InputError(
            f"The features of {name} cannot be matched to the fit's, since names are repeated. "
            "For an AnnData, call var_names_make_unique() before the fit."
        )
    places = {feature: j for j, feature in enumerate(own)}
    return np.array([places[feature] for feature in wanted])
