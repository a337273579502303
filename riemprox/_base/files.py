"""Files that appear whole or not at all, and archives that hold no pickle."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .arrays import Array
from .errors import InputError


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Write to a temporary file that takes the place of `path` only once it is complete."""
    target = Path(path)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
) -> None:
    document = json.dumps({"kind": kind, **header})
    with atomic(path) as stream:
        np.savez(stream, format_version=np.array(version), header=np.array(document), **arrays)


def read_archive(path: str | os.PathLike[str], kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            arrays = dict(archive)
        found, header = int(arrays.pop("format_version")), json.loads(str(arrays.pop("header")))
        found_kind = header.pop("kind")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a riemprox {kind}, or it is damaged.") from error
    if found_kind != kind:
        raise InputError(f"{path} is a riemprox {found_kind}, not a {kind}.")
    if found > version:
        raise InputError(f"{path} has format version {found}; this riemprox reads up to {version}. Upgrade it.")
    return header, arrays


def section(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
