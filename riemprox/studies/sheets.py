"""A study's rows and curves as the files that it writes, and back again. Every release's layout is read."""

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from riemprox import InputError, Result, load
from riemprox.commands import csv_text, json_text

from . import journal, stored
from .dotted import is_option
from .job import log
from .rows import GAP, MEASURES
from .trace import CURVE

NAMES = ("comparison.csv", "runs.csv", "summary.csv", "curves.csv", "study.json")
_SHORT = ("F", "stationarity", "iterations", "seconds", "sparsity", "status")
_TEXT = ("method", "status", "reason", "hand_overs")
#: What a comparison has beside its rows and curves.
_ABOUT = ("latex", "refused", "missing", "report")


def result_name(i: int) -> str:
    """The file of the run in this row."""
    return f"result-{i + 1}.npz"


def _csv(rows: Iterable[Mapping[str, Any]], heading: list[str]) -> str:
    return csv_text([heading, *([row.get(name) for name in heading] for row in rows)])


def written(found: Any) -> dict[str, str]:
    """The text of each of `NAMES`."""
    keys = ["method", *found.varied]
    samples = []
    for row in found.rows:
        curve = found.curves.get(found.label(row), {})
        run = {key: row[key] for key in keys}
        samples += [run | dict(zip(curve, values, strict=True)) for values in zip(*curve.values(), strict=True)]
    last = ["status", "reason", "target", "hand_overs", *found.options, GAP, *found.counts]
    lines = found.summary()
    return {
        "comparison.csv": _csv(found.rows, ["method", *_SHORT, *found.varied]),
        "runs.csv": _csv(found.rows, [*keys, *MEASURES, *found.metrics, *last]),
        "curves.csv": _csv(samples, [*keys, *CURVE, GAP, *found.metrics]),
        "summary.csv": _csv(lines, list(lines[0])),
        "study.json": json_text({name: getattr(found, name) for name in _ABOUT}),
    }


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=\s*[-=+@]|[\t\r])", "", cell)


def _value(cell: str) -> Any:
    """What printed as this. A label is made of the cells, so each must print as it did."""
    for kind in (int, float):
        with suppress(ValueError):
            if str(kind(cell)) == cell:
                return kind(cell)
    return {"": None, "True": True, "False": False}.get(cell, _text(cell))


def _lines(path: Path) -> tuple[list[str], list[dict[str, str]]]:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        lines = [line for line in csv.reader(stream) if "".join(line).strip()]
    if not lines or lines[0][0] != "method" or "F" not in lines[0]:
        raise ValueError(f"{path.name} must start with its columns, between commas: method, ..., F, ...")
    heading = list(map(_text, lines.pop(0)))
    for line in lines:
        if len(line) != len(heading):
            raise ValueError(f"{path.name} has {len(heading)} columns, but a row of {line[0]!r} has {len(line)}")
    return heading, [dict(zip(heading, line, strict=True)) for line in lines]


def _between(heading: list[str], first: str, last: str) -> list[str]:
    return heading[heading.index(first) + 1 : heading.index(last)]


def _row(line: Mapping[str, str], settings: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {"reason": "", "hand_overs": ""}
    for name, cell in line.items():
        if name in _TEXT:
            row[name] = _text(cell)
        elif name in settings or not cell:
            row[name] = _value(cell)
        else:
            row[name] = int(cell) if cell.isdecimal() else float(cell)
    return row


def _read_rows(found: Any, path: Path) -> None:
    heading, lines = _lines(path)
    found.varied = _between(heading, "method", "F")
    found.metrics = _between(heading, "sparsity", "status")
    last = heading[heading.index("status") :]
    found.options = list(filter(is_option, last))
    if GAP in last:
        found.counts = last[last.index(GAP) + 1 :]
    found.rows = [_row(line, [*found.varied, *found.options]) for line in lines]
    stored.set_metrics_apart(found)


def _read_curves(found: Any, path: Path) -> None:
    labels = set(map(found.label, found.rows))
    for line in _lines(path)[1]:
        run = {"method": _text(line.pop("method"))} | {key: _value(line.pop(key)) for key in found.varied}
        curve = found.curves.setdefault(found.label(run), {})
        for name, cell in line.items():
            if cell:
                curve.setdefault(name, []).append(float(cell))
    for label in found.curves.keys() - labels:
        raise ValueError(f"curves.csv has the run {label}, and runs.csv has not")


def _read_about(found: Any, folder: Path) -> None:
    if (folder / "study.json").exists():
        about = json.loads((folder / "study.json").read_text())
        vars(found).update({name: about[name] for name in _ABOUT})
    elif (folder / "table.tex").exists():  # up to release 0.3.0, only the table told of missing runs
        note = re.search(rb"Unfinished: (\d+) runs", (folder / "table.tex").read_bytes())
        found.missing = int(note[1]) if note else 0


def _read_results(found: Any, folder: Path) -> None:
    """They are large, and no table needs them, so they may have been deleted. A run is known by its seconds."""
    if folder.name == journal.FOLDER:
        kept = {result.seconds: result for result in journal.results_in(folder)}
        found.update({found.label(row): kept[row["seconds"]] for row in found.rows if row["seconds"] in kept})
        return
    for i, row in enumerate(found.rows):
        path = folder / result_name(i)
        if row["F"] is None or not path.exists():
            continue
        result = load(path)
        if result.seconds == row["seconds"]:
            found[found.label(row)] = result
        else:
            log.warning("%s is not the result of %s, so it is left out.", path, found.label(row))


def _from_history(result: Result) -> dict[str, list[float]]:
    """Release 0.1.0 kept no curves. A history has the objective, but no count, and only the solver's own estimates."""
    curve = {name: [math.nan] * len(result.history["seconds"]) for name in CURVE}
    for name, column in (("iteration", "iteration"), ("seconds", "seconds"), ("F", "objective")):
        curve[name] = result.history[column].tolist()
    return curve


def read_into(found: Any, folder: Path) -> None:
    """Fill an empty comparison."""
    # The first release had no runs.csv, and varied only the method.
    places = (folder / "runs.csv", folder / "comparison.csv", folder / journal.FOLDER / "runs.csv")
    path = next((path for path in places if path.is_file()), None)
    if path is None:
        raise InputError(
            f"{folder} has no runs.csv. If a study was cut short there, or an earlier release kept one for resuming, "
            "repeat its command or call: that does no finished run again."
        )
    folder = path.parent
    has_curves = (folder / "curves.csv").exists()
    try:
        _read_rows(found, path)
        if has_curves:
            _read_curves(found, folder / "curves.csv")
        _read_about(found, folder)
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(
            f"The study in {folder} is not as riemprox wrote it. {type(error).__name__}: {error}."
        ) from error
    _read_results(found, folder)
    if not has_curves:
        found.curves = {label: _from_history(result) for label, result in found.items()}
