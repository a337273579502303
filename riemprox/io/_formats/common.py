"""What the readers of several formats share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import InputError
from riemprox.support import listed, unknown

from .._cells import as_text
from .._table import Columns, Options, flag

#: Bytes for a name or a cell that is held as Python text.
TEXT_BYTES = 70


def require_key(what: str, options: Options, known: Iterable[str]) -> None:
    if options.key is not None and options.key not in known:
        raise unknown(what, options.key, known)


def choose(shapes: Mapping[str, tuple[int, ...]], options: Options) -> str:
    """Of a file's arrays, the one that `key` names, or that has a usual name, or the only matrix."""
    require_key("array", options, shapes)
    if options.key is not None:
        return options.key
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    matrices = [name for name in matrices if min(shapes[name]) > 1] or matrices
    candidates = [name for name in matrices if name in ("A", "X", "data")] or matrices
    deeper = [f"{name!r} of shape {tuple(map(int, shape))}" for name, shape in shapes.items() if len(shape) > 2]
    remarks = ""
    if deeper:
        remarks = f" Arrays of more than two dimensions are not read: {', '.join(deeper[:6])}."
    if not candidates:
        raise InputError(f"it holds no matrix.{remarks}")
    if len(candidates) > 1:
        raise InputError(f"it holds several matrices ({listed(matrices)}). Choose with {flag('key')}.{remarks}")
    chosen = candidates[0]
    matrices.remove(chosen)
    if matrices:
        remarks = f" For another ({listed(matrices)}), use {flag('key')}.{remarks}"
    options.note(f"Took the array {chosen!r}.{remarks}")
    return chosen


def checked(matrix: Any, options: Options) -> Any:
    """Refuses a sparse matrix whose indices are out of range, or whose names would not fit in memory."""
    if sparse.issparse(matrix):
        options.allow(TEXT_BYTES * sum(matrix.shape), f"a sparse matrix of shape {matrix.shape}")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def typed_columns(header: list[str], columns: list[Any], **facts: Any) -> Columns:
    """From arrays of numbers, and lists of text with None where it is missing. `facts` are fields of `Columns`."""

    def cells(j: int) -> list[str]:
        if isinstance(columns[j], list):
            return ["" if cell is None else str(cell) for cell in columns[j]]
        return as_text(columns[j])

    height = max(map(len, columns), default=0)
    table = Columns(header, np.full((height, len(header)), np.nan), cells, **facts)
    for j, column in enumerate(columns):
        if not isinstance(column, list):
            table.numbers[:, j] = column
        elif filled := [i for i, cell in enumerate(column) if cell is not None]:
            table.others[j] = filled
    return table


def other_names(features: list[str], candidates: Iterable[list[str]]) -> list[str]:
    """The first that are not the features' own names again."""
    return next((names for names in candidates if names != features and any(names)), [])


def is_array(node: Any) -> bool:
    """In an HDF5 file or a zarr folder, a node is an array or a group."""
    return hasattr(node, "dtype")


def arrays_in(node: Any) -> list[Any]:
    """Those at or below a node."""
    if is_array(node):
        return [node]
    return [array for name in node for array in arrays_in(node[name])]


def allow_nodes(nodes: list[Any], options: Options) -> None:
    """Refuses nodes that would not fit in memory."""
    size = 0
    for node in nodes:
        for array in arrays_in(node):
            size += array.size * max(array.dtype.itemsize, 8)
            if array.dtype.kind in "SO":  # each becomes a Python string
                size += array.size * 60
    options.allow(size, "its matrix")
