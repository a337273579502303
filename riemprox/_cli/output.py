"""What a command prints, and the files that it writes. It replaces none without being told to."""

import itertools
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .._base.files import flush, followed, staged
from .._problem.team import Team
from .text import json_text, printable

_MOST_NAMED = 10


def _stamp(path: Path) -> tuple[int, ...]:
    """Empty unless there is a file that writing would replace."""
    if not os.path.isfile(path):
        return ()
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _require_writable(path: Path, folder: Path) -> None:
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {path}: {nearest} is not a writable folder.")


def _write_together(folder: Path, contents: Mapping[str, Any]) -> None:
    """Replace no file until all the new ones are complete. Each is open only while it is written."""
    try:
        for name in contents:
            followed(folder / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    with ExitStack() as stack:
        commits = []
        for name, content in contents.items():
            stream, commit = stack.enter_context(staged(folder / name))
            if isinstance(content, str):
                stream.write(content.encode(errors="backslashreplace"))
            elif isinstance(content, bytes):
                stream.write(content)
            else:
                content.dump(stream)
            flush(stream)
            stream.close()
            commits.append(commit)
        for commit in commits:
            commit()


class Output:
    """What `execute` gives to a command's work. Under MPI, every rank calls it, and only rank 0 prints and writes."""

    def __init__(self, sites: Team, as_json: bool, folder: Path | None, force: bool) -> None:
        #: The command's processes.
        self.sites = sites
        #: Whether `--json` was given.
        self.as_json = as_json
        #: The folder of `--out`, or None.
        self.folder = folder
        #: Whether `--force` was given.
        self.force = force
        #: Whether a progress bar would be seen.
        self.progress = sys.stderr.isatty()
        self._stdout = sys.stdout
        #: How each reserved file stood, so that one that is put there during the work is noticed.
        self._reserved: dict[str, tuple[int, ...]] = {}

    def notice(self, *lines: str, doubts: Iterable[str] = ()) -> None:
        """Print these on standard error, and each doubt as a warning."""
        if self.sites.rank == 0:
            for line in (*lines, *(f"Warning: {doubt}" for doubt in doubts)):
                print(printable(line), file=sys.stderr, flush=True)

    def show(self, document: Any, lines: Iterable[str]) -> None:
        """Print the answer on standard output: the document with `--json`, and otherwise the lines."""
        if self.sites.rank:
            return
        if self.as_json:
            self._stdout.write(json_text(document))
        else:
            self._stdout.writelines(printable(line) + "\n" for line in lines)
        self._stdout.flush()

    def reserve(self, names: Iterable[str], own: Collection[str] = ()) -> None:
        """Fail now, and not after the work is done, if these files cannot be written. Its `own` may be replaced."""
        self.sites.together(lambda: self._reserve(names, own))

    def write(self, files: Callable[[], Mapping[str, Any]]) -> None:
        """With `--out`, call `files`, and write all that it returns, or none.

        For each name it gives text, bytes, an object with `dump(stream)` such as a `Result`, or None to remove an
        earlier run's file.
        """
        self.sites.together(lambda: self._write(files))

    def _reserve(self, names: Iterable[str], own: Collection[str]) -> None:
        if self.folder is None or self.sites.rank:
            return
        _require_writable(self.folder, followed(self.folder))
        for name in names:
            path = self.folder / name
            if path.is_dir():
                raise InputError(f"Cannot write {path}: it is a folder.")
            if path.is_file() and not self.force and name not in own:
                raise InputError(f"{path} already exists. Pass --force to replace it, or choose another --out.")
            if path.is_symlink() and (path.is_file() or not path.exists()):
                _require_writable(path, followed(path).parent)
                if followed(path).is_symlink():
                    raise InputError(f"Cannot write {path}: its links form a loop.")
            self._reserved[name] = _stamp(path)

    def _write(self, files: Callable[[], Mapping[str, Any]]) -> None:
        if self.folder is None or self.sites.rank:
            return
        contents = {}
        stale = []
        for name, content in files().items():
            path = self.folder / name
            may_replace = self.force or _stamp(path) in ((), self._reserved.get(name))
            if content is None:
                if may_replace and path.is_file():
                    stale.append(path)
            elif may_replace:
                contents[name] = content
            else:
                others = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
                other = str(next(itertools.filterfalse(os.path.lexists, others)).relative_to(self.folder))
                contents[other] = content
                why = "changed while the command ran" if name in self._reserved else "already exists"
                self.notice(f"{path} {why}, so it is kept. The new one is {other}.")
        _write_together(self.folder, contents)
        for path in stale:
            path.unlink()
        named = ", ".join(list(contents)[:_MOST_NAMED])
        if len(contents) > _MOST_NAMED:
            named += " and more"
        self.notice(f"Wrote {named} to {self.folder}.")
