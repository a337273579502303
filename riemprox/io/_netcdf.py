"""NetCDF grids, through xarray. Times are the samples, and the points of the grid are the features."""

import io
import math
from itertools import product
from typing import Any

import numpy as np

from .._base.errors import InputError, listed, unknown
from ._table import Options, Table, flag, library

#: Bytes for a cell as it is read and converted, and for a name.
_CELL, _NAME = 24, 100


def _chosen(grids: Any, options: Options, notes: list[str]) -> Any:
    """Bounds of the coordinates are variables too, but with fewer cells than the data."""
    usable = {name: each for name, each in grids.data_vars.items() if each.ndim > 1 and each.dtype.kind in "biuf"}
    if options.key is not None and options.key not in usable:
        raise unknown("variable", options.key, usable)
    most = max((each.size for each in usable.values()), default=0)
    names = [options.key] if options.key else [name for name, each in usable.items() if each.size == most]
    if len(names) != 1:
        found = f"several variables ({listed(names)}). Choose with {flag('key')}" if names else "no grid of numbers"
        raise InputError(f"it holds {found}.")
    notes.append(f"Took the variable {names[0]!r}.")
    return usable[names[0]]


def _is_time(axis: Any) -> bool:
    return axis.dtype.kind == "M" or "time" in str(axis.name).lower() or " since " in str(axis.attrs.get("units", ""))


def _is_on_a_map(axis: Any) -> bool:
    return str(axis.name).lower().startswith(("lat", "lon")) or str(axis.attrs.get("units", "")).startswith("degree")


def _names(axis: Any) -> list[str]:
    if axis.dtype.kind == "M":
        return np.datetime_as_string(axis.values, unit="auto").tolist()
    return [f"{value:.7g}" if isinstance(value, float) else str(value) for value in axis.values.tolist()]


def netcdf(raw: bytes, options: Options, notes: list[str]) -> Table:
    xarray, engine = library("xarray"), "scipy" if raw.startswith(b"CDF") else library("h5netcdf").__name__
    with xarray.open_dataset(io.BytesIO(raw), engine=engine, decode_times=False, create_default_indexes=False) as grids:
        grid = _chosen(grids, options, notes)
        time = next((name for name in grid.dims if _is_time(grid[name])), None)
        grid = grid.transpose(time or min(grid.dims, key=lambda name: _is_on_a_map(grid[name])), ...)
        notes += [f"It has no time axis, so {grid.dims[0]!r} counts the samples."] * (time is None)
        points = math.prod(grid.shape[1:])
        options.allow(_CELL * grid.size + _NAME * (len(grid) + points), f"a grid of shape {grid.shape}")
        values, times = grid.values.reshape(len(grid), points), grid[grid.dims[0]]
        try:
            times = xarray.decode_cf(times.to_dataset(name="_times"))["_times"]
        except (ValueError, ImportError, OverflowError):  # a calendar that needs another library
            notes.append("Its times are named by their numbers in the file.")
        axes = ([f"{name}={each}" for each in _names(grid[name])] for name in grid.dims[1:])
        features, samples = [" ".join(each) for each in product(*axes)], _names(times)
    if (empty := np.isnan(values).all(axis=0)).any():
        notes.append(f"Set aside {empty.sum()} grid point(s) that are always missing.")
    return Table(values[:, ~empty], [features[j] for j in np.flatnonzero(~empty)], samples, oriented=time is not None)
