"""Matches what `columns`, `drop` and `keep` name against a table's features and samples."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from ._table import Options, unknown_name

#: Under "feature" and "sample", their names. The file's columns come first.
Axes = dict[str, list[str]]


class Named(NamedTuple):
    """The positions on one axis that `columns`, `drop` and `keep` name."""

    chosen: set[int]
    dropped: set[int]
    kept: set[int]

    def left_of(self, size: int) -> set[int]:
        return (self.chosen or set(range(size))) - self.dropped


def _bare(pattern: str, known: set[str]) -> str:
    """Without a "sample:" or "feature:" before it, which makes it apply to those alone."""
    what, colon, name = pattern.partition(":")
    if colon and what in ("sample", "feature") and pattern not in known:
        return name
    return pattern


def _parts(patterns: Iterable[str], known: set[str]) -> list[str]:
    """A name that is not in the table may be several, separated by commas."""
    parts = []
    for given in patterns:
        if _bare(given, known) in known:
            parts.append(given)
        else:
            parts += map(str.strip, given.split(","))
    return parts


def _hits(part: str, names: list[str], what: str, known: set[str], exact: bool = False) -> set[int]:
    pattern = _bare(part, known)
    if pattern != part and not part.startswith(what):
        return set()
    if exact or pattern in known:
        return {i for i, name in enumerate(names) if name == pattern}
    return {i for i, name in enumerate(names) if fnmatchcase(name, pattern)}


def matching(patterns: Sequence[str], names: list[str], what: str, *, exact: bool = False) -> set[int]:
    """The positions of the samples or the features that are named. A pattern need not match."""
    known = set(names)
    return {i for part in _parts(patterns, known) for i in _hits(part, names, what, known, exact)}


def split_by(patterns: Sequence[str], names: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that match one of these features, and the others."""
    own = []
    others = []
    for given in patterns:
        parts = _parts([given], set(names))
        found = [part for part in parts if matching([part], names, "feature")]
        own += found
        if found:
            others += [part for part in parts if part not in found]
        else:
            others.append(given)
    return tuple(own), tuple(others)


def _on_both_axes(patterns: Sequence[str], axes: Axes, first_only: bool = False) -> tuple[set[int], set[int]]:
    """Each pattern must match. An exact name, or any with `first_only`, applies only to the first axis that has it."""
    columns: set[int] = set()
    rows: set[int] = set()
    known = set().union(*axes.values()) if patterns else set()
    for part in _parts(patterns, known):
        in_columns, in_rows = (_hits(part, names, what, known) for what, names in axes.items())
        if not (in_columns or in_rows):
            raise unknown_name("column or row", part, known - {""})
        columns |= in_columns
        if not (in_columns and (first_only or _bare(part, known) in known)):
            rows |= in_rows
    return columns, rows


def named(options: Options, axes: Axes) -> Iterable[Named]:
    """For each axis, what the options name. A name that neither has is refused."""
    keep = []
    for given in options.keep:
        lines = [part for part in given.split(",") if not part.strip().startswith("value:")]
        if lines:
            keep.append(",".join(lines))
    chosen = _on_both_axes(options.columns, axes, first_only=True)
    return map(Named, chosen, _on_both_axes(options.drop, axes), _on_both_axes(keep, axes))
