"""Formats whose rows can be read by themselves: h5ad, zarr and NPY."""

from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError, listed, unknown
from .._linalg.row_blocks import BLOCK, RowBlocks
from . import _omics
from ._table import Options, Table, flag, library

#: The bytes for a stored entry when a table is read whole, as the reader's limit counts them.
_ENTRY = 16


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _is_annotated(store: Any) -> bool:
    return not hasattr(store, "dtype") and _omics.is_current_anndata(store)


def _array_in(store: Any, options: Options) -> Any:
    if hasattr(store, "dtype"):
        return store
    names = sorted(store.array_keys())
    if options.key is not None and options.key not in names:
        raise unknown("array", options.key, names)
    if options.key is None and len(names) != 1:
        raise InputError(f"it holds the arrays {listed(names) or 'none'}. Choose one with {flag('key')}.")
    return store[options.key or names[0]]


def _zarr_store(path: Path) -> Any:
    return library("zarr").open(str(path), mode="r")


def whole_zarr(path: Path, options: Options) -> Table:
    if _is_annotated(store := _zarr_store(path)):
        return _omics.annotated(store, options)
    options.allow(8 * (array := _array_in(store, options)).size, "its matrix")
    return Table(np.asarray(array[...]))


def _is_large(entries: int, options: Options) -> bool:
    return entries > 2 * BLOCK or _ENTRY * entries > options.max_gb * 1e9


def _opened(path: Path, options: Options) -> Table | None:
    """With values that are still in the file, which they keep open. None for any other format."""
    if is_zarr(path):
        store = _zarr_store(path)
        return _omics.annotated(store, options, lazy=True) if _is_annotated(store) else Table(_array_in(store, options))
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        mark = stream.read(6)
    if mark == b"\x93NUMPY" and _is_large(path.stat().st_size, options):  # an entry takes at least a byte
        return Table(np.load(path, mmap_mode="r", allow_pickle=False))
    if mark.startswith(b"\x89HDF") and _is_annotated(store := library("h5py").File(path)):
        return _omics.annotated(store, options, lazy=True)
    return None


def large_table(path: Path, options: Options) -> Table | None:
    """None unless the file has such a format, and is too large to be better read whole."""
    if (table := _opened(path, options)) is None or len((source := table.values).shape) != 2:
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
    return table
