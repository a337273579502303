"""Step lengths and weights as the kernels take them: a table with one row for all, or one row for each."""

import numpy as np

from ..._base.arrays import Array, Steps


def varies_by_row(values: Steps) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 2 and len(values) > 1


def as_table(values: Steps, rows: int, columns: int) -> Array:
    if isinstance(values, np.ndarray) and values.shape == (rows, columns) and values.flags.f_contiguous:
        return values
    table = np.empty((rows, columns), order="F")
    table[...] = values
    return table
