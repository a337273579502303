"""Two tables of the same samples, and the folds and groups that they are divided into."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array, InputError

from ..algebra import row_squares
from ..preparation.adjustment import without_unseen_effects
from ..preparation.copies import near_copies
from ..preparation.design import Design
from ..preparation.folds import FOLDS, dealt
from .view import View
from .wish import Wish

#: Correlations in fewer held-out samples than this say nothing.
FEWEST_VALIDATED = 2 * FOLDS


class Samples(NamedTuple):
    """Two tables with the same rows."""

    tables: Sequence[Array]
    design: Design = Design()
    names: Sequence[str] = ("X", "Y")

    @property
    def size(self) -> int:
        return len(self.tables[0])

    def of_rows(self, rows: Any) -> "Samples":
        return Samples([table[rows] for table in self.tables], self.design.of_rows(rows), self.names)

    def views(self, wish: Wish) -> list[View]:
        return [View(self.tables[k], self.names[k], self.design.covariates, wish.fewest(k)) for k in (0, 1)]

    def held_out(self, views: Sequence[View], held: Array) -> list[Array]:
        """The `held` rows, prepared as `views` of the others were."""
        covariates = self.design.of_rows(held).covariates
        tables = [views[k].standardized(self.tables[k][held], covariates) for k in (0, 1)]
        return [without_unseen_effects(table, self.design.covariates, held) for table in tables]

    def folds(self, views: Sequence[View], seed: int) -> list[Array]:
        """A mask of the samples that each fold holds out."""
        keys = sum(np.abs(view.unlimited).sum(axis=1) + row_squares(view.unlimited) for view in views)
        places = dealt(np.asarray(keys), seed, self.design.groups) % FOLDS
        if self.size < FEWEST_VALIDATED or not places.any():
            raise InputError(
                f"Cross-validation needs at least {FEWEST_VALIDATED} samples, which must not all be alike."
            )
        return [places == k for k in np.unique(places)]

    def with_copies_together(self) -> tuple["Samples", list[str]]:
        """Unless there are groups already, near copies become groups. Also returns a message if so."""
        if self.design.groups is not None:
            return self, []
        groups, messages = near_copies(self.tables, [view.unlimited for view in self.views(Wish())])
        return self._replace(design=self.design._replace(groups=groups)), messages
