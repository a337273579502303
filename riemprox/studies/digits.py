"""How many digits a column of a table needs."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

#: Figures that differ by less than this share of their size are equal: converged runs in one minimum differ by as much.
TIED = 1e-7
#: A column gets at most so many digits beyond its usual ones. Entries that still look alike are equal for a reader.
_MOST_EXTRA = 4


def extra_digits(values: Iterable[float | None], written: Callable[[float, int], str], tie: float = 0.0) -> int:
    """The fewest that tell the values apart, from each other and from one. `written` takes a value and extra digits.

    Values that are within `tie` of each other need not differ.
    """
    ordered = sorted({1.0, *(value for value in values if value is not None and math.isfinite(value))})
    pairs = [(low, high) for low, high in pairwise(ordered) if high - low > max(tie, TIED * abs(high))]

    def alike(extra: int) -> int:
        return sum(written(low, extra) == written(high, extra) for low, high in pairs)

    return min(range(_MOST_EXTRA + 1), key=alike)
