"""Small operations on dense and sparse arrays, which several stages use."""

from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array


def dense(values: Any) -> Array:
    if sparse.issparse(values):
        values = values.toarray()
    return np.asarray(values, dtype=float)


def entries_of(values: Any) -> Array:
    """Those that are stored. They are no copy."""
    return values.data if sparse.issparse(values) else values


def places_of(values: Any, marked: Array) -> tuple[Array, ...]:
    """The rows and the columns of the entries that are marked."""
    if sparse.issparse(values):
        return tuple(each[marked] for each in values.tocoo().coords)
    return np.unravel_index(np.flatnonzero(marked), values.shape)


def present(line: Array) -> Array:
    return line[~np.isnan(line)]


def is_whole(values: Array, axis: int | None = None) -> Any:
    return (values == np.round(values)).all(axis)


def is_within(values: Array, low: float, high: float, axis: int | None = None) -> Any:
    return ((values >= low) & (values <= high)).all(axis)


def spaced(lines: Any, most: int) -> Any:
    """At most so many of them, from all over."""
    return lines[:: len(lines) // most + 1]


def factorized(cells: Any) -> tuple[Array, Array]:
    """A number for each cell, and the distinct cells, in the order in which they first come."""
    import pandas as pd  # it takes longer to load than most files take to read

    return pd.factorize(cells)
