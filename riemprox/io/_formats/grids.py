"""Grids in NetCDF and in xarray's zarr. Times are the samples, and the points of the grid are the features."""

import io
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from riemprox import Array, InputError
from riemprox.support import listed, unknown

from .._table import Options, Table, flag, library

#: Bytes for a cell as it is read and converted.
_CELL = 24
#: Bytes for the name of a time or a point.
_NAME = 100
#: What NetCDF leaves in a cell that was never written, unless the variable has a _FillValue. Bytes have none.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
#: How xarray is to open a file, since a `Grid` decodes its rows as they are asked for.
UNDECODED = {"mask_and_scale": False, "decode_times": False, "create_default_indexes": False}


def _unpacked(stored: Array, attributes: Mapping[str, Any]) -> Array:
    packing = {name: attributes[name] for name in _PACKING if name in attributes}
    if not packing:
        return stored
    xarray = library("xarray")
    flat = xarray.Dataset({"values": ("cell", stored.ravel(), packing)})
    return xarray.decode_cf(flat)["values"].values.reshape(stored.shape)


def _is_invalid(stored: Array, values: Array, attributes: Mapping[str, Any]) -> Array:
    """Outside the valid range, which xarray does not apply."""
    invalid = np.zeros(stored.shape, bool)
    limits = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    sign = {name: value for name, value in attributes.items() if name == "_Unsigned"}
    for given, beyond in zip(limits, (np.less, np.greater), strict=True):
        if given is None:
            continue
        limit = np.ravel(given)
        if limit.dtype.kind == "f" and stored.dtype.kind != "f":  # CF wants packed limits, but NCEP's are not
            invalid |= beyond(values, limit)
        elif sign or stored.dtype.kind == "f":
            invalid |= beyond(_unpacked(stored, sign), _unpacked(limit.astype(stored.dtype), sign))
        else:
            invalid |= beyond(stored, limit)
    return invalid


