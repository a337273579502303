"""Matches the samples of several tables by name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from riemprox import InputError
from riemprox.support import listed


class Pairing(NamedTuple):
    #: For each table, its rows in the order of the first table.
    rows: list[list[int]]
    notes: list[str]
    warnings: list[str]


def loosely(name: str) -> str:
    """R turns TCGA-01 into TCGA.01, and 1a into X1a. A spreadsheet turns 007 into 7, and pandas 7 into 7.0."""
    name = re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]+", ".", name.strip().lower()))
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", name)


def paired(names: Mapping[str, Sequence[str]], unnamed: Sequence[str] = ()) -> Pairing:
    """`names` has each table's samples. Those of the `unnamed` tables are only numbers, and their order counts."""
    lists, tables = [list(each) for each in names.values()], " and ".join(names)
    if unnamed or all(each == lists[0] for each in lists):
        if len({len(each) for each in lists}) > 1:
            sizes = ", but ".join(f"{table} has {len(each)} samples" for table, each in names.items())
            raise InputError(f"{sizes}. They cannot be matched by name, since {unnamed[0]} has no names.")
        said = f"Samples were paired by position, since {unnamed[0]} has no names." if unnamed else ""
        return Pairing([list(range(len(lists[0])))] * len(lists), [said or "Samples were matched by name."], [])
    for table, each in names.items():
        if repeated := [name for name, count in Counter(each).items() if count > 1]:
            raise InputError(f"Samples cannot be matched by name, since {table} repeats {listed(repeated, 10)}.")
    loose = [list(map(loosely, each)) for each in lists]
    ways = [lists, loose] if all(len(set(each)) == len(each) for each in loose) else [lists]
    keys = max(ways, key=lambda way: len(set(way[0]).intersection(*way[1:])))
    places = [{key: i for i, key in enumerate(each)} for each in keys]
    if not (common := [key for key in keys[0] if all(key in each for each in places)]):
        firsts = "; ".join(f"{table} has {listed(each, 3)}" for table, each in names.items())
        raise InputError(f"{tables} have no sample name in common: {firsts}.")
    rows, warnings = [[each[key] for key in common] for each in places], []
    for (table, each), kept in zip(names.items(), map(set, rows), strict=True):
        if left := [name for i, name in enumerate(each) if i not in kept]:
            warnings.append(f"{len(left)} sample(s) of {table} have no match, and were left out: {listed(left, 30)}.")
    how = "" if keys is lists else ", ignoring case and punctuation"
    return Pairing(rows, [f"{len(common)} samples were matched by name{how}."], warnings)
