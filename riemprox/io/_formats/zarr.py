"""zarr folders, which hold an AnnData, xarray's grids, an array, or a group of arrays."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from riemprox import InputError
from riemprox.support import listed

from .._table import Options, Table, flag, library
from .._zarr_chunks import lacking_chunks
from . import grids
from .anndata import annotated, is_current_anndata, matrix_path
from .common import arrays_in, is_array, require_key


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _has_dimensions(array: Any) -> bool:
    """xarray names them, in one way for each version of the format."""
    metadata = getattr(array, "metadata", None)
    return "_ARRAY_DIMENSIONS" in array.attrs or bool(getattr(metadata, "dimension_names", None))


def _require_chunks(array: Any, options: Options, gap_marks: Any = ()) -> None:
    """A chunk whose fill value marks a gap is read as missing values, which have their own rules."""
    fill = array.fill_value
    if fill != fill or fill in list(gap_marks):
        return
    lacking = lacking_chunks(array)
    if not lacking:
        return
    fill = float(fill or 0)
    if not options.keeps_value(fill):
        raise InputError(
            f"in the array {array.path or '/'!r}, {lacking}. If they were lost, copy the folder again. If they hold "
            f"only {fill:g}, which zarr does not write, pass --keep value:{fill:g} (keep in a config)."
        )


def _array_in(store: Any, options: Options) -> Any:
    if is_array(store):
        return store
    arrays = {array.path: array for array in arrays_in(store)}
    names = sorted(store.array_keys()) or sorted(arrays)
    require_key("array", options, arrays)
    if options.key is None and len(names) != 1:
        raise InputError(f"it holds the arrays {listed(names) or 'none'}. Choose one with {flag('key')}.")
    return arrays[options.key or names[0]]


def _grid(path: Path, store: Any, options: Options) -> Table:
    groups = library("xarray").open_groups(path, engine="zarr", consolidated=False, **grids.UNDECODED)
    table = grids.unread_grid(groups, options)
    variable = table.values.variable
    _require_chunks(store[variable.encoding["path"]], options, grids.gap_marks(variable.dtype, variable.attrs))
    if "x0" in options.wanted:  # a stored fit that knows the points by their numbers
        table.features = [f"x{j}" for j in range(table.shape[1])]
    return table


def open_zarr(path: Path, options: Options, *, lazy: bool) -> Table:
    """Only an AnnData that is not `lazy` is read here. Other values are still in the folder."""
    store = library("zarr").open(str(path), mode="r")
    if is_current_anndata(store):
        for array in arrays_in(store[matrix_path(store, options)]):
            _require_chunks(array, options)
        return annotated(store, options, lazy=lazy)
    arrays = arrays_in(store)
    if arrays and all(map(_has_dimensions, arrays)):
        if not is_array(store):
            return _grid(path, store, options)
        path = path.absolute()
        if is_zarr(path.parent):  # which has the variable's coordinates
            return open_zarr(path.parent, replace(options, key=path.name), lazy=lazy)
    array = _array_in(store, options)
    if array.attrs.get("scale_factor") or array.attrs.get("add_offset"):
        raise InputError("its values are packed, and xarray's description of them is incomplete. Save it again.")
    _require_chunks(array, options)
    return Table(array)


def whole_zarr(path: Path, options: Options) -> Table:
    table = open_zarr(path, options, lazy=False)
    if isinstance(table.values, grids.Grid):
        return grids.whole_grid(table, options)
    if hasattr(table.values, "store"):
        options.allow(8 * table.values.size, "its matrix")
        table.values = np.asarray(table.values[...])
    return table
