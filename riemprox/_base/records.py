"""What is recorded of the arguments of a run: its settings, and only a digest of its data.

Whatever holds many values is data, unless its role or its size shows that it is a setting.
"""

import dataclasses
import hashlib
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from numbers import Integral, Number
from typing import Any

import numpy as np

from .options import plain

#: The most values that a list of settings has: a shape, a weight for each component, a few bounds.
SHORT = 16
#: From so many bytes on, a checksum is hashed in place of the data, which would take a tenth of a quick solve.
_LARGE = 2**16
#: Bytes that are copied at once from an array that is not contiguous.
_BLOCK = 2**22


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _content(array: np.ndarray) -> bytes:
    if array.dtype.kind not in "biufc":
        return repr(plain(array.ravel().tolist())).encode()
    if array.nbytes < _LARGE:
        return array.tobytes()
    rows = array.T if array.flags.f_contiguous else array
    checksum = 0
    for block in np.array_split(rows, 1 + array.nbytes // _BLOCK):
        checksum = zlib.crc32(np.ascontiguousarray(block).data, checksum)
    return checksum.to_bytes(4)


def _arrays(value: Any) -> list[np.ndarray]:
    """Those that hold all of its values; or none, if getting them may be costly, as from a file or a device."""
    if hasattr(value, "tocsr"):
        compressed = value if hasattr(value, "indptr") else value.tocsr()
        return [compressed.data, compressed.indices, compressed.indptr]
    in_pandas = hasattr(value, "to_numpy")
    if isinstance(value, list | tuple | range | np.ndarray) or (in_pandas and len(value.shape) == 1):
        return [np.asarray(value)]
    if in_pandas and hasattr(value, "iloc"):
        return [value.to_numpy(float)]
    return []


def digest(value: Any) -> Any:
    """A line of text in place of data. A single number or word stays as it is."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if (
        value is None
        or isinstance(value, Number | str | np.generic)
        or (isinstance(value, np.ndarray) and not value.ndim)
    ):
        return plain(value)
    shape = getattr(value, "shape", None)
    with suppress(
        ValueError, TypeError, RuntimeError, AttributeError
    ):  # ragged, text, or tensors that NumPy cannot take
        if arrays := _arrays(value):
            content = b"".join(map(_content, arrays))
            return f"<data of shape {shape or arrays[0].shape}, digest {_hashed(content)}>"
    if isinstance(value, list | tuple | Mapping):
        items = value.items() if isinstance(value, Mapping) else value
        content = repr([digest(item) for item in items]).encode()
        return f"<data of length {len(value)}, digest {_hashed(content)}>"
    size = f" of shape {tuple(shape)}" if isinstance(shape, tuple) else ""
    return f"<{type(value).__name__}{size}, not recorded>"


def whole(value: Any) -> Any:
    """A setting with all of its values, as JSON can hold it. Any other object in it becomes a digest."""
    if isinstance(value, Mapping):
        return {str(key): whole(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.ndim:
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [whole(item) for item in value]
    return digest(value)


def _values(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, np.ndarray):
        yield from value.flat
    elif isinstance(value, list | tuple | range):
        for item in value:
            yield from _values(item)
    else:
        yield value


def is_short(value: Any) -> bool:
    return len(list(islice(_values(value), SHORT + 1))) <= SHORT


def is_shape(value: Any) -> bool:
    """Whether it is a few whole numbers, as sizes and ranks are."""
    return not isinstance(value, Mapping) and is_short(value) and all(isinstance(n, Integral) for n in _values(value))


def abridged(value: Any) -> Any:
    """Plain options, with a digest in place of each list that is too long to be a setting."""
    if not isinstance(value, list | dict):
        return value
    if isinstance(value, dict) and "name" in value:
        return {key: abridged(item) for key, item in value.items()}
    return value if is_short(value) else digest(value)


def of_object(value: Any) -> Any:
    """A penalty or another dataclass, with its single numbers. Each of its arrays may be made of the data."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: of_object(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"name": type(value).__name__} | fields
    if isinstance(value, list | tuple) and all(each is None or hasattr(each, "provides") for each in value):
        return [of_object(each) for each in value]
    return digest(value)
