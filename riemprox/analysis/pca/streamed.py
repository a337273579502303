"""Sparse PCA of a table in blocks of rows. The fit depends on the covariance alone, which passes over them give.

With few features, one pass forms all of it. With many, the search is on a pool of them, as for a large table in memory.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from riemprox import Array, Team
from riemprox.costs import Matrix
from riemprox.io._row_blocks import RowBlocks
from riemprox.support import warn
from riemprox.toolkit import root_of

from ..preparation.arrays import as_blocks
from ..preparation.scaling import Moments
from .covariance import OfBlocks
from .fit import Analysis
from .pool import LARGE, LARGEST_POOL, is_large, pool_size, pooled_search
from .selection import Selection, refitted
from .wish import DEFAULT_COMPONENTS, Wish

#: The covariance matrix of no more features than this is as small as a block.
_FEW_FEATURES = 2000


def _can_pool(wish: Wish) -> bool:
    return wish.alpha is None and wish.penalty == "l1" and wish.n_features is None


def is_smaller_than_its_covariance(shape: tuple[int, int]) -> bool:
    """Then it is better read whole."""
    return max(shape[0], _FEW_FEATURES) < shape[1] and math.prod(shape) <= LARGE


def needs_whole_table(wish: Wish, shape: tuple[int, int], others: dict[str, Any]) -> str | None:
    """The first thing that does, in words. `others` has the caller's own such options, by their names."""
    options = others | {
        "Limiting outliers": wish.robust,
        "Fitting with missing values": wish.missing == "fit",
        "Choosing by auto": wish.has_auto,
    }
    for name, given in options.items():
        if given:
            return name
    n = shape[1]
    if n <= LARGEST_POOL or math.prod(shape) <= LARGE:
        return None
    if not _can_pool(wish):
        return f"With over {LARGEST_POOL} features, a fit with alpha, l21 (--row-sparse) or n_features"
    counts = wish.counts(n, wish.n_components or DEFAULT_COMPONENTS, n)
    if pool_size(shape, counts):
        return None
    return f"Selecting as many as {sum(counts)} features, over all components,"


def is_fitted_in_blocks(X: Any, wish: Wish, arguments: dict[str, Any]) -> bool:
    """Not if `X` is in memory, or is to be read whole."""
    blocks = as_blocks(X)
    if blocks is None or is_smaller_than_its_covariance(blocks.shape):
        return False
    given = {f"A fit with {name}": value is not None for name, value in arguments.items()}
    reason = needs_whole_table(wish, blocks.shape, given)
    if reason:
        warn(f"{reason} needs the whole table, which is now read into memory.")
    return not reason


class StreamedAnalysis(Analysis):
    def _measured(self, values: RowBlocks, single: bool) -> tuple[Any, Moments]:
        return values, values.total(_moments, "Means and variances").without_rounding(single)

    def _prepare(self, values: RowBlocks, mean: Array, factors: Array) -> None:
        n = len(mean)
        self._whole = OfBlocks(values, mean, factors, self.moments.squares[self.varying] * factors**2)
        self._pool = None
        if _can_pool(self.wish):
            self._pool = pool_size(values.shape, self._counts(n), at_any_size=n > LARGEST_POOL)
        self._has_root = not (self._pool and (is_large(values.shape) or n > LARGEST_POOL))

    @cached_property
    def data(self) -> Matrix:  # type: ignore[override]
        """A root of the covariance."""
        return Matrix(root_of(self._whole.block(np.arange(self._whole.size))))

    def _select(self) -> Selection:
        if self._pool:
            counts = self._counts(len(self.varying))
            found = pooled_search(self._whole, counts, self._pool, as_listed=self._as_listed, on_trial=self._has_root)
            if found:
                return refitted(found, self._refit, as_listed=self._as_listed)
        return super()._select()

    def principal_shares(self) -> Array | None:
        """With no root, plain PCA would take many more passes."""
        return super().principal_shares() if self._has_root else None


def _moments(block: Any, start: int) -> Moments:
    return Moments.of(block, Team())
