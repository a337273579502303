"""Files that appear whole or not at all, and archives that hold no pickle."""

import glob
import io
import json
import os
import shutil
import stat
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np

from .arrays import Array
from .errors import InputError

FilePath = str | os.PathLike[str]
#: A temporary file, and a function that delivers what was written to it.
Staged = tuple[IO[bytes], Callable[[], None]]


def _lock(stream: IO[bytes]) -> None:
    """Raises OSError if another process holds the file. On Windows, its being open does the same."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _sweep(target: Path) -> None:
    """Remove what killed writers of this file left. A live one holds its lock."""
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            with leftover.open("rb") as stream:
                _lock(stream)
            leftover.unlink()


def followed(path: Path) -> Path:
    """Where a path leads through any symbolic links, whether or not something is there yet."""
    return Path(os.path.realpath(path))


def _is_special(path: Path) -> bool:
    """Whether it is a device or a pipe. A loop of links raises OSError."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def staged(path: Path) -> Iterator[Staged]:
    """Nothing reaches `path` until it is delivered."""
    try:
        place = _elsewhere(path) if _is_special(path) else _beside(followed(path))
        with place as found:
            yield found
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def _beside(target: Path) -> Iterator[Staged]:
    temporary = target.parent / f".{target.name}.{os.urandom(4).hex()}.part"
    try:
        _sweep(target)
        with temporary.open("xb") as stream:
            with suppress(OSError):  # not every file system has locks
                _lock(stream)
            if target.exists():
                shutil.copymode(target, temporary)

            def commit() -> None:
                if sys.platform == "win32":
                    stream.close()
                temporary.replace(target)

            yield stream, commit
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _elsewhere(special: Path) -> Iterator[Staged]:
    """A device or a pipe is written to, and never replaced."""
    with TemporaryDirectory() as folder, Path(folder, "part").open("xb") as stream:

        def commit() -> None:
            with open(stream.name, "rb") as source, special.open("wb") as sink:
                shutil.copyfileobj(source, sink)

        yield stream, commit


def flush(stream: IO[bytes]) -> None:
    stream.flush()
    os.fsync(stream.fileno())


@contextmanager
def atomic(path: FilePath) -> Iterator[IO[bytes]]:
    """Write to a temporary file that takes the place of `path` only once it is complete."""
    with staged(Path(path)) as (stream, commit):
        yield stream
        flush(stream)
        commit()


def dump_archive(
    stream: IO[bytes], kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write an `.npz` file of these arrays, with a JSON header, its `kind` and its format's version."""
    document = json.dumps({"kind": kind, **header})
    np.savez(stream, format_version=np.array(version), header=np.array(document), **arrays)


def _members(raw: bytes) -> dict[str, Array]:
    """Every array of an archive, each checked against its checksum, and none left out."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    # A damaged directory can hide entries, so they are counted against the total at the archive's end.
    total = int.from_bytes(raw[-12:-10], "little")
    if total not in (len(archive.infolist()) % 65536, 65535):  # the last stands for more than the field holds
        raise ValueError("entries are missing")
    arrays = {}
    for member in archive.infolist():
        # NumPy alone would stop where a damaged header tells it to, before the checksum is compared.
        stream = io.BytesIO(archive.read(member))
        arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(stream, allow_pickle=False)
    return arrays


def read_archive(path: FilePath, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays that `dump_archive` wrote. A damaged, newer or other kind of file is refused."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    try:
        arrays = _members(raw)
        found = int(arrays.pop("format_version"))
        header = json.loads(str(arrays.pop("header")))
        found_kind = header.pop("kind")
    except Exception as error:  # zipfile has a different error for each damaged field
        raise InputError(f"{path} is not a riemprox {kind}, or it is damaged.") from error
    if found_kind != kind:
        raise InputError(f"{path} is a riemprox {found_kind}, not a {kind}.")
    if found > version:
        raise InputError(f"{path} has format version {found}; this riemprox reads up to {version}. Upgrade it.")
    return header, arrays


def section(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
