"""Matrix Market. SciPy's parser stops at the first character that it does not know, so it is given no such thing."""

import io
import re

import numpy as np
import scipy

from riemprox import InputError

from .._table import Options, Table
from .common import TEXT_BYTES

#: The banner, any comments, and the line of sizes.
_HEAD = re.compile(rb"\s*([^\n]*)\n(?:[ \t\r]*(?:%[^\n]*)?\n)*+([^\n]*)\n")
_NUMBER = rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?))"
_FORTRAN = bytes.maketrans(b"dD", b"ee")
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
#: The lines are checked in pieces of this many bytes, which fit in the cache.
_PIECE = 1 << 18


def _forms(raw: bytes, start: int) -> set[bytes]:
    """The lines from `start` on, with 0 for each run of digits. A file has only a few different ones."""
    forms: set[bytes] = set()
    while start < len(raw):
        end = raw.find(b"\n", start + _PIECE) + 1 or len(raw)
        piece = np.frombuffer(raw, np.uint8, end - start, start)
        is_digit = piece - np.uint8(ord("0")) < 10
        repeats = np.r_[False, is_digit[1:] & is_digit[:-1]]
        lines = piece.compress(~repeats).tobytes().translate(_ZEROS)
        first = lines[: lines.find(b"\n") + 1]
        if lines == first * (len(lines) // len(first)):  # all alike, as counts are
            lines = first
        forms.update(lines.split(b"\n"))
        start = end
    return forms


def matrix_market(raw: bytes, options: Options) -> Table:
    if not raw.endswith(b"\n"):  # without it, the parser can read past the end
        raw += b"\n"
    head = _HEAD.match(raw)
    if head is None:
        raise InputError("it ends before its line of sizes.")
    banner = b" ".join([b"%%MatrixMarket", *head[1].lower().split()[1:]]) + b"\n"
    sizes = head[2].strip() + b"\n"
    rows, columns, entries, layout, kind, symmetry = scipy.io.mminfo(io.BytesIO(banner + sizes))
    options.allow(16 * entries + TEXT_BYTES * (rows + columns), f"a matrix of shape {rows, columns}")
    if kind == "complex":
        raise InputError("its entries are complex, and the data must be real.")
    if not rows * columns or (symmetry != "general" and rows != columns):
        raise InputError(f"a {symmetry} matrix cannot have the shape {rows, columns}.")
    fields = []
    if layout == "coordinate":
        fields += [rb"\d+", rb"\d+"]
    if kind != "pattern":
        fields.append(_NUMBER)
    entry = re.compile(rb"[ \t]*(?:" + rb"[ \t]+".join(fields) + rb")?[ \t]*\r?")
    forms = _forms(raw, head.end())
    if not all(map(entry.fullmatch, forms)):
        lines = enumerate(raw[head.end() :].split(b"\n"), head[0].count(b"\n") + 1)
        number, line = next((number, line) for number, line in lines if not entry.fullmatch(line))
        raise InputError(f"line {number}, {line[:60].decode('latin-1')!r}, is no entry of a {kind} {layout} matrix.")
    if b"".join(forms).translate(None, b"0- \t\r"):  # R writes the integer 100000 as 1e+05
        banner = re.sub(rb"(unsigned-)?integer", b"real", banner)
    if re.search(rb"[dD]|(?<![eE])\+", b" ".join(forms)):
        raw = banner + sizes + raw[head.end() :].translate(_FORTRAN, b"+")
    elif not raw.startswith(banner):
        raw = banner + sizes + raw[head.end() :]
    return Table(scipy.io.mmread(io.BytesIO(raw)))
