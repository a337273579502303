"""A file's bytes, unpacked if it is compressed."""

import bz2
import gzip
import lzma
from pathlib import Path
from typing import Any

from .._table import Options

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}


def contents(path: Path, options: Options) -> bytes:
    options.allow(path.stat().st_size, "it")
    raw = path.read_bytes()
    unpack = next((opener for mark, opener in _OPENERS.items() if raw.startswith(mark)), None)
    if unpack is None:
        return raw
    # Counted first, so that an archive that expands without end is refused before it fills memory.
    with unpack(path) as stream:
        while stream.read(1 << 24):
            options.allow(stream.tell(), "unpacked, it")
    with unpack(path) as stream:
        return stream.read()
