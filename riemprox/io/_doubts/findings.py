"""What a rule says of a column or a row, and the standards of evidence that the rules share."""

import math
from typing import NamedTuple

import numpy as np

from riemprox import Array

#: With fewer cells than this, any pattern can be chance.
FEWEST = 5
#: The cells that a loose pattern needs, such as an order.
SEVERAL = 10
#: A pattern counts if the table's other numbers would make it with less than this chance.
UNLIKELY = 1e-4
#: Up to so many columns are each looked at. More are only screened.
NARROW = 100
#: The cells of a line by which totals are judged.
CELLS = 200
#: The share by which printed digits can make even steps differ.
UNEVEN = 0.02


class Finding(NamedTuple):
    #: Completes "it ...".
    reason: str
    #: It is surely no measurement. Otherwise it could be either.
    sure: bool = False
    #: It is most likely a measurement, and gets only a note.
    faint: bool = False


#: By the positions of their columns or rows.
Findings = dict[int, Finding]


def is_even(lines: Array) -> Array:
    """Whether a line, or each column, goes on by one constant step."""
    steps = np.diff(lines, axis=0)
    return abs(steps - steps[0]).max(axis=0) < UNEVEN * abs(steps[0])


def chance_of_no_ties(count: int, span: float) -> float:
    """That so many draws from so many whole numbers all differ."""
    return math.exp(np.log1p(-np.arange(count) / span).sum())
