"""Results as text for a terminal, as JSON and as CSV. Names from a data file stay plain text in each."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from .._base.options import plain
from .._problem.result import Result

_SUMMARY = (
    *("objective", "converged", "iterations", "stationarity", "status", "message", "seconds", "sparsity"),
    *("cpu_seconds", "violation", "lower_bound", "is_global", "counts", "config"),
)


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\u00a0" else repr(c)[1:-1] for c in text)


def json_text(document: Any) -> str:
    """Strict JSON, with null for a number that is not finite."""
    finite = json.loads(json.dumps(plain(document)), parse_constant=lambda name: None)
    return json.dumps(finite, indent=2) + "\n"


def _cell(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """The rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    stream = io.StringIO()
    csv.writer(stream).writerows(map(_cell, row) for row in rows)
    return stream.getvalue()


def summary(result: Result) -> dict[str, Any]:
    """What `--json` says of a result."""
    return {name: getattr(result, name) for name in _SUMMARY}
