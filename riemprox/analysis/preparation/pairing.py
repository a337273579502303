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
    lists = [list(each) for each in names.values()]
    if unnamed or all(each == lists[0] for each in lists):
        if len(set(map(len, lists))) > 1:
            sizes = ", but ".join(f"{table} has {len(each)} samples" for table, each in names.items())
            raise InputError(f"{sizes}. They cannot be matched by name, since {unnamed[0]} has no names.")
        note = "Samples were matched by name."
        if unnamed:
            note = f"Samples were paired by position, since {unnamed[0]} has no names."
        return Pairing([list(range(len(lists[0])))] * len(lists), [note], [])
    for table, each in names.items():
        repeated = [name for name, count in Counter(each).items() if count > 1]
        if repeated:
            raise InputError(f"Samples cannot be matched by name, since {table} repeats {listed(repeated, 10)}.")
    keys = lists
    how = ""
    loose = [list(map(loosely, each)) for each in lists]
    if all(len(set(each)) == len(each) for each in loose) and len(_common(loose)) > len(_common(lists)):
        keys = loose
        how = ", ignoring case and punctuation"
    common = _common(keys)
    if not common:
        firsts = "; ".join(f"{table} has {listed(each, 3)}" for table, each in names.items())
        raise InputError(f"{' and '.join(names)} have no sample name in common: {firsts}.")
    pairing = Pairing([], [f"{len(common)} samples were matched by name{how}."], [])
    for table, own in zip(names, keys, strict=True):
        places = {key: i for i, key in enumerate(own)}
        pairing.rows.append([places.pop(key) for key in common])
        left = [names[table][i] for i in places.values()]
        if left:
            message = f"{len(left)} sample(s) of {table} have no match, and were left out: {listed(left, 30)}."
            pairing.warnings.append(message)
    return pairing


def _common(lists: list[list[str]]) -> list[str]:
    """The names that all lists have, in the order of the first."""
    shared = set(lists[0]).intersection(*lists[1:])
    return [name for name in lists[0] if name in shared]
