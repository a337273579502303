"""The covariance `A'A` of prepared data, formed only where it is no larger than the data."""

import numpy as np

from .._base.arrays import Array
from .._linalg.matrix import Matrix

#: A matrix of this many entries is small, whatever the data's size.
SMALL = 250_000
#: Multiply-adds for comparing features with each other: a few seconds. Beyond it, only some are compared with all.
COMPARISONS = 3e11


class Covariance:
    def __init__(self, data: Matrix, *, formed: bool | None = None, comparisons: float = COMPARISONS) -> None:
        self.data, self.size, self.comparisons = data, data.shape[1], comparisons
        formed = self.size**2 <= max(data.values.size, SMALL) if formed is None else formed
        self._gram = data.gram() if formed else None
        self.diagonal = np.array(data.column_squares)

    def times(self, rows: Array) -> Array:
        """`rows @ C`, for vectors that are mostly zero."""
        used = np.flatnonzero(rows.any(axis=0))
        few = 4 * len(used) < self.size
        if self._gram is not None:
            return rows[:, used] @ self._gram[used] if few else rows @ self._gram
        images = self.data.columns(used).times(rows[:, used].T) if few and self.data.dense else self.data.times(rows.T)
        return self.data.transposed_times(images).T

    def rows(self, index: Array) -> Array:
        return self._gram[index] if self._gram is not None else self.data.columns(index).cross(self.data)

    def block(self, index: Array) -> Array:
        return self._gram[index[:, None], index] if self._gram is not None else self.data.columns(index).gram()

    def in_single_precision(self) -> Array | None:
        """Dense data in units where float32 holds its products; None where `rows` is as quick."""
        if self._gram is not None or not self.data.dense:
            return None
        return (self.data.values / self.diagonal.max() ** 0.5).astype(np.float32)
