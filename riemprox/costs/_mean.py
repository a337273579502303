"""A cost that is a mean over rows, as users state it. `_problem/averaged.py` evaluates it."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from .. import checks
from .._base.errors import InputError

#: A chunk has about this many entries, which stay in the cache.
_CHUNK_ENTRIES = 1_000_000
#: However narrow its rows are, it has no more than this many, since a loss makes wider arrays of them.
_CHUNK_ROWS = 32_768


class Mean:
    """A cost that is a mean over the rows of some arrays. `loss(x, *rows_of_each)` is the mean over those rows.

    The arrays may be memory-mapped or sparse: only `chunk` rows are held at a time. The loss is written as any cost
    is. `gradient`, if given, takes the same arguments.
    """

    #: The mean over the rows that it is given.
    loss: Callable[..., Any]
    #: Its gradient, if that is not to be derived.
    gradient: Callable[..., Any] | None
    #: The data.
    arrays: list[Any]
    #: The number of rows.
    samples: int
    #: The rows that are evaluated at a time.
    chunk: int

    def __init__(
        self,
        loss: Callable[..., Any],
        *arrays: Any,
        gradient: Callable[..., Any] | None = None,
        chunk: int | None = None,
    ) -> None:
        if not callable(loss) or not arrays:
            raise InputError("Mean takes a function, and then the arrays whose rows it averages over.")
        self.loss = loss
        self.gradient = gradient
        self.arrays = [_by_rows(array) for array in arrays]
        lengths = [(*array.shape, 0)[0] for array in self.arrays]
        if len(set(lengths)) > 1 or not lengths[0]:
            raise InputError(f"The arrays of a Mean must have the same number of rows, and some; they have {lengths}.")
        self.samples = lengths[0]
        if chunk is None:
            entries = sum(map(_entries, self.arrays))
            fitting = _CHUNK_ENTRIES * self.samples // max(entries, 1)
            chunk = min(max(fitting, 1), _CHUNK_ROWS)
        self.chunk = checks.count("chunk", chunk)


def _entries(array: Any) -> int:
    if scipy.sparse.issparse(array):
        return array.nnz
    return math.prod(array.shape)


def _by_rows(array: Any) -> Any:
    """In a form that an index takes rows of. One that is on disk stays there."""
    if scipy.sparse.issparse(array):
        return scipy.sparse.csr_array(array)
    if np.ma.is_masked(array):
        raise InputError("An array of a Mean has masked (missing) values.")
    if not hasattr(array, "iloc"):
        return array if hasattr(array, "shape") else np.asarray(array)
    values = np.asarray(array)
    # A table that mixes numbers and booleans is converted, and one of text is not.
    if values.dtype == object and not any(isinstance(cell, str) for cell in values[:1].flat):
        with suppress(TypeError, ValueError):
            return values.astype(float)
    return values