def gap_marks(dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> Array:
    """The stored numbers that mean no data. A mark in double precision is rounded as the data was."""
    marks = [mark for name in ("_FillValue", "missing_value") for mark in np.ravel(attributes.get(name, []))]
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.array([*marks, _DEFAULT_FILL["f8"]], float).astype(dtype)
    return np.array(marks, float)


@dataclass(frozen=True)
class Grid:
    """A variable as samples x points, which is decoded by the CF conventions as its rows are asked for."""

    variable: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.variable.shape[0], math.prod(self.variable.shape[1:])

    @property
    def size(self) -> int:
        return self.variable.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return self[:1].dtype

    @property
    def chunks(self) -> tuple[int]:
        return (self.variable.encoding.get("preferred_chunks", {}).get(self.variable.dims[0], 1),)

    def __getitem__(self, rows: slice) -> Array:
        stored = self.variable[rows].values.reshape(-1, self.shape[1])
        stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        attributes = self.variable.attrs
        values = _unpacked(stored, attributes)
        gaps = _is_invalid(stored, values, attributes)
        for mark in gap_marks(stored.dtype, attributes):
            gaps |= stored == mark
        if gaps.any():
            return np.where(gaps, np.nan, values)
        return values


def _chosen(groups: Mapping[str, Any], options: Options) -> PurePosixPath:
    """Bounds and maps of the coordinates are variables too, but with fewer cells than the data."""
    sizes = {}
    for group, dataset in groups.items():
        auxiliary = []
        for each, key in product(dataset.variables.values(), ("coordinates", "bounds")):
            auxiliary += str(each.attrs.get(key, "")).split()
        for name, each in dataset.data_vars.items():
            if each.ndim > 1 and each.dtype.kind in "biuf":
                sizes[f"{group}/{name}".lstrip("/")] = 0 if name in auxiliary else each.size
    if options.key is None:
        names = [name for name, size in sizes.items() if size == max(sizes.values())]
    elif options.key.lstrip("/") in sizes:
        names = [options.key.lstrip("/")]
    else:
        names = [name for name in sizes if name.endswith(f"/{options.key}")]
        if not names:
            raise unknown("variable", options.key, sizes)
    if not names:
        raise InputError("it holds no grid of numbers.")
    if len(names) > 1:
        raise InputError(f"it holds several variables ({listed(names)}). Choose with {flag('key')}.")
    options.note(f"Took the variable {names[0]!r}.")
    return PurePosixPath("/", names[0])


def _axis(groups: Mapping[str, Any], path: PurePosixPath, name: str) -> Any:
    """A dimension's coordinates are in the variable's group, or in the nearest one above it."""
    own = groups[str(path.parent)][name]
    above = (groups[str(parent)] for parent in path.parents if str(parent) in groups)
    return next((each[name] for each in above if name in each.variables and each[name].shape == own.shape), own)


def _is_time(axis: Any) -> bool:
    return axis.dtype.kind == "M" or "time" in str(axis.name).lower() or " since " in str(axis.attrs.get("units", ""))


def _is_on_a_map(axis: Any) -> bool:
    return str(axis.name).lower().startswith(("lat", "lon")) or str(axis.attrs.get("units", "")).startswith("degree")


def _names(axis: Any, options: Options, *, dated: bool = False) -> list[str]:
    xarray = library("xarray")
    bare = xarray.Dataset({"axis": axis.variable.to_base_variable()})
    try:
        values = xarray.decode_cf(bare, decode_times=dated, decode_timedelta=False)["axis"].values
    except (ValueError, ImportError, OverflowError):  # a calendar that needs another library
        options.note("Its times are named by their numbers in the file.")
        values = axis.values
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").tolist()
    return [f"{value:.7g}" if isinstance(value, float) else str(value) for value in values.tolist()]


def unread_grid(groups: Mapping[str, Any], options: Options) -> Table:
    """From undecoded xarray datasets, by the paths of their groups. Its `values` are a `Grid`."""
    path = _chosen(groups, options)
    variable = groups[str(path.parent)][path.name].variable
    axes = {name: _axis(groups, path, name) for name in variable.dims}
    time = next((name for name, axis in axes.items() if _is_time(axis)), None)
    first = time or min(axes, key=lambda name: _is_on_a_map(axes[name]))
    if time is None:
        options.note(f"It has no time axis, so {first!r} counts the samples.")
    grid = Grid(variable.transpose(first, ...))
    grid.variable.encoding["path"] = str(path).lstrip("/")
    options.allow(_NAME * sum(grid.shape), f"a grid of shape {variable.shape}")
    samples = _names(axes.pop(first), options, dated=True)
    points = ([f"{name}={each}" for each in _names(axis, options)] for name, axis in axes.items())
    return Table(grid, [" ".join(each) for each in product(*points)], samples, oriented=time is not None)


def without_points(table: Table, empty: Array, options: Options) -> Table:
    """Land in a map of the sea is always missing."""
    if empty.any():
        options.note(f"Set aside {empty.sum()} grid point(s) that are always missing.")
        table.select("features", np.flatnonzero(~empty), "are always missing")
    return table


def whole_grid(table: Table, options: Options) -> Table:
    options.allow(_CELL * table.values.size, f"a grid of shape {table.values.variable.shape}")
    table.values = table.values[:]
    return without_points(table, np.isnan(table.values).all(axis=0), options)


def netcdf(raw: bytes, options: Options) -> Table:
    xarray = library("xarray")
    with ExitStack() as stack:
        if raw.startswith(b"CDF"):
            groups = {"/": xarray.open_dataset(io.BytesIO(raw), engine="scipy", **UNDECODED)}
        else:
            groups = xarray.open_groups(io.BytesIO(raw), engine=library("h5netcdf").__name__, **UNDECODED)
        for dataset in groups.values():
            stack.enter_context(dataset)
        table = unread_grid(groups, options)
        variable = table.values.variable
        fill = _DEFAULT_FILL.get(variable.dtype.str[1:])
        if fill:
            variable.attrs.setdefault("_FillValue", fill)
        return whole_grid(table, options)
