"""What opens the unfinished studies of earlier releases. Nothing here serves old programs."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from riemprox import Problem
from riemprox.support import abridged, plain

from .config import PARTS
from .instances import Subject
from .provenance import files_of, key_of
from .recording import recorded

#: What each file that a study writes has near its start, by suffix.
_MARKS = {
    ".csv": b"method",
    ".tex": rb"\begin{tabular}{@{}l",
    ".json": b'"riemprox": ',
    ".png": b"Matplotlib",
    ".pdf": b"%PDF",
    ".npz": b"format_version",
}
_START = 256


def first_key(config: Mapping[str, Any], label: str, subject: Subject) -> str:
    """Release 0.1.0 named a run by one digest of all that it was made from, and kept nothing else about that."""
    files = [subject.files[name] for name in files_of(config)]
    return key_of(["0.1.0", plain(config), label, files], b"".join(plugin.source for plugin in subject.plugins))


def without_data(record: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
    """Up to release 0.3.0, the record of a run could hold data."""
    parts = {part: abridged(record[part]) for part in PARTS if part in record}
    return {**record, **parts, **recorded(config, {})}


@np.errstate(all="ignore")
def probe_on_whole(problem: Problem) -> list[float] | None:
    """Up to release 0.3.0, a penalty kept a matrix of fixed rank whole. None if the problem's probe is as it was."""
    if problem.penalty is None or problem.factored() is problem:
        return None
    x = problem.geometry.random_point(np.random.default_rng(0))
    return [float(problem.f.fingerprint(x)), float(problem.g.value(x))]


def with_present_kernels(config: Mapping[str, Any]) -> Mapping[str, Any]:
    """For the runs that are left of a study that was begun when the compiled kernels were Numba's."""
    return {**config, "kernels": "compiled"} if config.get("kernels") == "numba" else config


def _has_mark(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return _MARKS[path.suffix] in stream.read(_START)


def likely_written(folder: Path, names: list[str]) -> list[Path]:
    """Up to release 0.3.0, an interrupted study kept no list of the files that it wrote.

    They were written all together or not at all, so there are none without the record of the environment.
    """
    if not _has_mark(folder / "environment.json"):
        return []
    return [folder / name for name in names if _has_mark(folder / name)]


def set_aside(paths: list[Path], folder: Path) -> Path:
    """They may have been edited since, so they are moved, and not replaced. Returns where to."""
    place = Path(mkdtemp(prefix="earlier-", dir=folder))
    for path in paths:
        path.rename(place / path.name)
    return place
