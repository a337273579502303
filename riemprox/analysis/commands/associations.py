"""How much of each score goes with each column that describes the samples.

pandas is slow to load, so it is imported only once there is such a column.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from riemprox import Array
from riemprox.io._cells import MISSING, numbers_of

from ..ranking import unit

FILE = "associations.csv"
#: Cells that say nothing of a sample. A category may well be called "none".
GAPS = MISSING - {"none"}
#: With fewer known cells, any column fits any score.
_FEWEST = 4
#: Text names the samples, and does not group them, if it has more distinct values than this share of them.
_MOST_DISTINCT = 0.75
#: Whole numbers and dates may label batches or clusters if each has so many samples on average.
_REPEATS = 5
#: With no more values than this, two samples each are enough, and the values need not be whole.
FEW_VALUES = 12
#: Among many distinct numbers, this share of the cells may be remarks such as "unknown", which count as gaps.
_REMARKS = 0.2
#: A number that is written as 007 is a label.
_PADDED = re.compile(r"0\d+")
_DATE_FORMATS = ("ISO8601", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y")


class Trait(NamedTuple):
    """A column, in the samples for which it is known."""

    name: str
    #: "category", "number" or "date".
    kind: str
    rows: Array
    #: Each row's place among the `levels`, which are in order.
    codes: Array
    levels: Array
    #: Each level as a number, or in days since 1970. None for categories.
    values: Array | None

    @property
    def makes_groups(self) -> bool:
        if self.values is None:
            return True
        if len(self.levels) <= FEW_VALUES:
            return len(self.rows) >= 2 * len(self.levels)
        return len(self.rows) >= _REPEATS * len(self.levels) and not (self.values % 1).any()


def _days(texts: Array) -> Array | None:
    """None unless all are dates, in a way that leaves no doubt which is the month."""
    import pandas as pd

    found = []
    for form in _DATE_FORMATS:
        try:
            dates = pd.to_datetime(texts, format=form, utc=True)
        except ValueError:
            continue
        found.append(np.asarray((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)))
    return found[0] if len(found) == 1 else None


def numbers_in(texts: Array) -> tuple[Array, list[int]]:
    """As `numbers_of`, with the decimal mark that reads more of them."""
    with_points = numbers_of(texts, ".")
    if not with_points[1]:
        return with_points
    return min(with_points, numbers_of(texts, ","), key=lambda reading: len(reading[1]))


def _keys(texts: Array, counts: Array, is_category: bool) -> tuple[str, Array, Array]:
    """The kind of these distinct cells, what each is sorted by, and which are known."""
    is_known = np.array([text.strip().lower() not in GAPS for text in texts], dtype=bool)
    known = texts[is_known]
    counts = counts[is_known]
    if is_category or not len(known) or any(map(_PADDED.fullmatch, known)):
        return "category", texts, is_known
    kind = "number"
    numbers, others = numbers_in(known)
    has_only_remarks = counts[others].sum() <= _REMARKS * counts.sum() and len(known) - len(others) > FEW_VALUES
    if not np.isfinite(numbers).any() or (others and not has_only_remarks):
        days = _days(known)
        if days is None:
            return "category", texts, is_known
        kind = "date"
        numbers = days
    keys = np.full(len(texts), np.nan)
    keys[is_known] = numbers
    return kind, keys, np.isfinite(keys)


def _trait(name: str, cells: Any, is_category: bool) -> Trait | str:
    """Or why it says nothing. `cells` are text, or a Series of any type."""
    import pandas as pd

    if isinstance(cells, list):
        cells = pd.Series(cells, dtype=object)
    codes, found = pd.factorize(cells, use_na_sentinel=False)
    if cells.dtype.kind in "iuf" and not is_category:
        kind = "number"
        shown = keys = found.to_numpy(float, na_value=np.nan)
        is_known = np.isfinite(keys)
    else:
        shown = np.array(list(map(str, found)), dtype=object)
        kind, keys, is_known = _keys(shown, np.bincount(codes), is_category or cells.dtype == "category")
    distinct, firsts, places = np.unique(keys[is_known], return_index=True, return_inverse=True)
    rows = np.flatnonzero(is_known[codes])
    if len(rows) < _FEWEST:
        return "too few values"
    if len(distinct) == 1:
        return "one value"
    if kind == "category" and len(distinct) > _MOST_DISTINCT * len(rows):
        return "a value for nearly each sample"
    codes = places[(np.cumsum(is_known) - 1)[codes[rows]]]
    values = None if kind == "category" else distinct
    return Trait(name, kind, rows, codes, shown[is_known][firsts], values)


def _centred_ranks(values: Array) -> Array:
    import pandas as pd

    return pd.DataFrame(values).rank().to_numpy() - (len(values) + 1) / 2


def _between_groups(trait: Trait, scores: Array) -> Array:
    """Eta squared."""
    centred = scores - scores.mean(axis=0)
    sums = np.array([np.bincount(trait.codes, column) for column in centred.T])
    totals = (centred**2).sum(axis=0)
    return (sums**2 / np.bincount(trait.codes)).sum(axis=1) / np.where(totals > 0, totals, np.inf)


class Association(NamedTuple):
    trait: Trait
    #: For each score, the share of its variance that the trait explains beyond chance.
    shares: Array
    #: Spearman's. None for categories.
    correlations: Array | None


def _association(trait: Trait, scores: Array, ranks: Array) -> Association:
    size = len(trait.rows)
    own = scores[trait.rows]
    found = None
    if trait.values is not None:
        if size < len(scores):
            ranks = _centred_ranks(own)
        counts = np.bincount(trait.codes)
        mid_ranks = counts.cumsum() - (counts + size) / 2
        found = np.clip(unit(ranks.T) @ unit(mid_ranks[trait.codes]), -1.0, 1.0)
    if found is None or trait.makes_groups:
        shares = _between_groups(trait, own)
        fitted = len(trait.levels)
    else:
        shares = found**2
        fitted = 2
    adjusted = 1 - (1 - shares) * (size - 1) / (size - fitted)
    return Association(trait, np.clip(adjusted, 0.0, 1.0), found)


@dataclass(frozen=True)
class Associations:
    #: The scores' names, and their values as samples x scores.
    names: list[str]
    scores: Array
    #: With the strongest first.
    found: list[Association]
    #: The other columns, each with the reason.
    left_out: dict[str, str]

    @classmethod
    def of(
        cls, names: list[str], scores: Array, columns: Iterable[tuple[str, Any]], categories: Collection[str] = ()
    ) -> "Associations":
        """The numbers in the columns that are named in `categories` are only labels."""
        traits = {name: _trait(name, cells, name.lower() in map(str.lower, categories)) for name, cells in columns}
        usable = [trait for trait in traits.values() if isinstance(trait, Trait)]
        ranks = _centred_ranks(scores) if usable else scores
        found = [_association(trait, scores, ranks) for trait in usable]
        found.sort(key=lambda each: -each.shares.max())
        return cls(names, scores, found, {name: why for name, why in traits.items() if isinstance(why, str)})

    def document(self) -> list[dict[str, Any]]:
        return [
            {
                "column": trait.name,
                "score": name,
                "kind": trait.kind,
                "samples": len(trait.rows),
                "groups": len(trait.levels) if trait.makes_groups else None,
                "variance_explained": float(shares[j]),
                "correlation": None if found is None else float(found[j]),
            }
            for trait, shares, found in self.found
            for j, name in enumerate(self.names)
        ]
