"""Opens the formats whose parts can be read by themselves, without loading them: h5ad, zarr and NPY."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ._formats.anndata import annotated, is_current_anndata
from ._formats.grids import Grid, without_points
from ._formats.zarr import is_zarr, open_zarr
from ._row_blocks import SMALL_TABLE, RowBlocks, stored_entries
from ._table import Options, Table, library

#: The bytes for a stored entry when a table is read whole, as the reader's limit counts them.
_ENTRY = 16


def _is_large(entries: int, options: Options) -> bool:
    return entries > 2 * SMALL_TABLE or _ENTRY * entries > options.max_gb * 1e9


def _mark(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        return stream.read(6)


def _opened(path: Path, options: Options) -> Table | None:
    """With values that are still in the file, which they keep open. None for any other format."""
    if is_zarr(path):
        return open_zarr(path, options, lazy=True)
    mark = _mark(path)
    if mark == b"\x93NUMPY" and _is_large(path.stat().st_size, options):  # an entry takes at least a byte
        return Table(np.load(path, mmap_mode="r", allow_pickle=False))
    if mark.startswith(b"\x89HDF"):
        store = library("h5py").File(path)
        if is_current_anndata(store):
            return annotated(store, options, lazy=True)
    return None


def _always_missing(blocks: RowBlocks) -> Any:
    empty = np.isnan(blocks.first()).all(axis=0)
    if empty.any():
        return blocks.total(lambda block, start: np.isnan(block).all(axis=0), "Gaps", np.logical_and)
    return empty


def large_table(path: Path, options: Options) -> Table | None:
    """None unless the file has such a format, and is too large to be better read whole."""
    table = _opened(path, options)
    if table is None or len(table.shape) != 2:
        return None
    source = table.values
    entries = stored_entries(source)
    if not _is_large(entries, options):
        return None
    if getattr(source, "format", "csr") != "csr":
        options.allow(
            _ENTRY * entries, "its matrix is stored by columns. To read it in blocks, save it as CSR. Whole, it"
        )
        return None
    table.values = RowBlocks.of(source)
    table.notes = options.notes
    if isinstance(source, Grid):
        return without_points(table, _always_missing(table.values), options)
    return table


def obs_columns(path: Path, samples: list[str]) -> Iterator[tuple[str, Any]]:
    """What an AnnData's `obs` has for these samples. An atlas has many long columns, so they come one at a time."""
    if is_zarr(path):
        opened = nullcontext(library("zarr").open(str(path), mode="r"))
    elif _mark(path).startswith(b"\x89HDF"):
        opened = library("h5py").File(path)
    else:
        return
    import pandas as pd

    with opened as store:
        if not is_current_anndata(store):
            return
        obs = store["obs"]
        headings = list(obs.attrs["column-order"])
        if not headings:
            return
        read = library("anndata.io").read_elem
        names = pd.Index(read(obs[obs.attrs["_index"]])).astype(str)
        rows = np.arange(len(names))
        if names.tolist() != samples:
            if not names.is_unique or not pd.Index(samples).isin(names).all():
                return
            rows = names.get_indexer(samples)
        for heading in headings:
            yield str(heading), pd.Series(read(obs[heading])).iloc[rows]
