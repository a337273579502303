"""MATLAB's MAT files, up to version 7."""

import io
import math
import struct
import zlib

import scipy

from riemprox import InputError

from .._table import Options, Table
from .common import checked, choose

#: The tag of a compressed variable.
_COMPRESSED = 15
#: The copies of a sparse variable that loading and converting it make.
_SPARSE_COPIES = 3


def _allow_unpacked(raw: bytes, number: int, options: Options) -> None:
    """The shape of a sparse variable says nothing of its entries, so its bytes are counted as they unpack."""
    order = "<" if raw[126:128] == b"IM" else ">"
    end = 128  # of the file's header, and then of each variable
    for _ in range(number + 1):
        kind, size = struct.unpack_from(f"{order}II", raw, end)
        end += 8 + size
    if kind != _COMPRESSED:
        options.allow(_SPARSE_COPIES * size, "its sparse matrix")
        return
    stream = zlib.decompressobj()
    left = raw[end - size : end]
    total = 0
    while piece := stream.decompress(left, 1 << 22):
        total += len(piece)
        options.allow(_SPARSE_COPIES * total, "its sparse matrix")
        left = stream.unconsumed_tail


def matlab(raw: bytes, options: Options) -> Table:
    if raw.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    variables = scipy.io.whosmat(io.BytesIO(raw))
    name = choose({name: shape for name, shape, kind in variables if kind not in ("cell", "struct", "char")}, options)
    number = [each[0] for each in variables].index(name)
    _, shape, kind = variables[number]
    entries = sum(shape) if kind == "sparse" else math.prod(shape)
    options.allow(8 * entries, f"a matrix of shape {shape}")
    if kind in ("sparse", "logical") and raw.startswith(b"MATLAB"):
        _allow_unpacked(raw, number, options)
    return Table(checked(scipy.io.loadmat(io.BytesIO(raw), variable_names=[name])[name], options))
