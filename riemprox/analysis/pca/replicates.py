"""Keeps near copies of a sample together, where the analyst has named no groups."""

from typing import Any

import numpy as np

from riemprox import Team, checks
from riemprox.io._arrays import dense

from ..preparation.copies import has_near_copies, near_copies
from ..preparation.counts import filled_with_means
from ..preparation.design import Design
from ..preparation.scaling import Moments, centred
from ..ranking import strongest

#: Copies are told by at most so many features, those that vary most, since these are made dense.
_MOST_FEATURES = 1000


def with_copies_together(values: Any, design: Design) -> tuple[Design, list[str]]:
    """The design with each set of near copies as a group, and what the analyst must be told of that."""
    if design.groups is not None:
        return design, []
    values = checks.matrix("The data", filled_with_means(values, Team()))
    moments = Moments.of(values, Team())
    standardized = centred(values, moments.mean, moments.unit_factors())
    if not has_near_copies(standardized):
        return design, []
    columns = strongest(moments.squares, min(_MOST_FEATURES, int(np.count_nonzero(moments.squares))))
    table = dense(values[:, columns])
    groups, messages = near_copies([table], [standardized.columns(columns).toarray()])
    if groups is None:
        return design, messages
    # Exact copies would set the scale for near ones. Without them, the sets are those of the same table with weights.
    _, firsts, places = np.unique(table, axis=0, return_index=True, return_inverse=True)
    if len(firsts) < len(table):
        among_distinct = with_copies_together(table[firsts], Design())[0].groups
        groups = places.ravel()
        if among_distinct is not None:
            groups = among_distinct[groups]
    return design._replace(groups=groups), messages
