"""Everything that the command line prints or writes. Names from a data file stay plain text throughout."""

import csv
import io
import itertools
import json
import math
import os
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

from riemprox.io._locking import locked

from .._base.errors import InputError
from .._base.files import followed
from .._base.options import plain
from .._problem.result import Result
from .._problem.team import Team
from .writing import write_together

_MOST_NAMED = 10


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\u00a0" else repr(c)[1:-1] for c in text)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(document: Any) -> str:
    return json.dumps(_finite(plain(document)), indent=2) + "\n"


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
        return "'" + value if risky else value

    stream = io.StringIO()
    csv.writer(stream).writerows([map(cell, row) for row in rows])
    return stream.getvalue()


def summary(result: Result) -> dict[str, Any]:
    names = "objective", "converged", "iterations", "stationarity", "status", "message", "seconds", "sparsity"
    return {name: getattr(result, name) for name in (*names, "violation", "counts", "config")}


def dump(content: Any, stream: IO[bytes]) -> None:
    if isinstance(content, str | bytes):
        stream.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
    else:
        content.dump(stream)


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


class Output:
    """Only rank 0 prints and writes."""

    def __init__(self, sites: Team, as_json: bool, folder: Path | None, force: bool) -> None:
        self.sites, self.as_json, self.folder, self.force = sites, as_json, folder, force
        self._stdout = sys.stdout
        #: How each reserved file stood, so that one that is put there during the work is noticed.
        self._reserved: dict[str, tuple[int, ...]] = {}

    @property
    def progress(self) -> bool:
        return sys.stderr.isatty()

    def notice(self, *lines: str, doubts: Iterable[str] = ()) -> None:
        for line in (*lines, *(f"Warning: {doubt}" for doubt in doubts)) if self.sites.rank == 0 else ():
            print(printable(line), file=sys.stderr, flush=True)

    def show(self, document: Any, lines: Iterable[str]) -> None:
        if self.sites.rank == 0:
            self._stdout.write(json_text(document) if self.as_json else "".join(printable(x) + "\n" for x in lines))
            self._stdout.flush()

    def lock(self, stack: ExitStack) -> None:
        """Keep other commands out of the folder until the stack closes."""
        folder = None if self.sites.rank else self.folder
        if self.folder is not None:
            self.sites.together(lambda: folder and stack.enter_context(locked(folder)))

    def reserve(self, names: Iterable[str], own: Collection[str] = ()) -> None:
        """Fail now, and not after the work is done, if these files cannot be written. Its `own` may be replaced."""
        self.sites.together(lambda: self._reserve(names, own))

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

    def _around_newcomers(self, folder: Path, contents: Mapping[str, Any]) -> dict[str, Any]:
        """A file that was put there or changed during the work is kept, and ours gets another name."""
        placed = {}
        for name, content in contents.items():
            stamp = _stamp(folder / name)
            if self.force or not stamp or stamp == self._reserved.get(name, stamp):
                placed[name] = content
            elif content is not None:
                others = (str(Path(name).with_stem(f"{Path(name).stem}.{number}")) for number in itertools.count(1))
                other = next(each for each in others if not os.path.lexists(folder / each))
                placed[other] = content
                self.notice(f"{folder / name} changed while the command ran, so it is kept. The new one is {other}.")
        return placed

    def write(self, files: Callable[[], Mapping[str, Any]]) -> None:
        self.sites.together(lambda: self._write(files))

    def _write(self, files: Callable[[], Mapping[str, Any]]) -> None:
        if self.folder is None or self.sites.rank:
            return
        contents = self._around_newcomers(self.folder, files())
        try:
            for folder in {followed(self.folder / name).parent for name in contents if contents[name] is not None}:
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {self.folder}: {error.strerror}.") from error
        write_together(
            {self.folder / name: partial(dump, content) for name, content in contents.items() if content is not None}
        )
        for name in [name for name, content in contents.items() if content is None]:
            if (self.folder / name).is_file():
                (self.folder / name).unlink()  # an earlier run's, which would not belong with these
        contents = {name: content for name, content in contents.items() if content is not None}
        named = ", ".join(list(contents)[:_MOST_NAMED]) + " and more" * (len(contents) > _MOST_NAMED)
        self.notice(f"Wrote {named} to {self.folder}.")
