"""Gives autograd a quicker derivative of indexing. Its own uses `np.add.at`, which is several times slower.

autograd has one table of derivatives, so this holds for the whole process. The values are the same.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.extend import SparseObject, defjvp, defvjp, primitive, vspace
from autograd.numpy.numpy_boxes import ArrayBox

from .._base.arrays import Array


def _is_basic(index: Any) -> bool:
    """Whether it takes no entry twice, as numbers and slices do."""
    parts = index if isinstance(index, tuple) else (index,)
    return all(part is None or part is Ellipsis or isinstance(part, slice | int | np.integer) for part in parts)


def _takes_rows(index: Any) -> bool:
    return isinstance(index, np.ndarray) and index.dtype.kind == "i"


@primitive  # type: ignore[untyped-decorator]
def taken(array: Array, index: Any) -> Array:
    return array.take(index, axis=0) if _takes_rows(index) else array[index]


@primitive  # type: ignore[untyped-decorator]
def _put_back(values: Array, index: Any, space: Any, places: Array | None) -> Any:
    """The adjoint of indexing: each of the `values` is added to the entry that it was taken from.

    `places` are those entries' numbers, if they are to be counted. As an argument, a recording finds them only once.
    """

    def add_to(total: Array) -> Array:
        if places is not None:
            weights = values if np.shape(values) == places.shape else np.broadcast_to(values, places.shape)
            total += np.bincount(places.ravel(), np.ravel(weights), total.size).reshape(total.shape)
        elif _is_basic(index):
            total[index] += values
        else:
            np.add.at(total, index, values)
        return total

    return SparseObject(space, add_to)


#: Counting makes a pass over the whole array, which does not pay for less than one in so many of its entries.
_WORTH_COUNTING = 30


def _adjoint(part: Any, array: Any, index: Any) -> Callable[[Any], Any]:
    space = vspace(array)
    size = math.prod(space.shape)
    if _is_basic(index) or space.dtype != float or math.prod(vspace(part).shape) * _WORTH_COUNTING < size:
        return lambda u: _put_back(u, index, space, None)
    return lambda u: _put_back(u, index, space, taken(np.arange(size).reshape(space.shape), index))


defvjp(ArrayBox.__getitem__, _adjoint)
defvjp(taken, _adjoint)
defvjp(_put_back, lambda total, values, index, space, places: lambda u: taken(u, index))
defjvp(taken, "same")
defjvp(_put_back, "same")
