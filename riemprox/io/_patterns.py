"""Matches what `columns` and `drop` name against a table's columns and rows."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ._table import unknown_name


def _bare(pattern: str, known: set[str]) -> str:
    what, colon, name = pattern.partition(":")
    return name if colon and what in ("sample", "feature") and pattern not in known else pattern


def matches(
    patterns: Sequence[str], *axes: Sequence[Sequence[str]], samples: int, first_only: bool = False
) -> list[set[int]]:
    """For each axis, the positions that are named. An axis is one or more lists of names for the same positions.

    With `first_only`, a pattern applies only to the first axis on which it matches. One that starts with "sample:" or
    "feature:" applies to that axis alone; `samples` says which of the two it is.
    """
    found: list[set[int]] = [set() for _ in axes]
    known = {name for axis in axes for names in axis for name in names} if patterns else set()
    # A name that is not in the table may be several, separated by commas.
    for pattern in (
        part
        for given in patterns
        for part in ([given] if _bare(given, known) in known else map(str.strip, given.split(",")))
    ):
        whole, pattern = pattern, _bare(pattern, known)
        exact, matched = pattern in known, False
        for number, (positions, axis) in enumerate(zip(found, axes, strict=True)):
            for names in axis if whole == pattern or whole.startswith("sample:") == (number == samples) else ():
                hits = {i for i, name in enumerate(names) if (name == pattern if exact else fnmatchcase(name, pattern))}
                if hits and not (matched and (first_only or exact)):
                    positions |= hits
                    matched = True
        if not matched:
            raise unknown_name("column or row", whole, [name for name in known if name])
    return found
