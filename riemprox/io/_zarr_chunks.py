"""Chunks that a zarr array lacks. zarr reads one as all fill values, even if it was lost."""

import re
from pathlib import Path
from typing import Any

import numpy as np

#: A chunk of nothing but the fill value is no surprise if the stored cells would make one with this chance.
_PLAUSIBLE = 1e-3


def _folder(array: Any) -> Path | None:
    """None for a store that is not on this machine's disk."""
    root = getattr(array.store, "root", None) or getattr(array.store, "path", None)
    if not isinstance(root, str | Path) or not Path(root).is_dir():
        return None
    return Path(root, array.path)


def lacking_chunks(array: Any) -> str | None:
    """In words, the chunks that have no file and are unlikely to have held only the fill value. None if none is."""
    folder = _folder(array)
    if folder is None or not array.size or not array.shape:
        return None
    steps = np.array(getattr(array, "shards", None) or array.chunks)
    stored = np.zeros(-(-np.array(array.shape) // steps), bool)
    for file in folder.rglob("*"):
        key = file.relative_to(folder).as_posix()
        if re.fullmatch(r"(c[./])?\d+([./]\d+)*", key):
            place = tuple(map(int, re.findall(r"\d+", key)))
            if len(place) == stored.ndim and np.less(place, stored.shape).all():
                stored[place] = True
    if stored.all():
        return None
    starts = np.argwhere(~stored) * steps
    ends = np.minimum(starts + steps, array.shape)
    if stored.any():
        corner = np.argwhere(stored)[0] * steps
        share = np.mean(array[tuple(map(slice, corner, corner + steps))] == array.fill_value)
        if share ** (ends - starts).prod(axis=1).max() > _PLAUSIBLE:
            return None
    what = "rows" if stored.ndim > 1 else "entries"
    first = f"{what} {starts[0, 0]} to {ends[0, 0] - 1}"
    return f"{len(starts)} of its {stored.size} chunks have no file, the first in the {first}"
