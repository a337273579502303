"""Keeps two commands from writing to one folder at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riemprox import InputError
from riemprox.support import followed


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system holds the lock, so a process that is killed leaves none. Empty folders are not left."""
    from filelock import FileLock, Timeout

    target = followed(folder)
    made = [each for each in (target, *target.parents) if not os.path.exists(each)]
    path = target / ".riemprox.lock"
    lock = FileLock(path, timeout=0)
    try:
        target.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another command is writing to {folder}. Wait for it, or choose another folder.") from None
    except OSError:
        pass  # the caller says why a folder cannot be written, and a file system with no locks is no reason to refuse
    try:
        yield
    finally:
        with suppress(OSError):
            if lock.is_locked:
                path.unlink()  # while it is held, since the next holder must keep its file
        lock.release()
        for each in made:
            with suppress(OSError):
                each.rmdir()
