"""What is asked of a sparse CCA."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riemprox import InputError, checks

from ..clock import late
from .view import View

DEFAULT_PAIRS = 2
#: With no time to choose, this ridge serves both for blocks and for features that cancel noise.
_HASTY_RIDGE = 0.5


@dataclass(frozen=True)
class Wish:
    n_components: int | None = None
    #: None, "auto", a count, or one for each table.
    n_nonzero: Any = None
    ridge: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.n_components is not None:
            checks.count("n_components", self.n_components)
        if self.ridge is not None and checks.number("ridge", self.ridge) > 1:
            raise InputError(f"ridge must be between 0 and 1, not {self.ridge!r}.")
        counts = self.n_nonzero
        if not isinstance(counts, list | tuple | np.ndarray):
            if counts in (None, "auto"):
                return
            if isinstance(counts, str):
                raise InputError(f"n_nonzero is a count, 'auto', or None for all features; not {counts!r}.")
            counts = [counts, counts]
        if len(counts) != 2:
            raise InputError(f"n_nonzero is one count, or one for each of the two tables; not {counts!r}.")
        vars(self).update(n_nonzero=[None if each is None else checks.count("n_nonzero", each) for each in counts])

    def as_fitted(self, pairs: int, counts: Any, ridge: float) -> "Wish":
        """With what a fit has chosen, where this left it open."""
        if self.n_nonzero != "auto":
            counts = self.n_nonzero
        return replace(self, n_components=pairs, n_nonzero=counts, ridge=ridge)

    def fewest(self, side: int) -> float:
        """The features of a table that a pair has, at the least."""
        if self.n_nonzero == "auto":
            return 1
        return (self.n_nonzero and self.n_nonzero[side]) or math.inf

    def selects(self, views: Sequence[View]) -> bool:
        """Whether it may leave any feature out."""
        return any(self.fewest(side) < len(view.used) for side, view in enumerate(views))

    def is_open(self, views: Sequence[View]) -> bool:
        """Whether a count or the ridge is left to cross-validation."""
        return self.n_nonzero == "auto" or (self.ridge is None and self.selects(views))

    def counts(self, views: Sequence[View]) -> list[int]:
        return [int(min(self.fewest(side), len(view.used))) for side, view in enumerate(views)]

    def number(self, views: Sequence[View]) -> int:
        """Of pairs."""
        wanted = self.n_components or DEFAULT_PAIRS
        if all(view.has_rank(wanted) for view in views):
            return wanted
        most = min(view.rank for view in views)
        if self.n_components:
            raise InputError(
                f"n_components is {wanted}, but the tables have only {most} independent direction(s) to pair."
            )
        return most

    def fixed_ridge(self, views: Sequence[View]) -> float:
        """That which was given, or else what is needed where cross-validation does not choose."""
        if self.ridge is not None:
            return float(self.ridge)
        if late() and self.selects(views):
            return _HASTY_RIDGE
        # Two spaces that do not fit side by side among the samples share a direction, whatever the data.
        if sum(view.rank for view in views) <= views[0].freedom:
            return 0.0
        features = sum(self.counts(views))
        return features / (features + len(views[0].columns))
