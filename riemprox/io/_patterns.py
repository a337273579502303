"""Matches what `columns` and `drop` name against a table's columns and rows."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ._table import unknown_name


def _bare(pattern: str, known: set[str]) -> str:
    what, colon, name = pattern.partition(":")
    return name if colon and what in ("sample", "feature") and pattern not in known else pattern


def _parts(given: str, known: set[str]) -> list[str]:
    """A name that is not in the table may be several, separated by commas."""
    return [given] if _bare(given, known) in known else [part.strip() for part in given.split(",")]


def split_by(patterns: Sequence[str], names: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that match one of the names, and the others."""
    known = set(names)
    own, others = [], []
    for given in patterns:
        parts = _parts(given, known)
        found = [part for part in parts if matching([part], names, "feature")]
        own += found
        others += [part for part in parts if part not in found] if found else [given]
    return tuple(own), tuple(others)


def of_lines(keep: Sequence[str]) -> list[str]:
    """What `keep` says of columns and rows, and not of values."""
    found = []
    for given in keep:
        parts = given.split(",")
        if lines := [part for part in parts if not part.strip().startswith("value:")]:
            found.append(",".join(lines))
    return found


def matching(patterns: Sequence[str], names: Sequence[str], what: str, *, exact: bool = False) -> set[int]:
    """The positions of the samples or the features that are named. A pattern need not match."""
    known = set(names) if patterns else set()
    found: set[int] = set()
    for part in (part for given in patterns for part in _parts(given, known)):
        pattern = _bare(part, known)
        if pattern != part and not part.startswith(what):
            continue
        if exact or pattern in known:
            found |= {i for i, name in enumerate(names) if name == pattern}
        else:
            found |= {i for i, name in enumerate(names) if fnmatchcase(name, pattern)}
    return found


def matches(
    patterns: Sequence[str], *axes: Sequence[Sequence[str]], samples: int, first_only: bool = False
) -> list[set[int]]:
    """For each axis, the positions that are named. An axis is one or more lists of names for the same positions.

    With `first_only`, a pattern applies only to the first axis on which it matches. One that starts with "sample:" or
    "feature:" applies to that axis alone; `samples` says which of the two it is.
    """
    found: list[set[int]] = [set() for _ in axes]
    known = {name for axis in axes for names in axis for name in names} if patterns else set()
    for pattern in (part for given in patterns for part in _parts(given, known)):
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
