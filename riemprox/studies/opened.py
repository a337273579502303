"""The files that a model opens by itself while it is built."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

#: For each path, whether it has only been read.
_seen = ContextVar[dict[str, bool] | None]("seen", default=None)
_WRITING = os.O_WRONLY | os.O_RDWR


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open":
        return
    seen = _seen.get()
    path, _, flags = arguments
    if seen is not None and not isinstance(path, int):
        name = os.fsdecode(path)
        seen[name] = seen.get(name, True) and not flags & _WRITING


@cache
def _listen() -> None:
    """Once, since an audit hook cannot be removed."""
    sys.addaudithook(_note)


def _is_data(name: str) -> bool:
    """Code is watched by what it defines, and the system's files are no input of the model."""
    system = tuple(os.path.join(folder, "") for folder in ("/proc", "/sys", sys.prefix, sys.base_prefix))
    return os.path.isfile(name) and not name.endswith((".py", ".pyc")) and not name.startswith(system)


@contextmanager
def files_read(arguments: Iterable[Any]) -> Iterator[list[str]]:
    """The list is filled when the block ends, with the paths as they were opened.

    A compiled library, such as HDF5, opens files unseen. So any of the model's `arguments` that names one counts too.
    """
    _listen()
    seen = {os.fspath(each): True for each in arguments if isinstance(each, str | os.PathLike)}
    names: list[str] = []
    token = _seen.set(seen)
    try:
        yield names
    finally:
        _seen.reset(token)
    names += [name for name, only_read in seen.items() if only_read and _is_data(name)]
