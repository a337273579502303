"""Formats that hold bare matrices. None of them unpickles, and each checks its size first."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from riemprox import Array, InputError
from riemprox.support import listed, unknown

from ._table import Options, Table, flag

#: MAT's tag of a compressed variable, and the copies of a sparse one that loading and converting it make.
_COMPRESSED, _SPARSE_COPIES = 15, 3


def choose(shapes: Mapping[str, tuple[int, ...]], options: Options, notes: list[str]) -> str:
    if options.key is not None:
        if options.key not in shapes:
            raise unknown("array", options.key, shapes)
        return options.key
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    matrices = [name for name in matrices if min(shapes[name]) > 1] or matrices
    usual = [name for name in ("A", "X", "data") if name in matrices]
    deeper = [f"{name!r} of shape {tuple(map(int, shape))}" for name, shape in shapes.items() if len(shape) > 2]
    unread = f" Arrays of more than two dimensions are not read: {', '.join(deeper[:6])}." if deeper else ""
    if len(usual or matrices) != 1:
        found = f"several matrices ({listed(matrices)}). Choose with {flag('key')}" if matrices else "no matrix"
        raise InputError(f"it holds {found}.{unread}")
    chosen = (usual or matrices)[0]
    notes.append(f"Took the array {chosen!r}.")
    if others := [name for name in matrices if name != chosen]:
        notes[-1] += f" For another ({listed(others)}), use {flag('key')}."
    notes[-1] += unread
    return chosen


def _npy_shape(stream: Any, options: Options) -> tuple[int, ...]:
    version = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    options.allow(math.prod(shape) * max(dtype.itemsize, 8), f"an array of shape {shape}")
    return shape


def _unzipped(raw: bytes, options: Options) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    options.allow(sum(member.file_size for member in archive.infolist()), "unpacked, it")
    return archive


def checked(matrix: Any, options: Options) -> Any:
    # Each row and column gets a name.
    options.allow(70 * sum(matrix.shape), f"a sparse matrix of shape {matrix.shape}")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def npy(raw: bytes, options: Options, notes: list[str]) -> Table:
    _npy_shape(io.BytesIO(raw), options)
    return Table(np.load(io.BytesIO(raw), allow_pickle=False))


def npz(raw: bytes, options: Options, notes: list[str]) -> Table:
    archive = _unzipped(raw, options)
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    shapes = {name.removesuffix(".npy"): _npy_shape(archive.open(name), options) for name in members}
    if {"format", "shape", "data"} <= shapes.keys():
        return Table(checked(sparse.load_npz(io.BytesIO(raw)), options))
    arrays = np.load(io.BytesIO(raw), allow_pickle=False)
    table = Table(arrays[choose(shapes, options, notes)])
    for key, attribute in (("feature_names", "features"), ("sample_names", "samples")):
        try:
            setattr(table, attribute, arrays[key].astype(str).ravel().tolist() if key in shapes else [])
        except ValueError:
            notes.append(f"Ignored {key!r}: it is stored as a pickle, which riemprox never loads.")
    table.oriented = bool(table.features or table.samples)
    if options.features_in_rows:
        table.features, table.samples = table.samples, table.features
    for key in shapes:
        if shapes[key] == table.values.shape[bool(options.features_in_rows) :][:1] and not key.endswith("_names"):
            with suppress(ValueError):  # a pickle
                table.labels[key] = arrays[key].astype(str).tolist()
    return table


def any_array(raw: bytes, name: str, options: Options) -> Array:
    """One of any shape and type, as it is. Of an archive: `options.key`, or else `name`, or else its only one."""
    if raw.startswith(b"\x93NUMPY"):
        return npy(raw, options, []).values
    if not raw.startswith(b"PK\x03\x04"):
        raise InputError(f"{name} must come from a .npy or .npz file. Write it with numpy.save.")
    archive = _unzipped(raw, options)
    keys = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
    if (key := options.key or (keys[0] if len(keys) == 1 else name)) not in keys:
        raise InputError(f"it holds no array {key!r}, but {listed(keys) or 'none at all'}. Choose one with key.")
    return npy(archive.read(f"{key}.npy"), options, []).values


def _allow_unpacked(raw: bytes, number: int, options: Options) -> None:
    """The shape of a sparse variable says nothing of its entries, so its bytes are counted as they unpack."""
    order, start, size = "<" if raw[126:128] == b"IM" else ">", 120, 0
    for _ in range(number + 1):
        start += 8 + size
        kind, size = struct.unpack_from(f"{order}II", raw, start)
    stream, left, total = zlib.decompressobj(), raw[start + 8 : start + 8 + size], 0 if kind == _COMPRESSED else size
    while True:
        options.allow(_SPARSE_COPIES * total, "its sparse matrix")
        if kind != _COMPRESSED or not (piece := stream.decompress(left, 1 << 22)):
            return
        total, left = total + len(piece), stream.unconsumed_tail


def matlab(raw: bytes, options: Options, notes: list[str]) -> Table:
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    everything = scipy.io.whosmat(io.BytesIO(raw))
    listing = [item for item in everything if item[2] not in ("cell", "struct", "char")]
    name = choose({name: shape for name, shape, _ in listing}, options, notes)
    shape, kind = next(item[1:] for item in listing if item[0] == name)
    options.allow(8 * (sum(shape) if kind == "sparse" else math.prod(shape)), f"a matrix of shape {shape}")
    if kind in ("sparse", "logical") and raw.startswith(b"MATLAB"):
        _allow_unpacked(raw, [item[0] for item in everything].index(name), options)
    values = scipy.io.loadmat(io.BytesIO(raw), variable_names=[name])[name]
    return Table(checked(values, options) if sparse.issparse(values) else values)


def libsvm(text: str, options: Options, notes: list[str]) -> Table:
    from sklearn.datasets import load_svmlight_file

    options.allow(len(text) + 30 * text.count(":"), "its matrix")
    # Read as from zero, a file that counts from one has an empty first column.
    values = checked(load_svmlight_file(io.BytesIO(text.encode()), multilabel=True, zero_based=True)[0], options)
    has_zero = bool(re.search(r"(?m)^[^#\n]*[ \t]0+:", text))
    if has_zero and options.zero_based is False:
        raise InputError(f"it has the index 0, so it does not count from one. Check {flag('zero_based')}.")
    zero_based = has_zero or bool(options.zero_based)
    if options.zero_based is None and not has_zero:
        notes.append(f"It has no index 0, so x0 is its index 1. If it counts from zero, pass {flag('zero_based')}.")
    values = sparse.csr_array(values if zero_based else values[:, 1:])
    # The format leaves out zeros, so a file need not reach the last of the features that are wanted.
    if f"x{len(options.wanted) - 1}" in options.wanted and len(options.wanted) > values.shape[1]:
        values.resize(values.shape[0], len(options.wanted))
    lines = (line.split() for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#"))
    return Table(values, labels={"label": [words[0] for words in lines]}, oriented=True, zero_based=zero_based)
