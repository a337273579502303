"""Formats whose rows can be read by themselves: h5ad, zarr and NPY."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riemprox import InputError
from riemprox.support import listed, unknown

from . import _grids, _omics
from ._row_blocks import BLOCK, RowBlocks
from ._table import Options, Table, flag, library
from ._zarr_chunks import lacking_chunks

#: The bytes for a stored entry when a table is read whole, as the reader's limit counts them.
_ENTRY = 16


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_array(node: Any) -> bool:
    return hasattr(node, "dtype")


def _is_annotated(store: Any) -> bool:
    return not _is_array(store) and _omics.is_current_anndata(store)


def _has_dimensions(array: Any) -> bool:
    """xarray names them, in one way for each version of the format."""
    return "_ARRAY_DIMENSIONS" in array.attrs or bool(
        getattr(getattr(array, "metadata", None), "dimension_names", None)
    )


def _require_chunks(array: Any, options: Options, gap_marks: Any = ()) -> None:
    """A chunk whose fill value marks a gap is read as missing values, which have their own rules."""
    fill = array.fill_value
    if fill != fill or fill in list(gap_marks) or not (lacking := lacking_chunks(array)):
        return
    fill = float(fill or 0)
    if not options.keeps_value(fill):
        raise InputError(
            f"in the array {array.path or '/'!r}, {lacking}. If they were lost, copy the folder again. If they hold "
            f"only {fill:g}, which zarr does not write, pass --keep value:{fill:g} (keep in a config)."
        )


def _array_in(store: Any, options: Options) -> Any:
    if _is_array(store):
        return store
    arrays = {array.path: array for array in _omics.arrays_in(store)}
    names = sorted(store.array_keys()) or sorted(arrays)
    if options.key is not None and options.key not in arrays:
        raise unknown("array", options.key, arrays)
    if options.key is None and len(names) != 1:
        raise InputError(f"it holds the arrays {listed(names) or 'none'}. Choose one with {flag('key')}.")
    return arrays[options.key or names[0]]


def _grid(path: Path, store: Any, options: Options, notes: list[str]) -> Table:
    groups = library("xarray").open_groups(path, engine="zarr", consolidated=False, **_grids.UNDECODED)
    table = _grids.unread_grid(groups, options, notes)
    variable = table.values.variable
    _require_chunks(store[variable.encoding["path"]], options, _grids.gap_marks(variable.dtype, variable.attrs))
    if "x0" in options.wanted:  # a stored fit that knows the points by their numbers
        table.features = [f"x{j}" for j in range(table.shape[1])]
    return table


def _zarr(path: Path, options: Options, notes: list[str], *, lazy: bool) -> Table:
    """Only an AnnData that is not `lazy` is read here. Other values are still in the folder."""
    store = library("zarr").open(str(path), mode="r")
    if _is_annotated(store):
        for array in _omics.arrays_in(store[_omics.matrix_path(store, options)]):
            _require_chunks(array, options)
        return _omics.annotated(store, options, lazy=lazy)
    if all(map(_has_dimensions, arrays := _omics.arrays_in(store))) and arrays:
        if not _is_array(store):
            return _grid(path, store, options, notes)
        if is_zarr(path.absolute().parent):
            return _zarr(path.absolute().parent, replace(options, key=path.absolute().name), notes, lazy=lazy)
    array = _array_in(store, options)
    if array.attrs.get("scale_factor") or array.attrs.get("add_offset"):
        raise InputError("its values are packed, and xarray's description of them is incomplete. Save it again.")
    _require_chunks(array, options)
    return Table(array)


def whole_zarr(path: Path, options: Options, notes: list[str]) -> Table:
    table = _zarr(path, options, notes, lazy=False)
    if isinstance(table.values, _grids.Grid):
        return _grids.whole_grid(table, options, notes)
    if hasattr(table.values, "store"):
        options.allow(8 * table.values.size, "its matrix")
        table.values = np.asarray(table.values[...])
    return table


def _is_large(entries: int, options: Options) -> bool:
    return entries > 2 * BLOCK or _ENTRY * entries > options.max_gb * 1e9


def _mark(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        return stream.read(6)


def _opened(path: Path, options: Options, notes: list[str]) -> Table | None:
    """With values that are still in the file, which they keep open. None for any other format."""
    if is_zarr(path):
        return _zarr(path, options, notes, lazy=True)
    mark = _mark(path)
    if mark == b"\x93NUMPY" and _is_large(path.stat().st_size, options):  # an entry takes at least a byte
        return Table(np.load(path, mmap_mode="r", allow_pickle=False))
    if mark.startswith(b"\x89HDF") and _is_annotated(store := library("h5py").File(path)):
        return _omics.annotated(store, options, lazy=True)
    return None


def _always_missing(blocks: RowBlocks) -> Any:
    empty = np.isnan(blocks.first()).all(axis=0)
    if empty.any():
        return blocks.total(lambda block, start: np.isnan(block).all(axis=0), "Gaps", np.logical_and)
    return empty


def large_table(path: Path, options: Options) -> Table | None:
    """None unless the file has such a format, and is too large to be better read whole."""
    notes: list[str] = []
    if (table := _opened(path, options, notes)) is None or len((source := table.values).shape) != 2:
        return None
    entries = source.group["data"].size if hasattr(source, "group") else source.size
    if not _is_large(entries, options):
        return None
    if getattr(source, "format", "csr") != "csr":
        options.allow(
            _ENTRY * entries, "its matrix is stored by columns. To read it in blocks, save it as CSR. Whole, it"
        )
        return None
    table.values = RowBlocks.of(source)
    table.notes = notes
    if isinstance(source, _grids.Grid):
        return _grids.without_points(table, _always_missing(table.values), notes)
    return table


def obs_columns(path: Path, samples: list[str]) -> Iterator[tuple[str, pd.Series]]:
    """What an AnnData's `obs` has for these samples. An atlas has many long columns, so they come one at a time."""
    if is_zarr(path):
        opened = nullcontext(library("zarr").open(str(path), mode="r"))
    elif _mark(path).startswith(b"\x89HDF"):
        opened = library("h5py").File(path)
    else:
        return
    with opened as store:
        if not _is_annotated(store) or not (headings := list(store["obs"].attrs["column-order"])):
            return
        read = library("anndata.io").read_elem
        obs = store["obs"]
        names = pd.Index(read(obs[obs.attrs["_index"]])).astype(str)
        rows = np.arange(len(names))
        if names.tolist() != samples:
            if not names.is_unique or not pd.Index(samples).isin(names).all():
                return
            rows = names.get_indexer(samples)
        for heading in headings:
            yield str(heading), pd.Series(read(obs[heading])).iloc[rows]
