"""The files of a study that was interrupted under riemprox 0.3.0 or earlier, which kept no list of them."""

from pathlib import Path
from tempfile import mkdtemp

#: What every such file has near its start, by suffix.
_MARKS = {
    ".csv": b"method",
    ".tex": rb"\begin{tabular}{@{}l",
    ".json": b'"riemprox": ',
    ".png": b"Matplotlib",
    ".pdf": b"%PDF",
    ".npz": b"format_version",
}
_START = 256


def _has_mark(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return _MARKS[path.suffix] in stream.read(_START)


def likely_written(folder: Path, names: list[str]) -> list[Path]:
    """They were written all together or not at all, so there are none without the record of the environment."""
    if not _has_mark(folder / "environment.json"):
        return []
    return [folder / name for name in names if _has_mark(folder / name)]


def set_aside(paths: list[Path], folder: Path) -> Path:
    """They may have been edited since, so they are moved, and not replaced. Returns where to."""
    place = Path(mkdtemp(prefix="earlier-", dir=folder))
    for path in paths:
        path.rename(place / path.name)
    return place
