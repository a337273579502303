"""Writes several files so that all of them appear, or none."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from .._base.files import flush, staged


def write_together(writers: Mapping[Path, Callable[[IO[bytes]], Any]]) -> None:
    """Replace no file until all the new ones are complete. Each is open only while it is written."""
    with ExitStack() as stack:
        commits = []
        for path, write in writers.items():
            stream, commit = stack.enter_context(staged(path))
            write(stream)
            flush(stream)
            stream.close()
            commits.append(commit)
        for commit in commits:
            commit()
