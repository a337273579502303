"""Long tables, which have a row for each cell: its sample, its feature and its value."""

import re
from itertools import combinations

import numpy as np

from .._base.errors import InputError, listed
from . import _rules
from ._table import Options, Table, flag

#: Two columns are a table's keys if their pairs fill this share of all possible ones. Other pairs are chance.
_FILLED = 0.5
_VARIABLE = re.compile(r"variables?|vars?|keys?|items?|measures?|analytes?|markers?|indicators?|taxon|species")
_MOST_KEYS = 8


def _names_features(heading: str) -> bool:
    return bool(_rules.FEATURE_HEADING.fullmatch(words := _rules.words(heading)) or _VARIABLE.fullmatch(words))


def widened(found: Table, options: Options) -> Table | None:
    """`found` as samples x features, if it is a long table. Its `labels` hold the columns that were set aside."""
    m, width = found.values.shape
    cells = {name: column for name, column in list(found.labels.items())[:_MOST_KEYS] if 1 < len(set(column)) <= m / 2}
    for first, second in combinations(sorted(cells, key=_names_features), 2):
        samples, features = (list(dict.fromkeys(cells[name])) for name in (first, second))
        if m < _FILLED * len(samples) * len(features) or len(set(zip(cells[first], cells[second], strict=True))) < m:
            continue
        if width > 1:
            if _names_features(second) and not options.columns:
                raise InputError(
                    f"it is a long table, with a row for each {first!r} and {second!r}, and several values "
                    f"({listed(found.features)}). Choose one with {flag('columns')}."
                )
            continue
        options.allow(8 * len(samples) * len(features), "as a wide table, it")
        rows, columns = ({name: i for i, name in enumerate(names)} for names in (samples, features))
        values = np.full((len(samples), len(features)), np.nan)
        values[[rows[name] for name in cells[first]], [columns[name] for name in cells[second]]] = found.values[:, 0]
        note = f"It is a long table, and was widened: {first!r} names the rows, and {second!r} the columns."
        wide = Table(values, features, samples, [*found.notes, note], named=True, oriented=_names_features(second))
        for name, column in found.labels.items():
            if len(own := set(zip(cells[first], column, strict=True))) == len(samples):
                wide.labels[name] = [label for _, label in sorted(own, key=lambda pair: rows[pair[0]])]
        return wide
    return None
