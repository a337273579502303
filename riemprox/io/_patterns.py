"""Matches what `columns` and `drop` name against a table's columns and rows."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from .._base.errors import unknown


def matches(patterns: Sequence[str], *axes: Sequence[Sequence[str]], first_only: bool = False) -> list[set[int]]:
    """For each axis, the positions that are named. An axis is one or more lists of names for the same positions.

    With `first_only`, a pattern applies only to the first axis on which it matches.
    """
    found: list[set[int]] = [set() for _ in axes]
    known = {name for axis in axes for names in axis for name in names} if patterns else set()
    # A name that is not in the table may be several, separated by commas.
    for pattern in (
        part for given in patterns for part in ([given] if given in known else map(str.strip, given.split(",")))
    ):
        exact, matched = pattern in known, False
        for positions, axis in zip(found, axes, strict=True):
            for names in axis:
                hits = {i for i, name in enumerate(names) if (name == pattern if exact else fnmatchcase(name, pattern))}
                if hits and not (matched and (first_only or exact)):
                    positions |= hits
                    matched = True
        if not matched:
            raise unknown("column or row", pattern, [name for name in known if name])
    return found
