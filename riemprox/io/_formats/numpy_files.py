"""NPY and NPZ. Nothing is unpickled, and an array's size is checked before it is loaded."""

import io
import math
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import listed

from .._table import Options, Table
from .common import checked, choose


def _shape(stream: Any, options: Options) -> tuple[int, ...]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    options.allow(math.prod(shape) * max(dtype.itemsize, 8), f"an array of shape {shape}")
    return shape


def _unzipped(raw: bytes, options: Options) -> tuple[zipfile.ZipFile, list[str]]:
    """The archive, and the names of its arrays."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    options.allow(sum(member.file_size for member in archive.infolist()), "unpacked, it")
    return archive, [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def npy(raw: bytes, options: Options) -> Table:
    _shape(io.BytesIO(raw), options)
    return Table(np.load(io.BytesIO(raw), allow_pickle=False))


def npz(raw: bytes, options: Options) -> Table:
    archive, keys = _unzipped(raw, options)
    shapes = {key: _shape(archive.open(f"{key}.npy"), options) for key in keys}
    if {"format", "shape", "data"} <= shapes.keys():
        return Table(checked(sparse.load_npz(io.BytesIO(raw)), options))
    arrays = np.load(io.BytesIO(raw), allow_pickle=False)

    def names(key: str) -> list[str]:
        if key in shapes:
            with suppress(ValueError):
                return arrays[key].astype(str).ravel().tolist()
            options.note(f"Ignored {key!r}: it is stored as a pickle, which riemprox never loads.")
        return []

    table = Table(arrays[choose(shapes, options)], names("feature_names"), names("sample_names"))
    table.oriented = bool(table.features or table.samples)
    label_shape = table.shape[:1]
    if options.features_in_rows:  # the names will be turned with the matrix
        table.features, table.samples = table.samples, table.features
        label_shape = table.shape[1:2]
    for key, shape in shapes.items():
        if shape == label_shape and not key.endswith("_names"):
            with suppress(ValueError):  # a pickle
                table.labels[key] = arrays[key].astype(str).tolist()
    return table


def any_array(raw: bytes, name: str, options: Options) -> Array:
    """One of any shape and type, as it is. Of an archive: `options.key`, or else `name`, or else its only one."""
    if raw.startswith(b"PK\x03\x04"):
        archive, keys = _unzipped(raw, options)
        if len(keys) == 1:
            name = keys[0]
        key = options.key or name
        if key not in keys:
            raise InputError(f"it holds no array {key!r}, but {listed(keys) or 'none at all'}. Choose one with key.")
        raw = archive.read(f"{key}.npy")
    elif not raw.startswith(b"\x93NUMPY"):
        raise InputError(f"{name} must come from a .npy or .npz file. Write it with numpy.save.")
    return npy(raw, options).values
